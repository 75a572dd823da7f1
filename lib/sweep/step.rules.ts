import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import type { Explained, Result } from '../ledger/report.ts';
import type { Fault, KnownKey, Row } from '../ledger/row-schema.ts';
import type { News } from '../ledger/severity.rules.ts';
import { isReminderDue } from '../ledger/transitions/reminders.ts';
import type { Policy } from '../policy/policy.ts';
import type { ErrorCode } from '../util/error-codes.ts';
import { DAY } from '../util/time.ts';

export type Step = { reason: string } & (
  | { kind: 'end-access'; incident: Incident }
  | { kind: 'tell' | 'resume' | 'settle' | 'empty' }
  | { kind: 'note-lockdown'; cure?: string; needsPerson: boolean }
  | { kind: 'renew'; neededBy: number; isEarly?: boolean }
  | { kind: 'retire'; keyId: string; isExpired: boolean }
  | { kind: 'adopt'; key: KnownKey; shouldTell: boolean; oldKeyGoesAt?: number }
  | ({ kind: 'remind' } & Reminder)
);

interface Reminder extends Pick<Explained, 'check' | 'keyExpiresAt'> {
  topic: string;
  /** What `topic` begins with, where that goes on to name a severity. */
  subject?: string;
  cure: string;
  needsPerson?: boolean;
}

/** Settling ends a renewal, so the two fail as one. */
export const workOf = ({ kind }: Step): Step['kind'] => (kind === 'settle' ? 'renew' : kind);

export function reminderOf(account: string, step: Reminder & { reason: string }): Explained {
  const { needsPerson, reason, check, cure, keyExpiresAt } = step;
  return {
    account,
    step: 'remind',
    reason,
    outcome: needsPerson ? 'held' : 'reminded',
    check,
    cure,
    keyExpiresAt,
  };
}

/** A sweep's result, as the table of severities takes it. */
export const newsOf = (result: Result, at: number): News => ({
  action: 'sweep',
  incident: { id: '', source: '' },
  result,
  at,
});

/** All that the plan for one account or responder may depend on. */
export interface PlanInput extends Facts {
  policy: Policy;
  faults: Fault[];
  /** Whether some managed secret holds the key, or might. */
  isInUse(keyId: string): boolean;
}

export function isDue({ row, now }: { row: Row; now: number }, topic: string, everyMs = DAY): boolean {
  return isReminderDue(row, topic, now, everyMs);
}

export function remindDaily(
  input: PlanInput,
  topic: string,
  reason: string,
  cure: string,
  check?: ErrorCode,
): Step[] {
  return isDue(input, topic) ? [{ kind: 'remind', topic, reason, cure, check }] : [];
}

/** Exponential back-off: each wait equals the time from `start` to `last`, kept between `leastMs` and `mostMs`. */
export function isDueAgain(
  start: number,
  last: number,
  now: number,
  leastMs: number,
  mostMs: number,
): boolean {
  return now - last >= Math.min(Math.max(last - start, leastMs), mostMs);
}
