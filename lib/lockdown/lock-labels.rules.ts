// A ledger that is lost or restored forgets its locks. So each one is also kept in a label on the account's secret.
import { DEAD_LABEL } from '../aws/secret-store.ts';
import { fingerprint } from '../ledger/incident.ts';
import { holdsPersonsKey, isKeyShownGone, misplacedKey } from '../ledger/known-keys.rules.ts';
import {
  isRecorded,
  labelOf,
  parseLockLabel,
  readLabel,
  readTimeOf,
  type LockLabel,
} from '../ledger/label-format.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { liveHolds } from '../ledger/row.ts';
import { hasCondition } from '../ledger/transitions/conditions.ts';
import { targetId, type Account } from '../policy/policy.ts';

function lockLabelFor(row: Row, now: number): (Omit<LockLabel, 'target'> & { since: number }) | undefined {
  const { status, lock, confirmedAt, latest } = row;
  const { pendingLockdown } = row;
  if (pendingLockdown && liveHolds(row, now).length === 0)
    return {
      status: 'failed',
      at: pendingLockdown.since,
      since: pendingLockdown.since,
      incident: fingerprint(pendingLockdown.incident.id),
    };
  if (status !== 'locked' || !lock || lock.inDoubt || confirmedAt === undefined) return undefined;
  const incident = fingerprint(latest.lockdown?.incident ?? '');
  return { status, at: confirmedAt, since: lock.at, incident, sessionOutlivedKey: lock.sessionOutlivedKey };
}

/** The labels to add to the secret's current version, which already has `labels`. */
export function missingLabels(row: Row, account: Account, labels: string[], now: number): string[] {
  // Do not label a version that may hold a key which the lockdown did not revoke, such as one being made.
  const lockLabel =
    row.keyBeingCreated || misplacedKey(row, account) || holdsPersonsKey(row)
      ? undefined
      : lockLabelFor(row, now);
  const hasLockLabel = labels
    .map(parseLockLabel)
    .some((other) => other?.status === lockLabel?.status && Number(other?.at) >= Number(lockLabel?.since));
  const hasRead = labels.some((label) => (readTimeOf(label) ?? 0) > (row.unlockedAt ?? 0));
  return [
    ...(lockLabel && !hasLockLabel
      ? [labelOf({ ...lockLabel, target: fingerprint(targetId(account)) })]
      : []),
    ...(hasCondition(row, 'secret-exposed') && !hasRead ? [readLabel(now)] : []),
  ];
}

/** The labels to remove after an `unlock` with no new key. If the ledger were lost, they would lock the account again. */
export function outdatedLabels(row: Row, labels: string[]): string[] {
  if (row.status !== 'active') return [];

  const areRecorded = labels
    .flatMap((label) => parseLockLabel(label) ?? [])
    .every((one) => isRecorded(row, one));
  const locks = areRecorded ? labels.filter(parseLockLabel) : [];
  const reads = labels.filter((label) => (readTimeOf(label) ?? Infinity) <= (row.unlockedAt ?? 0));
  return [...locks, ...reads];
}

/** Once a lock's labels are off, nothing else would keep `pull` from writing the dead key over a person's own. */
export function lacksDeadLabel(row: Row, keyId: string, labels: string[]): boolean {
  return row.status === 'active' && isKeyShownGone(row, keyId) && !labels.includes(DEAD_LABEL);
}
