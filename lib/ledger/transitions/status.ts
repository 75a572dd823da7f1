// The state machine that docs/architecture.md draws. Nothing else sets a row's status.
import { targetId, type Account } from '../../policy/policy.ts';
import { DAY } from '../../util/time.ts';
import type { Condition } from '../condition-schema.ts';
import { kindOf } from '../conditions.rules.ts';
import { fingerprint, type Incident } from '../incident.ts';
import { namedIdentity } from '../known-keys.rules.ts';
import type { LockLabel } from '../label-format.rules.ts';
import { isCovered } from '../repeats.rules.ts';
import type { Hold, PendingLockdown, Row } from '../row-schema.ts';
import { withCondition, withoutConditions } from './conditions.ts';
import { withCurrentKey, withKeysGone } from './keys.ts';
import { isLeased } from './lease.ts';
import { withSeen } from './messages.ts';

const MAX_HANDLED = 500;
const MAX_HOLDS = 100;

export const RETRY_FOR_MS = DAY;

export function withHandled(row: Row, fingerprints: string[]): Row {
  if (fingerprints.every((id) => row.handled.includes(id))) return row;
  return { ...row, handled: [...new Set([...row.handled, ...fingerprints])].slice(-MAX_HANDLED) };
}

/** Any state to `revoking`. The ledger's `claim` makes the same change in one conditional write. */
export function withClaim(row: Row, pendingLockdown: PendingLockdown, hold: Hold): Row {
  return { ...row, status: 'revoking', pendingLockdown, holds: [...row.holds, hold], epoch: row.epoch + 1 };
}

const isSameRun = (a: Hold, b: Hold): boolean => a.run === b.run && a.incident === b.incident;

export function withoutHold(row: Row, own: Hold): Row {
  const holds = row.holds.filter((hold) => !isSameRun(hold, own));
  return holds.length === row.holds.length ? row : { ...row, holds };
}

export function withRestoring(row: Row, own: Hold): Row {
  return {
    ...row,
    holds: row.holds.map((hold) => (isSameRun(hold, own) ? { ...hold, isRestoring: true } : hold)),
  };
}

/** The ended hold replaces the incident's earlier holds, and keeps the start time of the first. */
export function withHoldEnded(row: Row, ended: Hold, now: number): Row {
  const isOver = (hold: Hold): boolean =>
    hold.incident === ended.incident && (hold.run === ended.run || hold.until <= now);
  const at = Math.min(ended.at, ...row.holds.filter(isOver).map((hold) => hold.at));
  const holds = [...row.holds.filter((hold) => !isOver(hold)), { ...ended, at, until: 0 }];
  return { ...row, holds: holds.slice(-MAX_HOLDS) };
}

export function withRetry(
  row: Row,
  change: Partial<Pick<PendingLockdown, 'retryAt' | 'reviewedVersion' | 'reviewAskedAt'>>,
): Row {
  return row.pendingLockdown ? { ...row, pendingLockdown: { ...row.pendingLockdown, ...change } } : row;
}

function withConfirmed(row: Row, account: Account, at: number): Row {
  return { ...row, confirmedAt: Math.max(row.confirmedAt ?? 0, at), confirmedFor: namedIdentity(account) };
}

export interface Emptying {
  account: Account;
  /** When the last answered remove-all went out. */
  at: number;
  /** Noon's count was high enough to include every key that we thought live. */
  areAllCounted: boolean;
}

export interface Containment extends Emptying {
  incident: Incident;
  hold: Hold;
  wasClaimed: boolean;
  sessionOutlivedKey?: boolean;
  inDoubt?: boolean;
  needsReissue: boolean;
}

