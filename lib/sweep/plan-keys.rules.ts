import { isDueToTell, isRetryTime, type Fault } from '../ledger/conditions.rules.ts';
import { isStaleRead, needsLogin } from '../ledger/facts.rules.ts';
import { isOurs } from '../ledger/known-keys.rules.ts';
import type { KnownKey } from '../ledger/row-schema.ts';
import { isKeyInUseLeaked } from '../ledger/row.ts';
import { severityIn } from '../ledger/severity.rules.ts';
import { findCondition } from '../ledger/transitions/conditions.ts';
import { withCurrentKey } from '../ledger/transitions/keys.ts';
import { canIssue, enrollCommand, type ManagedSecret } from '../policy/managed-secret.ts';
import { servicesOf } from '../policy/policy.ts';
import { count, listNames } from '../util/text.ts';
import { DAY, HOUR, isoTime, readableTime } from '../util/time.ts';
import {
  failureOfStep,
  newsOf,
  remind,
  reminderOf,
  workOf,
  type PlanInput,
  type Step,
} from './step.rules.ts';

/** For a responder's key that we made, unless the policy says otherwise. */
const RESPONDER_RENEWAL_DAYS = 30;
/** The application may never have had to take up a new key, so people hear this long before it must. */
export const NOTICE_DAYS = 7;

function adoption({ row, managed, secret, policy, now }: PlanInput, key: KnownKey): Step {
  const isProven = secret?.login?.outcome === 'works';
  const advice = isProven
    ? 'delete it in the portal once nothing uses it.'
    : 'we could not try the new one, so keep it until you have seen the application work.';
  const isLeaked = isKeyInUseLeaked(row);
  const oldKeyGoesAt = isLeaked && isProven ? now + policy.sweep.overlapHours * HOUR : undefined;
  const isRemoved = isLeaked && (isProven || !managed?.account);
  const fate = isRemoved
    ? `was to be revoked, and is removed ${managed?.account ? 'after the overlap' : 'next'}.`
    : `${isLeaked ? 'was to be revoked, but ' : ''}is left in place: ${advice}`;
  const displaced = row.key && !row.key.revoked ? ` The key ${row.key.id} ${fate}` : '';
  const found = row.key
    ? `Someone put the key ${key.id} into ${managed?.secret} by hand.${displaced}`
    : `The key ${key.id} is seen for the first time.`;
  const age = key.ageUnknown ? ' It has no issued_at, so its age is unknown and counts from now.' : '';
  return {
    kind: 'adopt',
    key,
    reason: found + age,
    shouldTell: Boolean(row.key ?? key.ageUnknown),
    oldKeyGoesAt,
  };
}

function retirements(input: PlanInput, current: KnownKey): Step[] {
  const { row, now, managed } = input;
  if (!isRetryTime(row, failureOfStep('retire'), now)) return [];
  const done = input.rolledOut?.keyId === current.id ? input.rolledOut.services : [];
  const awaited = servicesOf(input.account).filter((service) => !done.includes(service));
  const restarted = done.length > 0 ? ` ${listNames(done)} has restarted with the new one.` : '';
  return row.formerKeys.flatMap(({ id, removal, removeAt = Infinity, expiresAt = Infinity }): Step[] => {
    const isExpired = expiresAt <= now;
    if (!isExpired && (removeAt > now || (current.expiresAt ?? Infinity) <= now)) return [];
    if (input.isInUse(id)) {
      const reason = `The replaced key ${id} is kept, since a managed secret holds it or cannot be read.`;
      const cure = `Give that secret a key of its own, apart from ${managed?.secret}.`;
      return remind(input, { condition: { type: 'key-kept', subject: 'secret' }, reason, cure });
    }
    // A key whose removal has begun is known not to be in use.
    if (!isExpired && !removal && awaited.length > 0) {
      const reason = `The replaced key ${id} is kept, since ${listNames(awaited)} has not completed a restart with the new one.`;
      const cure = 'Run `noon-lockdown doctor`, and look at the service in ECS.';
      return remind(input, { condition: { type: 'key-kept', subject: 'restart' }, reason, cure });
    }
    const reason = isExpired
      ? `The key ${id} has expired.`
      : `The key ${id} was replaced, and its overlap is over.${restarted}`;
    return [{ kind: 'retire', keyId: id, isExpired, reason }];
  });
}

