import { faultsOf } from '../ledger/conditions.rules.ts';
import { missedLockdowns, type Facts } from '../ledger/facts.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { isUncontained } from '../ledger/row.ts';
import { hasCondition } from '../ledger/transitions/conditions.ts';
import { withMissedLockdowns } from '../ledger/transitions/status.ts';
import { keyHolderOf } from '../policy/managed-secret.ts';
import type { Account } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { factsOf, withLoginTried } from './gather.ts';

/** The row, updated with any lockdown that only its secret's labels record. */
export function withLabelsApplied(facts: Facts): Row {
  const { row, account, now } = facts;
  if (!account || faultsOf(facts).some(({ code }) => code === 'wrong-label')) return row;
  return withMissedLockdowns(row, account, missedLockdowns(facts), now);
}

/**
 * Copies one account's lock labels into the ledger now, so that a person need not wait for the sweep.
 * On a laptop it tries no login, and carries on if the user may not read the secret.
 */
export async function applyLabels(run: Run, account: Account, place: 'function' | 'laptop'): Promise<void> {
  const ask = <T>(trying: string, work: Promise<T>): Promise<T | undefined> =>
    place === 'laptop' ? tolerate(run.log, trying, work) : work;
  const keyHolder = keyHolderOf(run.policy, account);
  const row = await run.ledger.read(account.name);
  const current =
    keyHolder.managed &&
    (await ask(`read ${keyHolder.managed.secret}`, run.secrets.read(keyHolder.managed.secret)));
  const found = factsOf(run, keyHolder, row, current);
  const facts =
    place === 'function' && missedLockdowns(found).length > 0 ? await withLoginTried(run, found) : found;
  const changed = withLabelsApplied(facts);
  // Whoever takes over from an unfinished lockdown must know of a key that no sweep has seen.
  const isNews =
    hasCondition(changed, 'secret-exposed') !== hasCondition(row, 'secret-exposed') ||
    (isUncontained(row) && changed !== row);
  // No retry on a conflict: if the row has changed, our read of the secret is out of date too.
  if (changed !== facts.row || isNews) await run.ledger.write(changed);
}
