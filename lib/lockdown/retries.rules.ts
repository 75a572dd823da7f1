import { CURRENT, type SecretDescription } from '../aws/secret-store.ts';
import { belongsTo, holdsKeyMadeSince, isPersonsKeySince, misplacedKey } from '../ledger/known-keys.rules.ts';
import { parseLockLabel } from '../ledger/label-format.rules.ts';
import { failed, type Failed } from '../ledger/report.ts';
import type { PendingLockdown, Row } from '../ledger/row-schema.ts';
import { liveHolds } from '../ledger/row.ts';
import { describeTarget, findAccount, hasAccessEnded, targetId, type Policy } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { MINUTE, readableTime } from '../util/time.ts';

export const ACCESS_END = 'access-end:';

/** An unreadable secret must not block a lockdown's retries for ever. */
const REVIEW_TIMEOUT_MS = 30 * MINUTE;

export function isRetryDue(row: Row, now: number): boolean {
  return (row.pendingLockdown?.retryAt ?? Infinity) <= now && liveHolds(row, now).length === 0;
}

function stopped({ name }: Row, why: string, cure: string): Failed {
  return failed(
    name,
    new Problem('retries-ended', `The heartbeat has STOPPED trying this lockdown: ${why}`, cure),
  );
}

/** What the heartbeat does about a pending lockdown: try it, wait, or stop and say why. */
export function nextTry(policy: Policy, row: Row, now: number): 'try' | 'wait' | Failed {
  const { pendingLockdown } = row;
  if (!pendingLockdown || !isRetryDue(row, now)) return 'wait';
  const { name } = row;
  const account = findAccount(policy, name);
  if (now >= pendingLockdown.until) {
    const cure = `Mend the cause, which \`noon-lockdown history ${name}\` shows, and run \`noon-lockdown lock ${name}\`.`;
    return stopped(row, `it has not succeeded since ${readableTime(pendingLockdown.since)}`, cure);
  }
  if (!account)
    return stopped(
      row,
      'the responder is no longer in that account',
      'If its keys must go, delete them in the portal.',
    );
  if (pendingLockdown.incident.id.startsWith(ACCESS_END) && !hasAccessEnded(account, now)) {
    const cure = `See whether the application's key works, then run \`noon-lockdown unlock ${name}\`.`;
    return stopped(row, 'revokeAfter has been moved', cure);
  }
  // Until the policy is corrected, each try would empty somebody else's account.
  if (misplacedKey(row, account)) return 'wait';
  const { target = targetId(account) } = row.holds.at(-1) ?? {};
  const key = row.key ?? row.inSecret;
  if (target === targetId(account) || (key && belongsTo(key, account))) return 'try';
  return stopped(
    row,
    `the policy now names ${describeTarget(account)}, and nothing shows that this is the account that it was for`,
    `If it is, run \`noon-lockdown lock ${name}\`. If not, delete the former account's keys in the portal, and run \`noon-lockdown unlock ${name}\`.`,
  );
}

/** For the lockdown of a responder's own account. `responder` is its row, updated from its secret. */
export function whyNotRetryResponder(
  row: Row,
  { since }: PendingLockdown,
  responder: Row,
): Failed | undefined {
  const { key, inSecret } = responder;
  // Only a person's key stops the retries. Keys that the lockdown made for the responder may be revoked again.
  if (!isPersonsKeySince(key, since) && !holdsKeyMadeSince(responder, since)) return undefined;
  return stopped(
    row,
    `someone has since given the responder the key ${(inSecret ?? key)?.id}, which it could revoke`,
    `To keep that key and have the older ones removed, run \`noon-lockdown enroll --responder --as-is --key-file FILE\` with it. Or, if they are in the same account, run \`noon-lockdown lock ${row.name}\`, which takes the new key too.`,
  );
}

/** The lockdown function may not read an application's secret, so the reissue function reviews one that has changed. */
export function needsReview(
  { since, reviewedVersion }: PendingLockdown,
  { stages, changedAt = Infinity }: SecretDescription,
): boolean {
  const version = stages.get(CURRENT);
  // Our labels also change the secret's date, but a labelled version is never newer than the label's lockdown.
  const isOlder = [...stages].some(
    ([label, holder]) => holder === version && (parseLockLabel(label)?.at ?? Infinity) <= since,
  );
  return version !== undefined && version !== reviewedVersion && changedAt > since && !isOlder;
}

export function canWaitForReview({ reviewAskedAt }: PendingLockdown, now: number): boolean {
  return now - (reviewAskedAt ?? now) < REVIEW_TIMEOUT_MS;
}

/** `row` must have been updated from its secret. Returns undefined if the retries should go on. */
export function whyStopRetries(row: Row, { since }: PendingLockdown): Failed | undefined {
  if (!holdsKeyMadeSince(row, since)) return undefined;
  const cure = `To keep that key and have the older ones removed, run \`noon-lockdown enroll ${row.name} --key-file FILE\` with it. Or run \`noon-lockdown lock ${row.name}\`, which takes the new key too, as will the monitor if it fires again.`;
  return stopped(
    row,
    `the secret now holds ${row.inSecret?.id}, a key made since, which it would revoke`,
    cure,
  );
}

/** Remove-all revokes the responder's key too. Repeating it is safe only if its session survived the last one. */
export function canEmptyOwnAccount(row: Row): boolean {
  return row.lock?.sessionOutlivedKey ?? row.latest.lockdown?.result.responder === 'restored';
}
