import { withAdopted, type KnownKey } from '../../core/row.ts';
import { count } from '../../core/text.ts';
import { DAY, HOUR, MINUTE, readableTime } from '../../core/time.ts';
import { canIssue, enrollCommand, knownKey, type Slot } from '../keys/slot.ts';
import { isDue, remindDaily, type Situation, type Step } from './step.ts';

const STALE_READ_MS = 5 * MINUTE;

function adoption({ row, slot }: Situation, key: KnownKey): Step {
  const found = row.key
    ? `Someone put the key ${key.id} into ${slot?.secret} by hand.${row.key.revoked ? '' : ` The key ${row.key.id} is left in place: delete it in the portal once nothing uses it.`}`
    : `The key ${key.id} is seen for the first time.`;
  const age = key.ageUnknown ? ' It has no issued_at, so its age is unknown and counts from now.' : '';
  return { kind: 'adopt', key, reason: found + age, isNews: Boolean(row.key ?? key.ageUnknown) };
}

function retirements(situation: Situation, current: KnownKey): Step[] {
  const { row, now, slot } = situation;
  if (!isDue(situation, 'retire')) return [];
  return row.formerKeys.flatMap(({ id, removeAt = Infinity, expiresAt = Infinity }): Step[] => {
    const isExpired = expiresAt <= now;
    if (!isExpired && (removeAt > now || (current.expiresAt ?? Infinity) <= now)) return [];
    if (situation.isHeld(id)) {
      const reason = `The replaced key ${id} is kept, since a managed secret holds it or cannot be read.`;
      return remindDaily(
        situation,
        'kept',
        reason,
        `Give that secret a key of its own, apart from ${slot?.secret}.`,
      );
    }
    const reason = isExpired
      ? `The key ${id} has expired.`
      : `The key ${id} was replaced, and its overlap is over.`;
    return [{ kind: 'retire', keyId: id, isExpired, reason }];
  });
}

/** Early enough for the overlap, yet not so early that a short-lived key is renewed at once. */
function renewalLeadMs({ policy }: Situation, slot: Slot): number {
  const { overlapHours, everyHours, renewBeforeExpiryDays } = policy.sweep;
  const lifetimeMs = (slot.expiresAfterDays ?? Infinity) * DAY;
  const afterRotationMs = lifetimeMs - (slot.rotateAfterDays ?? 0) * DAY;
  return Math.max(
    (overlapHours + everyHours) * HOUR,
    Math.min(renewBeforeExpiryDays * DAY, lifetimeMs / 3, afterRotationMs),
  );
}

function renewal(situation: Situation, slot: Slot, key: KnownKey): Step[] {
  const { now } = situation;
  const { expiresAt = Infinity } = key;
  const isNearExpiry = expiresAt - now <= renewalLeadMs(situation, slot);
  const isOld = now - key.since >= (slot.rotateAfterDays ?? Infinity) * DAY;
  if (!isNearExpiry && !isOld) return [];
  const reason = isNearExpiry
    ? `The key ${key.id} ${expiresAt > now ? 'expires' : 'expired'} at ${readableTime(expiresAt)}.`
    : `The key ${key.id} is ${count(Math.floor((now - key.since) / DAY), 'day')} old.`;
  if (!canIssue(slot)) {
    const cure = `Give the account allowedIps, or make a key in the portal and run ${enrollCommand(slot)}.`;
    return remindDaily(situation, 'expiry', `${reason} It cannot be renewed without allowedIps.`, cure);
  }
  // After a refusal or a lost create, hourly tries would only repeat the message or fill the quota.
  return isDue(situation, 'renew', isNearExpiry ? 6 * HOUR : DAY)
    ? [{ kind: 'renew', reason, neededBy: expiresAt }]
    : [];
}

/** The routine steps for a secret whose account is not locked. */
export function planKeys(situation: Situation, slot: Slot): Step[] {
  const { row, secret, now } = situation;
  if (!secret?.key) {
    const { error = 'The secret was not read', cure = '' } = secret?.failure ?? {};
    return remindDaily(situation, 'secret', `${error}. Its key is not looked after.`, cure);
  }
  const { replaced } = row.key ?? {};
  if (replaced?.id === secret.key.keyId && now - replaced.at < STALE_READ_MS) return [];
  const isKnown = row.key?.id === secret.key.keyId;
  const adopted = isKnown ? row : withAdopted(row, knownKey(secret.key, now));
  const { key } = adopted;
  // A responder whose key is revoked is the heartbeat's to report.
  if (!key || key.revoked) return [];
  const after = { ...situation, row: adopted };
  // Retiring comes first, since it may free the quota that a renewal needs.
  return [
    ...(isKnown ? [] : [adoption(situation, key)]),
    ...retirements(after, key),
    ...renewal(after, slot, key),
  ];
}
