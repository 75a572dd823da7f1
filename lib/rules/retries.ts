import { failed, Problem } from '../core/problem.ts';
import type { Failed } from '../core/report.ts';
import { liveHolds, wantedIn, type Row, type Wanted } from '../core/row.ts';
import { MINUTE, readableTime } from '../core/time.ts';
import { findAccount, hasAccessEnded, type Policy } from '../policy/policy.ts';
import { isRowOf } from './facts.ts';
import { holdsKeyMadeSince, misplacedKey } from './known-keys.ts';

export const ACCESS_END = 'access-end:';

/** A secret that nobody can look at must not hold a lockdown back for good. */
const REVIEW_PATIENCE_MS = 30 * MINUTE;

export function isRetryDue(row: Row, now: number): boolean {
  return (wantedIn(row)?.retryAt ?? Infinity) <= now && liveHolds(row, now).length === 0;
}

function stopped({ name }: Row, why: string, cure: string): Failed {
  return failed(
    name,
    new Problem('retries-ended', `The heartbeat has STOPPED trying this lockdown: ${why}`, cure),
  );
}

/** What the heartbeat does about a wanted lockdown: try it, wait, or stop and say why. */
export function nextTry(policy: Policy, row: Row, now: number): 'try' | 'wait' | Failed {
  const wanted = wantedIn(row);
  if (!wanted || !isRetryDue(row, now)) return 'wait';
  const { name } = row;
  const account = findAccount(policy, name);
  if (now >= wanted.until) {
    const cure = `Mend the cause, which \`noon-lockdown history ${name}\` shows, and run \`noon-lockdown lock ${name}\`.`;
    return stopped(row, `it has not succeeded since ${readableTime(wanted.since)}`, cure);
  }
  if (!account) {
    // The sweep hands the row on to the account's new name.
    if (policy.accounts.some((renamed) => isRowOf(row, renamed))) return 'wait';
    return stopped(row, 'the account has left the policy', 'If its keys must go, delete them in the portal.');
  }
  if (wanted.incident.id.startsWith(ACCESS_END) && !hasAccessEnded(account, now)) {
    const cure = `See whether the application's key works, then run \`noon-lockdown unlock ${name}\`.`;
    return stopped(row, 'revokeAfter has been moved', cure);
  }
  // Until the policy is corrected, each try would empty somebody else's account.
  return misplacedKey(row, account) ? 'wait' : 'try';
}

/** The lockdown function may not read an application's secret, so another must look at one that has changed. */
export function needsReview(
  { since, reviewedVersion }: Wanted,
  change: { version?: string; at?: number },
): boolean {
  return (
    change.version !== undefined && change.version !== reviewedVersion && (change.at ?? Infinity) > since
  );
}

export function canWaitForReview({ reviewAskedAt }: Wanted, now: number): boolean {
  return now - (reviewAskedAt ?? now) < REVIEW_PATIENCE_MS;
}

/** Given a row that has seen its secret. Nothing if the lockdown is still wanted. */
export function whyStandDown(row: Row, { since }: Wanted): Failed | undefined {
  if (!holdsKeyMadeSince(row, since)) return undefined;
  const cure = `Delete the older keys in the portal, then run \`noon-lockdown unlock ${row.name}\`. Or run \`noon-lockdown lock ${row.name}\`, which takes the new key too, as will the monitor if it fires again.`;
  return stopped(
    row,
    `the secret now holds ${row.inSecret?.id}, a key made since, which it would revoke`,
    cure,
  );
}
