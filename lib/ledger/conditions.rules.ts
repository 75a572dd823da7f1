// The one table of what can be wrong. `status`, `doctor`, a dry run, the sweep and the pager all read it.
import type { ErrorCode } from '../util/error-codes.ts';
import { keysOf } from '../util/lists.ts';
import { Problem } from '../util/problem.ts';
import { DAY, HOUR, MINUTE } from '../util/time.ts';
import * as check from './checks.rules.ts';
import { lastFound, type Check } from './checks.rules.ts';
import type { ConditionId, ConditionType, Words } from './condition-schema.ts';
import type { Facts } from './facts.rules.ts';
import * as notice from './notices.rules.ts';
import type { BaseRow, Row } from './row-schema.ts';
import { hasLeakedKey, isKeptEmpty } from './row.ts';
import { isAtLeast, type Severity } from './severity.rules.ts';
import { conditionsOfType, findCondition, isCoveredBy } from './transitions/conditions.ts';

/** `critical` wakes a person, `broken` fails `doctor`, and a `warning` is shown there. A `notice` is only told. */
export type ConditionLevel = 'critical' | 'broken' | 'warning' | 'notice';

interface ConditionKind {
  level: ConditionLevel;
  /**
   * `check`: the sweep ends it once `find` finds nothing. `success`: the work that failed ends it.
   * The others are events in the account's life.
   */
  endsWith: 'check' | 'success' | 'unlock' | 'containment' | 'dismissal' | 'responder-key';
  /** Gives its words and its cure while it stands. Without this, whoever raises it has the words. */
  find?: Check;
  /** `find` needs the secret, so whoever has not read that gets what the last sweep found. */
  needsSecret?: true;
  /** While it stands, the sweep does no work on keys. With `all`, nor does anything empty the account or give it a key. */
  stops?: 'routine' | 'all';
  /** `doctor` lists it among the open incidents, and not among the faults. */
  isIncident?: true;
  /** Whether the sweep tells people of it. By default: if the account is active, or the level is `critical`. */
  reminds?: (facts: Facts) => boolean;
  /** How long until people are told again. A day by default. */
  repeatMs?: number;
}

const never = (): boolean => false;
const always = (): boolean => true;

const INCIDENT = { level: 'critical', isIncident: true, reminds: never } as const;
const CRITICAL = { level: 'critical', endsWith: 'check', stops: 'routine' } as const;
const OF_IDENTITY = { ...CRITICAL, stops: 'all' } as const;
const BROKEN_SECRET = { level: 'broken', endsWith: 'check', needsSecret: true } as const;
const WARNING = { level: 'warning', endsWith: 'check' } as const;
const REMINDER = { level: 'notice', endsWith: 'check', reminds: always } as const;
const FAILING = { level: 'notice', endsWith: 'success' } as const;

/** In the order in which they are shown and told. */
const CONDITIONS: Record<ConditionType, ConditionKind> = {
  uncontained: { ...INCIDENT, endsWith: 'containment', find: check.uncontained },
  'needs-person': { ...INCIDENT, endsWith: 'unlock', find: check.needsPerson },
  'end-held': { ...INCIDENT, endsWith: 'check', find: check.endHeld },
  'step-failing': { ...INCIDENT, endsWith: 'success', find: check.stepFailing },

  locked: { ...REMINDER, endsWith: 'unlock', find: notice.stillLocked },
  'key-by-hand': { ...REMINDER, find: notice.keyByHand },
  'alarm-red': { ...REMINDER, find: notice.alarmRed, reminds: ({ redAlarms }) => redAlarms !== undefined },

  'damaged-row': { ...CRITICAL, find: check.damagedRow },
  'wrong-account': { ...OF_IDENTITY, find: check.keyOfAnotherAccount },
  'identifier-changed': { ...OF_IDENTITY, find: check.lockedAsAnotherAccount },
  'two-names': { ...OF_IDENTITY, find: check.twoNames },
  'unconfirmed-member': { ...OF_IDENTITY, find: check.unconfirmedMember },
  'member-outside-group': { ...CRITICAL, find: check.memberOutsideGroup },
  // Nothing is known to be wrong, so only `doctor` and `status` show it.
  'unplaced-key': { ...WARNING, find: check.keyOfUnknownAccount, reminds: never },
  'dead-key': {
    ...CRITICAL,
    find: check.deadKeyInSecret,
    // Whoever has just unlocked the account gets an hour to make it a key.
    reminds: ({ row, now }) => !row.key?.revoked || now - (row.unlockedAt ?? 0) >= HOUR,
  },
  'wrong-label': { ...CRITICAL, needsSecret: true, find: check.revokedLabelOnWorkingKey },
  'unreadable-secret': {
    ...BROKEN_SECRET,
    find: check.unreadableSecret,
    // A locked account is not emptied again while its secret cannot be read.
    reminds: ({ row, secret, policy }) =>
      row.status === 'active' || (secret?.failure?.code === 'secrets-failed' && isKeptEmpty(policy, row)),
  },
  'two-keys': { ...BROKEN_SECRET, find: check.secondKey },
  'shared-key': { ...BROKEN_SECRET, find: check.sharedWithResponder },
  // The heartbeat tells of this one.
  'leaked-key': { ...CRITICAL, find: check.leakedKey, reminds: never },
  'suspect-key': { ...WARNING, find: check.suspectKey, reminds: never },
  'old-addresses': {
    ...WARNING,
    find: check.addressesDiffer,
    // With `rotateAfterDays`, the sweep renews the key instead.
    reminds: ({ managed }) => managed?.rotateAfterDays === undefined,
  },
  // Told once, with the date on which the sweep will replace the key.
  'unrestricted-key': { ...WARNING, find: check.unrestrictedKey, reminds: never, repeatMs: Infinity },
  // It pages, but renewals go on. Each sign is told as it comes, so a reminder waits for a day.
  'intruder-sign': {
    level: 'warning',
    endsWith: 'dismissal',
    find: check.signsOfIntruder,
    reminds: ({ row, now }) => conditionsOfType(row, 'intruder-sign').some(({ since }) => now - since >= DAY),
  },

  'possible-orphans': { ...REMINDER, find: notice.possibleOrphans },
  leaving: { ...REMINDER, endsWith: 'unlock', find: notice.unfinishedRemoval },
  'access-ending': { ...REMINDER, find: notice.accessEnding, repeatMs: Infinity },

  'breaker-open': { level: 'notice', endsWith: 'unlock' },
  // Only a person's unlock.
  'secret-exposed': { level: 'notice', endsWith: 'unlock' },
  'repeat-ignored': { level: 'notice', endsWith: 'success' },
  'key-kept': FAILING,
  'unsent-messages': FAILING,

  'responder-down': { level: 'critical', endsWith: 'responder-key' },
  'login-failing': { ...FAILING, level: 'critical', repeatMs: 6 * HOUR },
  'role-lost': { ...FAILING, level: 'critical', repeatMs: 6 * HOUR },
  'role-tested': FAILING,
  'no-first-key': FAILING,

  'channel-down': FAILING,
  'ecs-failing': FAILING,
  'restart-failing': FAILING,
  'strangers-read': FAILING,
};

