import { fingerprint, type Incident, type Order } from '../ledger/incident.ts';
import { failed, type Result } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { hasCondition } from '../ledger/transitions/conditions.ts';
import { recentAutoReissues } from '../ledger/transitions/status.ts';
import { Problem } from '../util/problem.ts';
import { readableTime } from '../util/time.ts';

/** The id under which a request for a key is recorded, even if it is refused, so that a replay does nothing. */
export function requestId({ task, incident }: Order): string {
  return fingerprint(`${task === 'renew' ? 'renew' : 'reissue'}:${incident.id}`);
}

/** Dates a request by when we first received it. Follow-ups carry that date to later invocations. */
export function askedBy(incident: Incident, now: number): Incident {
  return { ...incident, firedAt: incident.firedAt ?? now };
}

export function isReissuePending(row: Row, { incident }: Order): boolean {
  return row.pendingReissue?.incident.id === incident.id;
}

/** A request can be used once, and only for a lockdown that had ended before it was made. */
function isSpent(row: Row, order: Order): boolean {
  const lockedAt = row.latest.lockdown?.at ?? 0;
  return (
    order.task === 'owed' ||
    row.handled.includes(requestId(order)) ||
    lockedAt > (order.incident.firedAt ?? Infinity)
  );
}

/** Only the latest incident's follow-up, or a person's request not seen before, may unlock. */
export function mayReissue(row: Row, order: Order): boolean {
  if (hasCondition(row, 'leaving') || (row.status !== 'locked' && row.status !== 'contested')) return false;
  return isReissuePending(row, order) || !isSpent(row, order);
}

function leaving({ name }: Row): Result {
  const cure = `Finish that with \`noon-lockdown remove ${name}\`, or call it off with \`noon-lockdown unlock ${name}\`.`;
  return failed(
    name,
    new Problem('leaving', 'It is being removed from the policy, so it gets no new key', cure),
  );
}

export function whyNoReissue(row: Row, order: Order): Result {
  const account = row.name;
  if (hasCondition(row, 'leaving') && order.task !== 'owed') return leaving(row);
  const isRepeat = isSpent(row, order);
  if (isRepeat && row.status !== 'active' && row.latest.lockdown?.incident !== order.incident.id) {
    return {
      account,
      outcome: 'superseded',
      reason: 'This re-issue no longer applies; the account stays locked.',
      cure: `For a new key, run \`noon-lockdown reissue ${account}\` with no --id.`,
    };
  }
  if (isRepeat) {
    const reason = `This re-issue was already dealt with. The ledger has the account as ${row.status} now.`;
    return { account, outcome: 'duplicate', reason, isUndone: row.status !== 'active' || undefined };
  }
  const since =
    row.unlockedAt && row.key && !row.key.revoked
      ? ` It was unlocked at ${readableTime(row.unlockedAt)}, and has the key ${row.key.id}.`
      : '';
  if (row.status === 'active')
    return {
      account,
      outcome: 'not-locked',
      reason: `The ledger does not have the account as locked, so no key was issued.${since}`,
      cure: `Only if its keys have since been revoked by other means, run \`noon-lockdown lock ${account}\` first. To replace a key, run \`noon-lockdown renew ${account}\`.`,
    };
  const message = 'Its last lockdown is under way or did not finish, so old keys may still work';
  return failed(
    account,
    new Problem('lockdown-unfinished', message, `Run \`noon-lockdown lock ${account}\` first.`),
  );
}

export function tripsBreaker(row: Row, maxAutomaticPerDay: number, now: number): boolean {
  if (row.pendingReissue?.byPerson) return false;
  return hasCondition(row, 'breaker-open') || recentAutoReissues(row, now).length >= maxAutomaticPerDay;
}

/** Returns undefined if the renewal may go ahead. */
export function whyNoRenewal(row: Row, order: Order): Result | undefined {
  const account = row.name;
  if (row.handled.includes(requestId(order))) {
    const reason = `This renewal was already dealt with. The ledger has the account as ${row.status} now.`;
    return { account, outcome: 'duplicate', reason, isUndone: row.status !== 'active' || undefined };
  }
  if (hasCondition(row, 'leaving')) return leaving(row);
  if (row.status === 'active') return undefined;
  const cure = `Run \`noon-lockdown ${row.status === 'locked' ? 'reissue' : 'lock'} ${account}\`.`;
  return failed(
    account,
    new Problem('locked', `The account is ${row.status}, and a renewal never unlocks`, cure),
  );
}
