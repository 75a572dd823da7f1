import type { Row } from '../../core/row-schema.ts';
import { tolerate } from '../../core/tolerate.ts';
import type { Account } from '../../policy/policy.ts';
import { faultsOf } from '../../rules/checks.ts';
import { missedMarks, type Facts } from '../../rules/facts.ts';
import { subjectOf } from '../../rules/slot.ts';
import { withMissedLockdowns } from '../../rules/state/status.ts';
import type { Run } from '../run/run.ts';
import { factsOf, withTrial } from './gather.ts';

/** The row with any lock that only its secret's labels tell of. */
export function caughtUp(facts: Facts): Row {
  const { row, account, now } = facts;
  if (!account || faultsOf(facts).some(({ code }) => code === 'wrong-label')) return row;
  return withMissedLockdowns(row, account, missedMarks(facts), now);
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
  const facts = place === 'function' && missedMarks(found).length > 0 ? await withTrial(run, found) : found;
  const changed = caughtUp(facts);
  // If the row has moved on, so has the secret.
  if (changed !== facts.row || changed.isSecretExposed !== row.isSecretExposed)
    await run.ledger.write(changed);
}