/** A type of a later release is kept in the row, and nothing here acts on it. */
export const kindOf = ({ type }: ConditionId): ConditionKind => CONDITIONS[type] ?? FAILING;

/** A condition that stands, with its words. */
export interface Standing extends ConditionId, Words {
  level: ConditionLevel;
}

const TYPES = keysOf(CONDITIONS);

export function standingConditions(facts: Facts): Standing[] {
  const hasReadSecret = facts.secret !== undefined || !facts.managed;
  return TYPES.flatMap((type) => {
    const { level, find, needsSecret } = CONDITIONS[type];
    const found = needsSecret && !hasReadSecret ? lastFound(facts.row, type) : find?.(facts);
    return found ? { type, level, ...found } : [];
  });
}

/** A condition that `status` and `doctor` show. */
export interface Fault extends Standing {
  code: ErrorCode;
}

const isShown = (standing: Standing): standing is Fault => standing.level !== 'notice';

export const faultsAmong = (all: Standing[]): Fault[] =>
  all.filter(isShown).filter((one) => !kindOf(one).isIncident);

export const faultsOf = (facts: Facts): Fault[] => faultsAmong(standingConditions(facts));

export function openIncidentsOf(facts: Facts): Fault[] {
  return standingConditions(facts)
    .filter(isShown)
    .filter((one) => kindOf(one).isIncident);
}

export function refuseWrongAccount(facts: Facts): void {
  const fault = faultsOf(facts).find((one) => kindOf(one).stops === 'all');
  if (fault) throw new Problem(fault.code, fault.message, fault.cure);
}

/** People hear of a condition once in its period, and at once if it has got worse. */
export function isDueToTell(
  row: BaseRow,
  id: ConditionId,
  now: number,
  severity: Severity = 'info',
): boolean {
  const { toldAt, toldAs = 'info' } = findCondition(row, id) ?? {};
  if (toldAt === undefined || !isAtLeast(toldAs, severity)) return true;
  return now - toldAt >= (kindOf(id).repeatMs ?? DAY);
}

export function isRetryTime(row: BaseRow, id: ConditionId, now: number): boolean {
  return (findCondition(row, id)?.retryAt ?? 0) <= now;
}

/** `active` is not enough, since the ledger may have missed the lockdown. It takes an unlock after that. */
const isUnlockedSince = (row: Row, at: number): boolean =>
  row.status === 'active' && (row.unlockedAt ?? 0) >= at;

/**
 * Whether a condition that people heard of at that time is over, which ends its page. The ledger may have missed its
 * beginning, so an event ends it only if the row shows that event.
 */
export function hasEnded(row: Row, id: ConditionId, at: number): boolean {
  switch (kindOf(id).endsWith) {
    case 'check':
    case 'success':
      return !row.conditions.some((condition) => isCoveredBy(id, condition));
    case 'unlock':
      return isUnlockedSince(row, at);
    case 'containment': {
      const isEmptied = row.status === 'locked' && (row.confirmedAt ?? 0) >= at;
      return !hasLeakedKey(row) && (isEmptied || isUnlockedSince(row, at));
    }
    case 'dismissal': {
      // The time comes from a laptop's clock, which may be ahead.
      const dismissedAt = Math.max(row.latest.dismiss?.at ?? 0, row.removedAt ?? 0);
      return dismissedAt >= at && conditionsOfType(row, id.type).every(({ since }) => since < at);
    }
    case 'responder-key': {
      // Another run may have made the key just before.
      const { key, unlockedAt = 0 } = row;
      if (!key || key.revoked) return false;
      return Math.max(key.since + MINUTE, key.workedAt ?? 0, unlockedAt) >= at;
    }
  }
}
