// The ledger updates that go with a deploy. If they are interrupted, the sweep finishes them.
import pMap from 'p-map';
import { AccountLedger } from '../ledger/account-ledger.ts';
import type { Incident } from '../ledger/incident.ts';
import { LEASE_MS } from '../ledger/lease.ts';
import { knownIdentity, twinsAmong } from '../ledger/ownership.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import type { Table } from '../ledger/store.ts';
import { withRemoved } from '../ledger/transitions/account.ts';
import { isBusy } from '../ledger/transitions/lease.ts';
import { endingTopic, withReminded } from '../ledger/transitions/reminders.ts';
import { updateRow } from '../ledger/update.ts';
import type { Comparison } from '../policy/changes.ts';
import { accountWith, findAccount, targetId, type Account, type Policy } from '../policy/policy.ts';
import type { WorkResult } from '../run/run.ts';
import type { Clock } from '../util/clock.ts';
import type { Log } from '../util/log.ts';
import { Problem } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { registerAccounts } from './register.ts';
import { recordRemoval } from './removed-accounts.ts';

const AT_ONCE = 16;

export interface PolicyChange extends Pick<Comparison, 'arriving' | 'leaving' | 'modified'> {
  table: Table;
  clock: Clock;
  log: Pick<Log, 'warn'>;
  /** Absent before the first deploy. */
  before?: Policy;
  policy: Policy;
}

const namesOf = (accounts: Account[]): string[] => accounts.map(({ name }) => name);

/** Detects a second name for an account that is already in the policy, using the keys in the ledger. */
export async function findSecondName({
  table,
  policy,
  arriving,
  modified,
}: PolicyChange): Promise<Problem | undefined> {
  const changed = namesOf([...arriving, ...modified.map(({ after }) => after)]);
  if (changed.length === 0) return undefined;
  const rows = await new AccountLedger(table, policy).readMany(namesOf(policy.accounts));
  const twins = twinsAmong(
    policy.accounts.flatMap((account) => {
      const row = rows.get(account.name);
      return row ? { name: account.name, identity: knownIdentity(row, account) } : [];
    }),
  );
  const name = changed.find((one) => twins.has(one));
  if (name === undefined) return undefined;
  const message = `Nothing was deployed: ${name} and ${twins.get(name)} are one account at Noon, as its key shows.`;
  return new Problem('bad-policy', message, 'An account has one name. Keep one of the two.');
}

/** A row follows its name and secret, so one deploy cannot both rename an account and give those to another. */
export function findNameReuse({ policy, arriving, modified }: PolicyChange): Problem | undefined {
  for (const { before } of modified) {
    const moved = accountWith(policy, targetId(before));
    if (!moved || !arriving.includes(moved)) continue;
    const message = `Nothing was deployed: ${before.name} would become ${moved.name}, while its name and its secret pass to another account.`;
    return new Problem('bad-policy', message, 'Deploy one of these two changes first, and then the other.');
  }
  return undefined;
}

/** Marks leftover rows (as from early builds of 1.0.0) removed, so a returning account does not inherit their state. */
async function endLeftoverRows(
  { table, clock, policy, arriving }: PolicyChange,
  former: AccountLedger,
  before: Policy,
  incident: Incident,
): Promise<void> {
  const found = await new AccountLedger(table, policy).readMany(namesOf(arriving));
  const storedNames = [...found.values()].flatMap(
    ({ revision, storedAs }) => (revision > 0 && storedAs) || [],
  );
  const left = (await former.named([...(await table.readMany(storedNames)).values()])).filter(
    ({ name, removedAt }) => !findAccount(before, name) && removedAt === undefined,
  );
  const end = (row: Row): Promise<unknown> =>
    row.about
      ? recordRemoval({ ledger: former, clock }, row, incident)
      : updateRow(former, row, (current) => withRemoved(current, clock.now()));
  await pMap(left, end, { concurrency: AT_ONCE });
  // Give each new account its own row, so that the sweep does not mistake it for a renamed one.
  const accountLedger = new AccountLedger(table, policy);
  const blank = [...(await accountLedger.readMany(namesOf(arriving))).values()].filter(
    ({ revision }) => revision === 0,
  );
  await pMap(blank, (row) => accountLedger.write(row), { concurrency: AT_ONCE });
}

/** Runs before the deploy, under the old policy's names. Returns the stored names of the leaving accounts' rows. */
export async function prepareChange(change: PolicyChange, incident: Incident): Promise<string[]> {
  const { table, clock, before, leaving, modified, arriving } = change;
  if (!before) return [];
  const accountLedger = new AccountLedger(table, before);
  await registerAccounts(accountLedger, [...leaving, ...modified.map((pair) => pair.before)], clock.now());
  if (arriving.length > 0) await endLeftoverRows(change, accountLedger, before, incident);
  return leaving.map(({ name }) => accountLedger.storedNameOf(name));
}

async function endOnceIdle(
  { clock, log }: PolicyChange,
  ledger: AccountLedger,
  start: Row,
  incident: Incident,
): Promise<WorkResult[]> {
  const giveUpAt = clock.now() + LEASE_MS;
  if (isBusy(start, clock.now())) log.warn(`Work on ${start.name} is still under way. Waiting for it.`);
  for (
    let row = start;
    row.removedAt === undefined && clock.now() <= giveUpAt;
    row = await ledger.read(row.name)
  ) {
    const workResults = await recordRemoval({ ledger, clock }, row, incident);
    if (workResults.length > 0) return workResults;
    await clock.sleep(SECOND);
  }
  return [];
}

/** Runs after the deploy. Returns what to report about the accounts that have left. */
export async function finishChange(
  change: PolicyChange,
  storedNames: string[],
  incident: Incident,
): Promise<WorkResult[]> {
  const { table, clock, policy, arriving, modified } = change;
  const accountLedger = new AccountLedger(table, policy);
  await registerAccounts(accountLedger, [...arriving, ...modified.map(({ after }) => after)], clock.now());
  const left = (await accountLedger.named([...(await table.readMany(storedNames)).values()])).filter(
    ({ name }) => !findAccount(policy, name),
  );
  return (
    await pMap(left, (row) => endOnceIdle(change, accountLedger, row, incident), { concurrency: AT_ONCE })
  ).flat();
}

/** A deploy has said that these accounts are locked next, so the sweep does not take their end for a slip. */
export async function noteWarnedEnds(
  { table, policy, clock }: PolicyChange,
  ending: Account[],
): Promise<void> {
  const ledger = new AccountLedger(table, policy);
  const note = ({ name, revokeAt = 0 }: Account): Promise<Row> =>
    updateRow(ledger, name, (row) => withReminded(row, endingTopic(revokeAt), clock.now()));
  await pMap(ending, note, { concurrency: AT_ONCE });
}
