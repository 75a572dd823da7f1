import type { Order } from '../../core/incident.ts';
import type { Failed } from '../../core/report.ts';
import type { Row, Wanted } from '../../core/row-schema.ts';
import { wantedIn } from '../../core/row.ts';
import type { Account } from '../../policy/policy.ts';
import { whyStopRetries } from '../../rules/retries.ts';
import { keyHolderOf } from '../../rules/slot.ts';
import { withEntry } from '../../rules/state/messages.ts';
import { withRetriesEnded, withRetry } from '../../rules/state/status.ts';
import { factsOf } from '../facts/gather.ts';
import { makeEntry, told, untold, type WorkResult, type Run } from '../run/run.ts';

export function waiting(account: string, { incident }: Pick<Wanted, 'incident'>, reason: string): WorkResult {
  return untold(incident, { account, outcome: 'postponed', reason });
}

/** One compare-and-swap, so that a row which has changed since it was read is left alone. */
export async function endRetries(run: Run, row: Row, wanted: Wanted, why: Failed): Promise<WorkResult> {
  const entry = makeEntry(run, { action: 'lockdown', incident: wanted.incident }, why);
  const written = await run.ledger.write(withEntry(withRetriesEnded(row), entry));
  return written ? told(entry) : waiting(row.name, wanted, 'Something else changed the account.');
}

/** For the reissue function, which may read the secret: ends the retries if it holds a key made since the lockdown. */
export async function reviewLockdown(run: Run, account: Account, order: Order): Promise<WorkResult> {
  const keyHolder = keyHolderOf(run.policy, account);
  const stored = await run.ledger.read(account.name);
  const wanted = wantedIn(stored);
  if (!wanted || !keyHolder.slot) return waiting(account.name, order, 'No lockdown is waiting.');
  const current = await run.secrets.read(keyHolder.slot.secret);
  const { row } = factsOf(run, keyHolder, stored, current);
  const why = whyStopRetries(row, wanted);
  if (why) return endRetries(run, row, wanted, why);
  await run.ledger.write(withRetry(row, { reviewedVersion: current?.versionId, reviewAskedAt: undefined }));
  return waiting(
    account.name,
    wanted,
    'Its secret holds no new key, so the next heartbeat tries the lockdown again.',
  );
}