/** Early enough for the overlap, yet not so early that a short-lived key is renewed at once. */
function renewalLeadMs({ policy }: PlanInput, managed: ManagedSecret): number {
  const { overlapHours, everyHours, renewBeforeExpiryDays } = policy.sweep;
  const lifetimeMs = (managed.expiresAfterDays ?? Infinity) * DAY;
  const afterRotationMs = lifetimeMs - (managed.rotateAfterDays ?? 0) * DAY;
  return Math.max(
    (overlapHours + everyHours) * HOUR,
    Math.min(renewBeforeExpiryDays * DAY, lifetimeMs / 3, afterRotationMs),
  );
}

const timeToRenew = (input: PlanInput, managed: ManagedSecret, { expiresAt = Infinity }: KnownKey): number =>
  expiresAt - renewalLeadMs(input, managed);

function describeExpiry({ id, expiresAt = 0 }: KnownKey, now: number): string {
  return `The key ${id} ${expiresAt > now ? 'expires' : 'expired'} at ${readableTime(expiresAt)}.`;
}

function timeOfOldAge(managed: ManagedSecret, key: KnownKey): number {
  const usualDays = !managed.account && isOurs(key) ? RESPONDER_RENEWAL_DAYS : Infinity;
  return key.since + (managed.rotateAfterDays ?? usualDays) * DAY;
}

/** A policy with renewal or expiry says that the application takes up new keys. */
export const replacesKeys = (terms: Pick<ManagedSecret, 'rotateAfterDays' | 'expiresAfterDays'>): boolean =>
  (terms.rotateAfterDays ?? terms.expiresAfterDays) !== undefined;

function lackingLimits({ faults }: PlanInput, managed: ManagedSecret): Fault | undefined {
  return replacesKeys(managed) ? faults.find(({ code }) => code === 'unrestricted-key') : undefined;
}

/** A key that is renewed for its age before the notice is over needs none. */
function noticeOfReplacement(input: PlanInput, managed: ManagedSecret, key: KnownKey): Step[] {
  const fault = lackingLimits(input, managed);
  const dueAt = input.now + NOTICE_DAYS * DAY;
  const isHandedIn = key.id === input.account?.member?.firstKeyId;
  if (!fault || isHandedIn || timeOfOldAge(managed, key) <= dueAt) return [];
  const reason = `${fault.message}. The sweep replaces it at about ${readableTime(dueAt)}.`;
  const cure = `See that the application takes up new keys by then (\`noon-lockdown manual applications\`). To replace it now, run \`noon-lockdown renew ${managed.name}\`.`;
  return remind(input, { condition: { type: fault.type }, check: fault.code, reason, cure });
}

