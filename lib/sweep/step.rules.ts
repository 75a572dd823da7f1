import type { Condition, ConditionId } from '../ledger/condition-schema.ts';
import { isDueToTell, type Fault, type Standing } from '../ledger/conditions.rules.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import type { Explained, Result } from '../ledger/report.ts';
import type { KnownKey } from '../ledger/row-schema.ts';
import type { News } from '../ledger/severity.rules.ts';
import { DAY, HOUR } from '../util/time.ts';

export type Step = { reason: string } & (
  | { kind: 'end-access'; incident: Incident }
  | { kind: 'tell' | 'resume' | 'settle' | 'empty' }
  | { kind: 'note-lockdown'; cure?: string; needsPerson: boolean }
  | { kind: 'renew'; neededBy: number; isEarly?: boolean; backOffMs: number }
  | { kind: 'retire'; keyId: string; isExpired: boolean }
  | { kind: 'adopt'; key: KnownKey; shouldTell: boolean; oldKeyGoesAt?: number }
  | ({ kind: 'remind' } & Reminder)
);

interface Reminder extends Pick<Explained, 'check' | 'keyExpiresAt'> {
  condition: ConditionId & Pick<Condition, 'words'>;
  cure: string;
  needsPerson?: boolean;
}

/** A failed clean-up counts as a failed renewal. */
export const workOf = ({ kind }: Step): Step['kind'] => (kind === 'settle' ? 'renew' : kind);

export const failureOfStep = (work: Step['kind']): ConditionId => ({ type: 'step-failing', subject: work });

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
  conditions: Standing[];
  faults: Fault[];
  /** Whether some managed secret holds the key, or might. */
  isInUse(keyId: string): boolean;
}

/** The step that tells people of a condition, unless they have heard of it lately. */
export function remind({ row, now }: Facts, reminder: Reminder & { reason: string }): Step[] {
  return isDueToTell(row, reminder.condition, now) ? [{ kind: 'remind', ...reminder }] : [];
}

/** For a step that has failed in a way that an early retry will not mend. */
export function backOffOf(step: Step): number {
  if (step.kind === 'renew') return step.backOffMs;
  return step.kind === 'retire' ? DAY : 6 * HOUR;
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
