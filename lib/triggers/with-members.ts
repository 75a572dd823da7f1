// An event is read with the listed accounts alone. This finds the members that it concerns, and adds them to its orders.
import { storeError } from '../aws/store-error.ts';
import { fingerprint, type Order } from '../ledger/incident.ts';
import { isAccountName } from '../ledger/row.ts';
import { inTimeToRevoke } from '../ledger/with-timeouts.ts';
import { afterLockdown, isRecent, wholeGroupsOf } from '../members/after-lockdown.ts';
import { groupRowName, groupRowSchema, type GroupRow } from '../members/group-row.ts';
import { memberNamesIn } from '../policy/members.ts';
import {
  findAccount,
  openGroups,
  selectNames,
  type Account,
  type Policy,
  type Selection,
} from '../policy/policy.ts';
import { loadMembers, loadMembersToLock } from '../run/load-members.ts';
import { LISTING_LAG_MS } from '../run/member-secrets.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { ignored, ofKind, ordersIn, type EventPart } from './event-part.ts';

function selectionOf(policy: Policy, parts: EventPart[]): Selection {
  const orders = ofKind(parts, 'order').map(({ order }) => order);
  const read = ofKind(parts, 'secret-read').flatMap(({ read }) => memberNamesIn(policy, read.secretId));
  return {
    accounts: [...orders.flatMap(({ accounts }) => accounts), ...read],
    groups: orders.flatMap(({ members }) => members?.groups ?? []),
    all: orders.some(({ members }) => members?.all),
  };
}

interface Found {
  /** Some member may not have been found. */
  failure?: Problem;
  groupRows?: Map<string, GroupRow>;
}

function withSelected(policy: Policy, order: Order, { groupRows }: Found): Order {
  const { members, late } = order;
  if (!members) return order;

  const [incident, named, done] = [
    fingerprint(order.incident.id),
    new Set(order.accounts),
    new Set(late?.done),
  ];
  const hasJoinedSince = ({ member }: Account): boolean =>
    member !== undefined &&
    member.since > (groupRows?.get(groupRowName(member.group))?.lockedAt?.[incident] ?? Infinity);

  const isMeant = (name: string): boolean => {
    const account = findAccount(policy, name);
    if (!account || named.has(name)) return true;
    return late ? isRecent(account, late.at) && !done.has(name) : !hasJoinedSince(account);
  };
  return {
    ...order,
    accounts: selectNames(policy, { ...members, accounts: order.accounts }).filter(isMeant),
  };
}

/** With a `failure`, a name that was not found may yet be a member's. The failure is reported in its place. */
function completed(policy: Policy, part: EventPart, found: Found): EventPart[] {
  if (part.kind !== 'order') return [part];

  const { failure } = found;
  const order = withSelected(policy, part.order, found);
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

function completeAll(policy: Policy, parts: EventPart[], found: Found): EventPart[] {
  const failures: EventPart[] = found.failure ? [{ kind: 'rejected', problem: found.failure }] : [];
  return [...parts.flatMap((part) => completed(policy, part, found)), ...failures];
}

/** For the functions that make keys. */
export async function withMembersFound(run: Run, parts: EventPart[]): Promise<EventPart[]> {
  const failure = await loadMembers(run, selectionOf(run.policy, parts)).then(
    () => undefined,
    (error: unknown) => storeError('ledger', 'find the members', error),
  );
  return completeAll(run.policy, parts, openGroups(run.policy).length > 0 ? { failure } : {});
}

function readGroupRows(run: Run, groups: string[]): Promise<Found['groupRows']> {
  const reading = run.ledger.rowsOf(groupRowSchema).readMany(groups.map(groupRowName));
  return tolerate(run.log, "read the groups' rows", inTimeToRevoke(run.clock, reading));
}

/** `afterwards` is to be called after the lockdown. */
export async function withMembersToLock(
  run: Run,
  given: EventPart[],
): Promise<{ parts: EventPart[]; afterwards: () => Promise<WorkResult[]> }> {
  const { policy } = run;
  const orders = ordersIn(given, 'lockdown');
  const groups = [...new Set(orders.flatMap((order) => wholeGroupsOf(policy, order)))];

  const dueAt = Math.max(0, ...orders.map(({ late }) => (late ? late.at + LISTING_LAG_MS : 0)));
  if (dueAt > run.clock.now()) await run.clock.sleep(Math.min(dueAt - run.clock.now(), LISTING_LAG_MS));
  else if (orders.length > 0 && openGroups(policy).length > 0) {
    // The connections to Noon open while the members are looked up.
    run.responder(policy.responder).gateway.prepare(groups.length > 0 ? policy.lockdown.concurrency : 1);
  }

  const [lookup, groupRows] = await Promise.all([
    loadMembersToLock(run, selectionOf(policy, given)),
    groups.length > 0 ? readGroupRows(run, groups) : undefined,
  ]);
  return {
    parts: completeAll(policy, given, { failure: lookup.failure, groupRows }),
    afterwards: () => afterLockdown(run, orders, lookup),
  };
}
