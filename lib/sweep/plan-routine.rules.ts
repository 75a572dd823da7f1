// Routine work comes in one batch a day, so that it takes one message, and one restart of a service.
import type { Facts } from '../ledger/facts.rules.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { levelOf } from '../ledger/severity.rules.ts';
import { findCondition } from '../ledger/transitions/conditions.ts';
import { failureOfStep, newsOf, reminderOf, type Step } from './step.rules.ts';

export interface SweepPlan {
  /** `facts.row` includes what was just gathered. The steps stop if the stored row has changed since. */
  facts: Facts;
  steps: Step[];
}

/** The removal of an old key, or a seller's joining, asks nothing of anyone. It stays in its outbox until the next routine message. */
export function canWait(entry: Entry): boolean {
  const { action, result } = entry;
  const isJoining = action === 'add' && !result.possibleOrphan && !('restart' in result);
  return (
    (result.step === 'retire' || isJoining) && result.outcome !== 'failed' && levelOf([entry]) === 'info'
  );
}

/** A renewal that keeps failing must not start a batch at every sweep. */
function hasFirstTry({ facts: { row }, steps }: SweepPlan, isEarly: boolean): boolean {
  const isPlanned = steps.some((step) => step.kind === 'renew' && Boolean(step.isEarly) === isEarly);
  return isPlanned && findCondition(row, failureOfStep('renew'))?.toldAt === undefined;
}

function isRepeatedReminder({ row, name, now }: Facts, step: Step): boolean {
  if (step.kind !== 'remind' || findCondition(row, step.condition)?.toldAt === undefined) return false;
  return levelOf([newsOf(reminderOf(name, step), now)]) === 'info';
}

/** When a routine message may go. `now` is for a person's sweep. */
export type RoutineMessage = 'now' | 'due' | 'sent-today';

/**
 * A key that is due takes along all that come due within a day, so the next batch is a day away or more. The routine
 * message goes with a batch, or else once a day.
 */
export function inBatches(
  plans: SweepPlan[],
  message: RoutineMessage,
): { plans: SweepPlan[]; tellsRoutine: boolean } {
  const isBatch = plans.some((plan) => hasFirstTry(plan, false));
  const isBatchNear = plans.some((plan) => hasFirstTry(plan, true));
  const tellsRoutine = message === 'now' || isBatch || (message === 'due' && !isBatchNear);
  const isTaken = (facts: Facts, step: Step): boolean =>
    step.kind === 'renew' ? isBatch || !step.isEarly : tellsRoutine || !isRepeatedReminder(facts, step);
  return {
    plans: plans.map(({ facts, steps }) => ({ facts, steps: steps.filter((step) => isTaken(facts, step)) })),
    tellsRoutine,
  };
}
