// What follows the lockdown of a whole open group. No revocation waits for it.
import { makeEntry } from '../ledger/context.ts';
import { fingerprint, type Order } from '../ledger/incident.ts';
import { failed, NO_ACCOUNT } from '../ledger/report.ts';
import { updateRow } from '../ledger/update.ts';
import { lockdown } from '../lockdown/lockdown.ts';
import { openGroupsIn, type Account, type Policy } from '../policy/policy.ts';
import { loadUnrecorded, type Lookup } from '../run/load-members.ts';
import { LISTING_LAG_MS } from '../run/member-secrets.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { readableTime } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { groupRowName, groupRowSchema, withIncident } from './group-row.ts';

/** Whoever joined longer ago than this is surely in a list of the secrets. */
const RECENT_MS = 3 * LISTING_LAG_MS;

export const isRecent = ({ member }: Account, at: number): boolean =>
  member !== undefined && member.since <= at && member.since > at - RECENT_MS;

export const wholeGroupsOf = (policy: Policy, { members = {} }: Order): string[] =>
  openGroupsIn(policy, members).map(({ name }) => name);

/** The list of secrets may lack a seller that has just joined, so another invocation looks again once it cannot. */
async function askForSecondLook(run: Run, { incident }: Order, groups: string[]): Promise<WorkResult> {
  const at = run.startedAt;
  const done = run.policy.accounts.filter((account) => isRecent(account, at)).map(({ name }) => name);
  try {
    await run.followUp({
      task: 'lockdown',
      work: [{ incident, accounts: [] }],
      hop: 1,
      late: { groups, at, done },
    });
  } catch (error) {
    return untold(incident, { ...failed(NO_ACCOUNT, error), retryable: true });
  }

  const reason = `Without the ledger, a seller that joined in the last five minutes may have been missed. If so, it is locked at about ${readableTime(at + LISTING_LAG_MS)}. By name, it can be locked now.`;
  const result = { account: NO_ACCOUNT, outcome: 'planned', check: 'second-look', reason } as const;
  return told(makeEntry(run, { action: 'lockdown', incident }, result));
}

async function noteIncident(run: Run, { incident }: Order, groups: string[]): Promise<void> {
  const note = (group: string): Promise<unknown> =>
    updateRow(run.ledger.rowsOf(groupRowSchema), groupRowName(group), (row) =>
      withIncident(row, fingerprint(incident.id), run.startedAt),
    );
  await tolerate(run.log, 'note that the groups were locked', Promise.all(groups.map(note)));
}

export async function afterLockdown(run: Run, orders: Order[], { stored }: Lookup): Promise<WorkResult[]> {
  const wide = orders.flatMap((order) => {
    const groups = wholeGroupsOf(run.policy, order);
    return groups.length > 0 && !order.late ? { order, groups } : [];
  });
  if (!stored) return Promise.all(wide.map(({ order, groups }) => askForSecondLook(run, order, groups)));

  await Promise.all(wide.map(({ order, groups }) => noteIncident(run, order, groups)));

  // A table that was restored lacks those who joined after its backup.
  const unrecorded = await loadUnrecorded(
    run,
    wide.flatMap(({ groups }) => groups),
    stored,
  );
  const missed = wide.flatMap(({ order, groups }) => {
    const accounts = unrecorded.filter((account) => account.groups.some((group) => groups.includes(group)));
    return accounts.length > 0 ? { ...order, accounts: accounts.map(({ name }) => name) } : [];
  });
  return missed.length > 0 ? lockdown(run, missed) : [];
}
