import { factsOf } from '../keys/gather.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import type { Failed } from '../ledger/report.ts';
import type { PendingLockdown, Row } from '../ledger/row-schema.ts';
import { withEntry } from '../ledger/transitions/messages.ts';
import { withRetriesEnded, withRetry } from '../ledger/transitions/status.ts';
import { keyHolderOf } from '../policy/managed-secret.ts';
import type { Account } from '../policy/policy.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { whyStopRetries } from './retries.rules.ts';

export function waiting(
  account: string,
  { incident }: Pick<PendingLockdown, 'incident'>,
  reason: string,
): WorkResult {
  return untold(incident, { account, outcome: 'postponed', reason });
}

/** One compare-and-swap, so that a row which has changed since it was read is left alone. */
export async function endRetries(
  run: Run,
  row: Row,
  pendingLockdown: PendingLockdown,
  why: Failed,
): Promise<WorkResult> {
  const entry = makeEntry(run, { action: 'lockdown', incident: pendingLockdown.incident }, why);
  const written = await run.ledger.write(withEntry(withRetriesEnded(row), entry));
  return written ? told(entry) : waiting(row.name, pendingLockdown, 'Something else changed the account.');
}

/** For the reissue function, which may read the secret: ends the retries if it holds a key made since the lockdown. */
export async function reviewLockdown(run: Run, account: Account, order: Order): Promise<WorkResult> {
  const keyHolder = keyHolderOf(run.policy, account);
  const stored = await run.ledger.read(account.name);
  const { pendingLockdown } = stored;
  if (!pendingLockdown || !keyHolder.managed) return waiting(account.name, order, 'No lockdown is waiting.');
  const current = await run.secrets.read(keyHolder.managed.secret);
  const { row } = factsOf(run, keyHolder, stored, current);
  const why = whyStopRetries(row, pendingLockdown);
  if (why) return endRetries(run, row, pendingLockdown, why);
  await run.ledger.write(withRetry(row, { reviewedVersion: current?.versionId, reviewAskedAt: undefined }));
  return waiting(
    account.name,
    pendingLockdown,
    'Its secret holds no new key, so the next heartbeat tries the lockdown again.',
  );
}
