import { isDueToTell } from '../ledger/conditions.rules.ts';
import type { Failed } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { severityIn, type Severity } from '../ledger/severity.rules.ts';
import { findCondition } from '../ledger/transitions/conditions.ts';
import { DAY, isoTime } from '../util/time.ts';
import { failureOfStep, newsOf, workOf, type Step } from './step.rules.ts';

export interface SweepFailure {
  result: Failed;
  /** How urgently people hear of it. Undefined if they have heard today, and it has got no worse. */
  tellAs: Severity | undefined;
}

/** Every sweep tries a failed step again, so a failure is told once a day, and at once when it gets worse. */
export function judgeFailure(row: Row, step: Step, failure: Failed, now: number): SweepFailure {
  const id = failureOfStep(workOf(step));
  const { since = now } = findCondition(row, id) ?? {};
  const result = { ...failure };
  if (failure.retryable && now - since >= DAY) result.isLasting = true;
  if (workOf(step) === 'renew' && row.key?.expiresAt !== undefined && !row.key.revoked)
    result.keyExpiresAt = isoTime(row.key.expiresAt);

  const severity = severityIn(newsOf(result, now));
  // A key that may be left at Noon, or that the responder has lost, is always told.
  const hasEvidence = Boolean(failure.possibleOrphan ?? failure.responder);
  return { result, tellAs: hasEvidence || isDueToTell(row, id, now, severity) ? severity : undefined };
}