/** To `locked`, unless a later lockdown is still pending or a key made after the check has unlocked the account. */
export function withContained(row: Row, containment: Containment, now: number): Row {
  const { account, at, incident, hold, sessionOutlivedKey, inDoubt } = containment;
  const others = withoutHold(row, hold).holds;
  // Incidents that began before the check count as handled too, so their repeats cannot revoke the next key.
  const begun = others.filter((other) => other.at <= at).map((other) => other.incident);
  const own = (incident.firedAt ?? Infinity) <= at ? [] : [hold.incident];
  const confirmed = withSeen(
    withConfirmed(withHandled(row, [...begun, ...own]), account, at),
    [hold.incident],
    now,
  );
  const hasKeySurvived = Math.min(row.unlockedAt ?? 0, row.key?.madeAt ?? row.key?.since ?? Infinity) > at;
  const emptied = hasKeySurvived ? confirmed : withKeysGone(confirmed, account, containment.areAllCounted);
  const open = row.pendingLockdown;
  const pendingLockdown = open && !isCovered(emptied, open.incident) ? open : undefined;
  const holds = others.filter((other) => other.until > now || other.at > at);
  if (hasKeySurvived || pendingLockdown) return { ...emptied, holds, pendingLockdown };
  return {
    ...emptied,
    status: 'locked',
    holds,
    pendingLockdown,
    lock: { at, sessionOutlivedKey, inDoubt, isKeptEmpty: true },
    // With no claim the epoch was never raised. Raise it now, to stop any re-issue or renewal under way.
    epoch: row.epoch + Number(!containment.wasClaimed),
    keyBeingCreated: isLeased(row, at) ? row.keyBeingCreated : undefined,
    pendingReissue: containment.needsReissue ? { incident, at: now } : undefined,
  };
}

export interface Uncontained {
  status: 'failed' | 'contested';
  pendingLockdown: PendingLockdown;
  /** Set if Noon answered a remove-all. */
  emptying?: Emptying;
  sessionOutlivedKey?: boolean;
}

/** To `failed` or `contested`, with the lockdown still pending. */
export function withUncontained(row: Row, uncontained: Uncontained): Row {
  const { status, emptying, sessionOutlivedKey } = uncontained;
  // One retry covers all incidents so far, and the latest incident sets when the retries end.
  const isLatest = uncontained.pendingLockdown.until >= (row.pendingLockdown?.until ?? 0);
  const pendingLockdown = {
    ...uncontained.pendingLockdown,
    ...(!isLatest && row.pendingLockdown),
    retryAt: uncontained.pendingLockdown.retryAt,
  };
  const tries = row.holds.filter((hold) => hold.incident === fingerprint(pendingLockdown.incident.id));
  const since = Math.min(pendingLockdown.since, ...tries.map(({ at }) => at));
  return {
    ...(emptying ? withKeysGone(row, emptying.account, emptying.areAllCounted) : row),
    status,
    pendingLockdown: { ...pendingLockdown, since },
    lock:
      status === 'contested'
        ? { at: pendingLockdown.since, sessionOutlivedKey, isKeptEmpty: true }
        : row.lock,
    epoch: row.epoch + 1,
    pendingReissue: undefined,
  };
}

/** Stops the heartbeat's retries. `revoking` becomes `failed`, since nothing is under way any more. */
export function withRetriesEnded(row: Row): Row {
  return { ...row, status: row.status === 'revoking' ? 'failed' : row.status, pendingLockdown: undefined };
}

/** A locked account was emptied again. Without `confirmed`, only the time of the attempt is recorded. */
export function withEmptiedAgain(row: Row, now: number, confirmed?: Emptying): Row {
  const lock = { at: row.confirmedAt ?? now, ...row.lock, emptiedAt: now };
  if (!confirmed) return { ...row, lock };
  const { account, at } = confirmed;
  return { ...withKeysGone(withConfirmed(row, account, at), account, confirmed.areAllCounted), lock };
}

/** Emptying the responder's own account has locked it out, so that is not tried again. */
export function withSessionDead(row: Row, now: number): Row {
  return { ...row, lock: { at: now, ...row.lock, sessionOutlivedKey: false } };
}

/** `locked` to `contested`: someone has made a key since the lockdown. */
export function withKeyFound(row: Row): Row {
  return { ...row, status: 'contested', pendingReissue: undefined };
}

