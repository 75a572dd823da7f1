// An event is read with the listed accounts alone. This finds the members that it concerns, and adds them to its orders.
import { storeError } from '../aws/store-error.ts';
import { fingerprint, type Order } from '../ledger/incident.ts';
import { failed, NO_ACCOUNT } from '../ledger/report.ts';
import { isAccountName } from '../ledger/row.ts';
import { updateRow } from '../ledger/update.ts';
import { groupRowName, groupRowSchema, withIncident } from '../members/group-row.ts';
import { memberNamesIn } from '../policy/members.ts';
import {
  findAccount,
  openGroups,
  openGroupsIn,
  selectNames,
  type Account,
  type Policy,
  type Selection,
} from '../policy/policy.ts';
import { loadMembers, loadMembersToLock } from '../run/load-members.ts';
import { LISTING_LAG_MS } from '../run/member-secrets.ts';
import { untold, type Run, type WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { ignored, ofKind, ordersIn, type EventPart } from './event-part.ts';

/** Whoever joined longer ago than this is surely in a list of the secrets. */
const RECENT_MS = 3 * LISTING_LAG_MS;

function selectionOf(policy: Policy, parts: EventPart[]): Selection {
  const orders = ofKind(parts, 'order').map(({ order }) => order);
  const read = ofKind(parts, 'secret-read').flatMap(({ read }) => memberNamesIn(policy, read.secretId));
  return {
    accounts: [...orders.flatMap(({ accounts }) => accounts), ...read],
    groups: orders.flatMap(({ members }) => members?.groups ?? []),
    all: orders.some(({ members }) => members?.all),
  };
}

const isRecent = ({ member }: Account, at: number): boolean =>
  member !== undefined && member.since <= at && member.since > at - RECENT_MS;

function withSelected(policy: Policy, order: Order): Order {
  const { members, late } = order;
  if (!members) return order;

  const names = selectNames(policy, { ...members, accounts: order.accounts });
  if (!late) return { ...order, accounts: names };

  const done = new Set(late.done);
  const wasMissed = (account?: Account): boolean =>
    account !== undefined && isRecent(account, late.at) && !done.has(account.name);
  return { ...order, accounts: names.filter((name) => wasMissed(findAccount(policy, name))) };
}

/** With a `failure`, a name that was not found may yet be a member's. The failure is reported in its place. */
function completed(policy: Policy, part: EventPart, failure: Problem | undefined): EventPart[] {
  if (part.kind !== 'order') return [part];

  const order = withSelected(policy, part.order);
  const accounts = order.accounts.filter(
    (name) => !failure || findAccount(policy, name) || !isAccountName(name),
  );
  const { within } = order;
  const isWithin = (name: string): boolean =>
    findAccount(policy, name)?.groups.some((group) => within?.groups.includes(group)) ?? false;

  if (within && !accounts.every(isWithin)) return [{ kind: 'rejected', problem: within.otherwise }];
  if (accounts.length > 0 || !order.members || failure) return [{ ...part, order: { ...order, accounts } }];
  return [
    { ...part, order: { ...order, accounts } },
    ...ignored(`${order.incident.source} found no member to act on`),
  ];
}

function completeAll(policy: Policy, parts: EventPart[], failure: Problem | undefined): EventPart[] {
  const failures: EventPart[] = failure ? [{ kind: 'rejected', problem: failure }] : [];
  return [...parts.flatMap((part) => completed(policy, part, failure)), ...failures];
}

/** For the functions that make keys. */
export async function withMembersFound(run: Run, parts: EventPart[]): Promise<EventPart[]> {
  const failure = await loadMembers(run, selectionOf(run.policy, parts)).then(
    () => undefined,
    (error: unknown) => storeError('ledger', 'find the members', error),
  );
  return completeAll(run.policy, parts, openGroups(run.policy).length > 0 ? failure : undefined);
}

/** The list of secrets may lack a seller that has just joined, so another invocation looks again once it cannot. */
async function askForSecondLook(run: Run, order: Order, groups: string[]): Promise<void> {
  const at = run.startedAt;
  const accounts = run.policy.accounts.filter((account) => isRecent(account, at)).map(({ name }) => name);
  await run.followUp({
    task: 'lockdown',
    work: [{ incident: order.incident, accounts: [] }],
    hop: 1,
    late: { groups, at, done: accounts },
  });
}

interface Found {
  parts: EventPart[];
  /** To be called after the lockdown. It does nothing that a revocation needs. */
  afterwards: () => Promise<WorkResult[]>;
}

export async function withMembersToLock(run: Run, given: EventPart[]): Promise<Found> {
  const { policy } = run;
  const selection = selectionOf(policy, given);
  const orders = ordersIn(given, 'lockdown');
  const groupsOf = ({ members = {} }: Order): string[] =>
    openGroupsIn(policy, members).map(({ name }) => name);

  const dueAt = Math.max(0, ...orders.map(({ late }) => (late ? late.at + LISTING_LAG_MS : 0)));
  if (dueAt > run.clock.now()) await run.clock.sleep(Math.min(dueAt - run.clock.now(), LISTING_LAG_MS));
  else if (orders.length > 0 && openGroups(policy).length > 0) {
    // The connections to Noon open while the members are looked up.
    const isFleet = orders.some((order) => groupsOf(order).length > 0);
    run.responder(policy.responder).gateway.prepare(isFleet ? policy.lockdown.concurrency : 1);
  }

  const { failure, listedGroups } = await loadMembersToLock(run, selection);

  const follow = async (order: Order): Promise<WorkResult[]> => {
    const groups = groupsOf(order);
    if (groups.length === 0 || order.late) return [];

    if (listedGroups.length > 0)
      return askForSecondLook(run, order, groups).then(
        () => [],
        (error: unknown) => [untold(order.incident, { ...failed(NO_ACCOUNT, error), retryable: true })],
      );

    const rows = run.ledger.rowsOf(groupRowSchema);
    const note = (group: string): Promise<unknown> =>
      updateRow(rows, groupRowName(group), (row) => withIncident(row, fingerprint(order.incident.id)));
    await tolerate(run.log, 'note that the groups were locked', Promise.all(groups.map(note)));
    return [];
  };
  return {
    parts: completeAll(policy, given, failure),
    afterwards: async () => (await Promise.all(orders.map(follow))).flat(),
  };
}
