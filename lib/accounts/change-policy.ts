// What the ledger has to say to a change of the policy, and what `add`, `remove` and `deploy` note there.
import pMap from 'p-map';
import { AccountLedger } from '../ledger/account-ledger.ts';
import type { Incident } from '../ledger/incident.ts';
import { LEASE_MS } from '../ledger/lease.ts';
import { endOfAccessAt } from '../ledger/notices.rules.ts';
import { knownIdentity, twinsAmong } from '../ledger/ownership.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import type { Table } from '../ledger/store.ts';
import { withName } from '../ledger/transitions/account.ts';
import { withTold } from '../ledger/transitions/conditions.ts';
import { updateRow } from '../ledger/update.ts';
import type { Comparison } from '../policy/changes.ts';
import { accountWith, targetId, type Account, type Policy } from '../policy/policy.ts';
import type { Run, WorkResult } from '../run/run.ts';
import type { Clock } from '../util/clock.ts';
import { Problem } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { recordRemoval } from './removed-accounts.ts';

const AT_ONCE = 16;

export interface PolicyChange extends Pick<Comparison, 'arriving' | 'leaving' | 'modified'> {
  table: Table;
  clock: Clock;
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

/** Nothing could tell such a deploy from identifiers that have all slipped by one line. */
export function findNameReuse({ policy, arriving, modified }: PolicyChange): Problem | undefined {
  for (const { before } of modified) {
    const moved = accountWith(policy, targetId(before));
    if (!moved || !arriving.includes(moved)) continue;
    const message = `Nothing was deployed: ${before.name} would become ${moved.name}, while its name and its secret pass to another account.`;
    return new Problem('bad-policy', message, 'Deploy one of these two changes first, and then the other.');
  }
  return undefined;
}

/** For `add`, before its deploy. An account that left unnoticed must not come back with its old lock. */
export async function endEarlierStays(
  { table, clock, before, policy, arriving }: PolicyChange,
  incident: Incident,
): Promise<void> {
  if (!before) return;
  const found = await new AccountLedger(table, policy, clock).search(namesOf(arriving));
  const stored = found.map((row) => row.origin ?? row).filter(({ revision }) => revision > 0);

  const ledger = new AccountLedger(table, before, clock);
  const strays = await ledger.straysAmong(stored);
  await pMap(strays, (row) => recordRemoval({ ledger, clock }, row, incident), { concurrency: AT_ONCE });
}

async function endOnceIdle(run: Run, left: Row, incident: Incident): Promise<WorkResult[]> {
  const { accountLedger: ledger, clock, log } = run;
  const giveUpAt = clock.now() + LEASE_MS;
  for (let isFirst = true; clock.now() <= giveUpAt; isFirst = false) {
    const stored = await ledger.table.read((left.origin ?? left).id);
    const [row] = await ledger.straysAmong([withName(stored, left.name)]);
    if (!row || row.removedAt !== undefined) break;

    const workResults = await recordRemoval(run, row, incident);
    if (workResults.length > 0) return workResults;
    if (isFirst) log.warn(`Work on ${row.name} is still under way. Waiting for it.`);
    await clock.sleep(SECOND);
  }
  return [];
}

/** After a deploy: does at once what the next sweep would. Gives what to tell people. */
export async function recordLeaving(
  run: Run,
  { before, leaving }: Pick<PolicyChange, 'before' | 'leaving'>,
  incident: Incident,
): Promise<WorkResult[]> {
  if (!before) return [];
  const left = await new AccountLedger(run.accountLedger.table, before, run.clock).readMany(namesOf(leaving));
  return (
    await pMap(left.values(), (row) => endOnceIdle(run, row, incident), { concurrency: AT_ONCE })
  ).flat();
}

/** A deploy has said that these accounts are locked next, so the sweep does not take their end for a slip. */
export async function noteWarnedEnds(
  { table, policy, clock }: PolicyChange,
  ending: Account[],
): Promise<void> {
  const ledger = new AccountLedger(table, policy, clock);
  const note = ({ name, revokeAt = 0 }: Account): Promise<Row> =>
    updateRow(ledger, name, (row) => withTold(row, endOfAccessAt(revokeAt), clock.now()));
  await pMap(ending, note, { concurrency: AT_ONCE });
}
