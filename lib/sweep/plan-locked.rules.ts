import { holdsPersonsKey, personsKeyCure } from '../ledger/known-keys.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { canIssue } from '../policy/managed-secret.ts';
import type { Policy } from '../policy/policy.ts';
import { DAY, HOUR, MINUTE } from '../util/time.ts';
import { isDue, isDueAgain, remindDaily, type PlanInput, type Step } from './step.rules.ts';

/** Longer than an invocation and Lambda's retries of it. */
export const ABANDONED_AFTER_MS = 20 * MINUTE;

/** By default an older lock is left alone, since its account may be at work again with a key from the portal. */
export function isKeptEmpty({ lockdown }: Policy, { lock }: Row): boolean {
  return lockdown.keepEmpty ?? lock?.isKeptEmpty ?? false;
}

/** Empties a locked account again: at the first sweep after the lockdown, then at growing intervals of up to a day. */
export function emptying(input: PlanInput): Step[] {
  const { row, now, policy, account, secret, faults } = input;
  const isLocked = row.status === 'locked' || row.status === 'contested';
  if (!isKeptEmpty(policy, row) || !account || !isLocked || row.pendingLockdown || row.lock?.inDoubt)
    return [];
  // Early builds of 1.0.0 could not unlock an account with no secret, so it may be in use with a new key.
  if (!row.lock && !account.secret) return [];
  // The sweep never removes a key that a managed secret holds or might hold.
  const isUnread = secret?.failure?.code === 'secrets-failed';
  const isInDoubt = faults.some(({ level, code }) => level === 'critical' && code !== 'leaked-key');
  const isUnsafe = isUnread || holdsPersonsKey(row) || isInDoubt;
  if (isUnsafe || row.lock?.sessionOutlivedKey === false || !isDue(input, 'empty', 6 * HOUR)) return [];
  const { at = 0, emptiedAt } = row.lock ?? {};
  const mostMs = DAY - policy.sweep.everyHours * HOUR;
  if (emptiedAt !== undefined && !isDueAgain(at, emptiedAt, now, ABANDONED_AFTER_MS, mostMs)) return [];
  return [{ kind: 'empty', reason: 'The account is locked, and lockdown.keepEmpty is on.' }];
}

function reminder(input: PlanInput): Step[] {
  const { row, now, name } = input;
  const lock = `Run \`noon-lockdown lock ${name}\`.`;
  if (row.status === 'revoking') {
    const isAbandoned = row.holds.every((hold) => now - hold.at >= ABANDONED_AFTER_MS);
    const reason = 'A lockdown began and never finished, so its keys may still work.';
    return isAbandoned ? remindDaily(input, 'unfinished', reason, lock, 'lockdown-unfinished') : [];
  }
  if (now - (row.latest.lockdown?.at ?? row.lock?.at ?? row.confirmedAt ?? 0) < DAY) return [];
  if (row.status !== 'locked')
    return remindDaily(
      input,
      'locked',
      `The account is still ${row.status}: keys may work.`,
      lock,
      'lockdown-unfinished',
    );
  const cure = `When it is safe, run \`noon-lockdown ${canIssue(input.managed) ? 'reissue' : 'unlock'} ${name}\`.`;
  return remindDaily(input, 'locked', 'The account is still locked.', cure);
}

/** The steps for an account that is not active. */
export function planLocked(input: PlanInput): Step[] {
  const { row, now, name, managed, policy } = input;
  if (holdsPersonsKey(row)) {
    const paused = isKeptEmpty(policy, row) ? ', and the account is not emptied meanwhile' : '';
    const reason = `The account is ${row.status}, yet someone put another key into ${managed?.secret}. The sweep leaves it alone${paused}.`;
    return remindDaily(input, 'by-hand', reason, personsKeyCure(name));
  }
  if (row.pendingReissue && (row.status === 'locked' || row.status === 'contested')) {
    const { at, askedAgainAt = at } = row.pendingReissue;
    if (isDueAgain(at, askedAgainAt, now, ABANDONED_AFTER_MS, DAY))
      return [{ kind: 'resume', reason: 'A re-issue is still due, and is asked for again.' }];
    // A re-issue may still be coming. It would empty the account and resolve its intent itself.
    return askedAgainAt === at || row.keyBeingCreated ? [] : emptying(input);
  }
  if (row.keyBeingCreated && managed)
    return [{ kind: 'settle', reason: 'A key was being made when the lockdown came.' }];
  return [...emptying(input), ...reminder(input)];
}
