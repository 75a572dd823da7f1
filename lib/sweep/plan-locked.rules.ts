import { isRetryTime, kindOf } from '../ledger/conditions.rules.ts';
import { holdsPersonsKey } from '../ledger/known-keys.rules.ts';
import { isKeptEmpty, lockedAt } from '../ledger/row.ts';
import { DAY, HOUR, MINUTE } from '../util/time.ts';
import { failureOfStep, isDueAgain, remind, type PlanInput, type Step } from './step.rules.ts';

/** Longer than an invocation and Lambda's retries of it. */
export const ABANDONED_AFTER_MS = 20 * MINUTE;

/** The sweep never removes a key that a managed secret holds or might hold. */
function isSafeToEmpty({ row, secret, faults }: PlanInput): boolean {
  const isUnread = secret?.failure?.code === 'secrets-failed';
  const isStopped = faults.some((fault) => kindOf(fault).stops && fault.type !== 'leaked-key');
  return (
    !isUnread &&
    !isStopped &&
    !holdsPersonsKey(row) &&
    !row.lock?.inDoubt &&
    row.lock?.sessionOutlivedKey !== false
  );
}

/** Empties a locked account again: at the first sweep after the lockdown, then at growing intervals of up to a day. */
export function emptying(input: PlanInput): Step[] {
  const { row, now, policy, account } = input;
  const isLocked = row.status === 'locked' || row.status === 'contested';
  if (!isKeptEmpty(policy, row) || !account || !isLocked || row.pendingLockdown) return [];
  if (!isSafeToEmpty(input) || !isRetryTime(row, failureOfStep('empty'), now)) return [];

  const { at = 0, emptiedAt } = row.lock ?? {};
  const mostMs = DAY - policy.sweep.everyHours * HOUR;
  if (emptiedAt !== undefined && !isDueAgain(at, emptiedAt, now, ABANDONED_AFTER_MS, mostMs)) return [];
  return [{ kind: 'empty', reason: 'The account is locked, and lockdown.keepEmpty is on.' }];
}

function reminderOfLockdown(input: PlanInput): Step[] {
  const { row, now, name } = input;
  const isUnderWay = row.status === 'revoking';
  const isOld = isUnderWay
    ? row.holds.every(({ at }) => now - at >= ABANDONED_AFTER_MS)
    : now - lockedAt(row) >= DAY;
  if (row.status === 'locked' || !isOld) return [];

  return remind(input, {
    condition: { type: 'uncontained' },
    check: 'lockdown-unfinished',
    reason: isUnderWay
      ? 'A lockdown began and never finished, so its keys may still work.'
      : `The account is still ${row.status}: keys may work.`,
    cure: `Run \`noon-lockdown lock ${name}\`.`,
  });
}

/** The steps for an account that is not active. */
export function planLocked(input: PlanInput): Step[] {
  const { row, now, managed } = input;
  if (holdsPersonsKey(row)) return [];

  if (row.pendingReissue && (row.status === 'locked' || row.status === 'contested')) {
    const { at, askedAgainAt = at } = row.pendingReissue;
    if (isDueAgain(at, askedAgainAt, now, ABANDONED_AFTER_MS, DAY))
      return [{ kind: 'resume', reason: 'A re-issue is still due, and is asked for again.' }];
    // A re-issue may still be coming. It would empty the account and settle its unfinished key itself.
    return askedAgainAt === at || row.keyBeingCreated ? [] : emptying(input);
  }
  if (row.keyBeingCreated && managed)
    return [{ kind: 'settle', reason: 'A key was being made when the lockdown came.' }];
  return [...emptying(input), ...reminderOfLockdown(input)];
}