/** Applies lockdowns that are recorded only in the secret's labels. `lockLabels` is oldest first. */
export function withMissedLockdowns(row: Row, account: Account, lockLabels: LockLabel[], now: number): Row {
  const last = lockLabels.at(-1);
  if (!last) return row;
  const { status, at, incident, sessionOutlivedKey } = last;
  const checkedAt = lockLabels.findLast((lockLabel) => lockLabel.status === 'locked')?.at;
  const covered = lockLabels.filter((one) => one.at <= (checkedAt ?? 0)).map((one) => one.incident);
  const confirmed =
    checkedAt === undefined
      ? row
      : withSeen(withHandled(withConfirmed(row, account, checkedAt), covered), covered, checkedAt);
  if (row.status !== 'active') return confirmed;
  const labelled = confirmed.inSecret ? withCurrentKey(confirmed, confirmed.inSecret) : confirmed;
  const emptied = checkedAt !== undefined ? withKeysGone(labelled, account, true) : labelled;
  const missed = {
    ...emptied,
    status,
    lock: { at, sessionOutlivedKey, isKeptEmpty: true },
    epoch: row.epoch + 1,
    pendingReissue: undefined,
  };
  if (status === 'locked') return missed;
  const late = { id: `late:${incident}`, source: 'A lockdown that failed while the ledger was down' };
  const holds = lockLabels.map((lockLabel) => ({
    run: 'label',
    incident: lockLabel.incident,
    target:
      lockLabel.target === fingerprint(targetId(account)) ? targetId(account) : `other:${lockLabel.target}`,
    at: lockLabel.at,
    until: 0,
  }));
  return {
    ...missed,
    holds: [...row.holds, ...holds],
    pendingLockdown: { incident: late, since: at, retryAt: now, until: at + RETRY_FOR_MS },
  };
}

export function recentAutoReissues(row: Row, now: number): number[] {
  return row.autoReissues.filter((time) => time > now - DAY);
}

export function withAutoReissue(row: Row, now: number): Row {
  return { ...row, autoReissues: [...recentAutoReissues(row, now), now] };
}

/** Any state to `active`. Unfinished lockdowns count as handled, so their repeats cannot revoke the new key. */
export function withUnlocked(row: Row, now: number, isAutomatic: boolean): Row {
  const begun = [
    ...row.holds.map((hold) => hold.incident),
    ...(row.pendingLockdown ? [fingerprint(row.pendingLockdown.incident.id)] : []),
  ];
  const isOver = (condition: Condition): boolean => {
    if (condition.type === 'secret-exposed') return !isAutomatic;
    return ['unlock', 'containment'].includes(kindOf(condition).endsWith);
  };
  return {
    ...withoutConditions(withHandled(row, begun), isOver),
    status: 'active',
    unlockedAt: now,
    holds: [],
    pendingLockdown: undefined,
    lock: undefined,
    pendingReissue: undefined,
    autoReissues: [...recentAutoReissues(row, now), ...(isAutomatic ? [now] : [])],
  };
}

/** A stranger who read the secret could read the next key too, so cancel any automatic re-issue that is pending. */
export function withSecretExposed(row: Row, now: number): Row {
  const exposed = withCondition(row, { type: 'secret-exposed' }, now);
  if (!row.pendingReissue || row.pendingReissue.byPerson) return exposed;
  // Raising the epoch stops a re-issue that is under way.
  return { ...exposed, pendingReissue: undefined, epoch: row.epoch + Number(row.lease !== undefined) };
}

/** Records a person's request as a pending re-issue. Like an automatic one, the next lockdown cancels it. */
export function withPendingReissue(row: Row, incident: Incident, now: number): Row {
  return { ...row, pendingReissue: { incident, at: now, byPerson: true } };
}

export function withAskedAgain(row: Row, now: number): Row {
  return { ...row, pendingReissue: row.pendingReissue && { ...row.pendingReissue, askedAgainAt: now } };
}

export function withoutPendingReissue(row: Row): Row {
  return row.pendingReissue ? { ...row, pendingReissue: undefined } : row;
}