/** A key that comes due within a day is planned too, as `isEarly`, in case there is a batch for it to join. */
function renewal(input: PlanInput, managed: ManagedSecret, key: KnownKey): Step[] {
  const { now } = input;
  const endsSoonAt = timeToRenew(input, managed, key);
  const lacking = lackingLimits(input, managed);
  const { toldAt = Infinity } = (lacking && findCondition(input.row, lacking)) ?? {};
  const noticeEndsAt = toldAt + NOTICE_DAYS * DAY;
  // Only with `rotateAfterDays` is the application known to cope with a new key.
  const moved = managed.rotateAfterDays
    ? input.faults.find(({ type }) => type === 'old-addresses')
    : undefined;
  const isHandedIn = key.id === input.account?.member?.firstKeyId;
  const waitMs =
    moved || isHandedIn ? 0 : Math.min(endsSoonAt, timeOfOldAge(managed, key), noticeEndsAt) - now;
  // A key that is not half-way to its renewal is too young for a batch.
  if (!canIssue(managed) || waitMs > Math.min(DAY, Math.max(0, now - key.since))) return [];
  if (!isRetryTime(input.row, failureOfStep('renew'), now)) return [];

  // After a refusal or a lost create, hourly retries would only repeat the message or fill the key quota.
  const backOffMs = Math.min(Math.max(endsSoonAt - now, 6 * HOUR), DAY);
  const step = { kind: 'renew', neededBy: key.expiresAt ?? Infinity, backOffMs } as const;
  if (waitMs > 0)
    return [
      { ...step, isEarly: true, reason: `The key ${key.id} comes due within a day, and others are due now.` },
    ];
  if (isHandedIn) return [{ ...step, reason: `The key ${key.id} is still the one that it joined with.` }];

  const age = `The key ${key.id} is ${count(Math.floor((now - key.since) / DAY), 'day')} old.`;
  if (endsSoonAt <= now) return [{ ...step, reason: describeExpiry(key, now) }];
  const fault = moved ?? (noticeEndsAt <= now ? lacking : undefined);
  return [{ ...step, reason: fault ? `${fault.message}.` : age }];
}

/** The application's key, if it should have been renewed by now because of its expiry. */
export function keyRunningOut(input: PlanInput): KnownKey | undefined {
  const { row, managed, account, now } = input;
  const key = row.inSecret ?? row.key;
  if (!managed || !key || key.revoked || row.status !== 'active') return undefined;
  const isNeeded = (key.expiresAt ?? Infinity) < (account?.revokeAt ?? Infinity);
  return isNeeded && timeToRenew(input, managed, key) <= now ? key : undefined;
}

/** For a key that nothing in `steps` will replace. It shares its condition with a failed renewal, so only one is told. */
export function reminderOfExpiry(input: PlanInput, steps: Step[]): Step[] {
  const { managed, now, name } = input;
  const key = keyRunningOut(input);
  if (!managed || !key?.expiresAt || steps.some((step) => workOf(step) === 'renew')) return [];
  const [why, cure] = canIssue(managed)
    ? [
        'Its renewal has failed, or is held up.',
        `Mend the cause, which \`noon-lockdown history ${name}\` shows, and run \`noon-lockdown ${managed.account ? `renew ${name}` : 'sweep'}\`. Or make a key in the portal and run ${enrollCommand(managed)}.`,
      ]
    : [
        'It cannot be renewed without allowedIps.',
        `Give the account allowedIps, or make a key in the portal and run ${enrollCommand(managed)}.`,
      ];
  const reason = `${describeExpiry(key, now)} ${why}`;
  const step = {
    kind: 'remind',
    condition: failureOfStep('renew'),
    check: 'key-expiring',
    keyExpiresAt: isoTime(key.expiresAt),
    reason,
    cure,
  } as const;
  const severity = severityIn(newsOf(reminderOf(name, step), now));
  return isDueToTell(input.row, step.condition, now, severity) ? [step] : [];
}

/** The routine steps for a secret whose account is not locked. */
export function planKeys(input: PlanInput, managed: ManagedSecret): Step[] {
  const { row, secret } = input;
  if (!secret?.key || isStaleRead(input)) return [];
  const { inSecret } = row;
  // Do not adopt a replacement key until the login that it needs has been tried.
  if (inSecret && (row.key ?? row.unlockedAt) && !secret.login && needsLogin(input)) return [];
  const after = { ...input, row: inSecret ? withCurrentKey(row, inSecret) : row };
  const { key } = after.row;
  if (!key || key.revoked) return [];
  const renewing = renewal(after, managed, key);
  // Retiring comes first, since it may free the quota that a renewal needs.
  return [
    ...(inSecret ? [adoption(input, inSecret)] : []),
    ...retirements(after, key),
    ...(renewing.length > 0 ? renewing : noticeOfReplacement(after, managed, key)),
  ];
}
