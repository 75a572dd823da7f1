import type { Row } from '../core/row.ts';
import { tolerate } from '../core/tolerate.ts';
import type { Account } from '../policy/policy.ts';
import { faultsOf } from '../rules/checks.ts';
import { formerRowOf, missedMarks, type Facts } from '../rules/facts.ts';
import { subjectOf } from '../rules/slot.ts';
import { withBequeathed, withInherited, withMissedLockdowns } from '../rules/state/status.ts';
import { updateRow } from './rows.ts';
import type { Run } from './run.ts';
import { factsOf, readDeparted, withTrial } from './survey.ts';

const departedByRun = new WeakMap<Run, Promise<Map<string, Row> | undefined>>();

/** The row with any lock that it does not know of yet: one under a former name, or one that only a label tells of. */
export function caughtUp(facts: Facts): Row {
  const { row, account, formerRow, now } = facts;
  if (formerRow) return withInherited(row, formerRow);
  if (!account || faultsOf(facts).some(({ code }) => code === 'wrong-label')) return row;
  return withMissedLockdowns(row, account, missedMarks(facts), now);
}

/** Once the new name has the lock, the former one must not keep it for whatever is called that next. */
export async function releaseFormerName(run: Run, { formerRow }: Facts): Promise<void> {
  if (formerRow)
    await tolerate(
      run.log,
      `clear the row of ${formerRow.name}`,
      updateRow(run.ledger, formerRow.name, withBequeathed),
    );
}

/**
 * Does for one account what the next sweep would, so that a person need not wait for it. A laptop tries no key,
 * and goes on without what its user may not read.
 */
export async function catchUp(run: Run, account: Account, place: 'function' | 'laptop'): Promise<void> {
  const ask = <T>(trying: string, work: Promise<T>): Promise<T | undefined> =>
    place === 'laptop' ? tolerate(run.log, trying, work) : work;
  const subject = subjectOf(run.policy, account);
  const row = await run.ledger.read(account.name);
  const current =
    subject.slot && (await ask(`read ${subject.slot.secret}`, run.secrets.read(subject.slot.secret)));
  const found = factsOf(run, subject, row, current);
  let facts = place === 'function' && missedMarks(found).length > 0 ? await withTrial(run, found) : found;
  if (row.status === 'active') {
    const departed =
      departedByRun.get(run) ?? ask(`look for a former name of ${account.name}`, readDeparted(run));
    departedByRun.set(run, departed);
    facts = { ...facts, formerRow: formerRowOf(await departed, account, row) };
  }
  const changed = caughtUp(facts);
  // If the row has moved on, so has the secret.
  if (changed !== facts.row && (await run.ledger.write(changed))) await releaseFormerName(run, facts);
}
