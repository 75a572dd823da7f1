import type { Failed } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { failureTopic, isReminderDue, topicAtSeverity } from '../ledger/transitions/reminders.ts';
import { DAY, isoTime } from '../util/time.ts';
import { newsOf, workOf, type Step } from './step.rules.ts';

export interface SweepFailure {
  result: Failed;
  /** To note once it is told. Undefined if it has been told today, and has got no worse. */
  reminder: string | undefined;
}

/** Every sweep tries a failed step again, so a failure is told once a day, and at once when it gets worse. */
export function judgeFailure(row: Row, step: Step, failure: Failed, now: number): SweepFailure {
  const topic = failureTopic(workOf(step));
  const isLasting =
    failure.retryable &&
    Object.entries(row.remindedAt).some(([told, at]) => told.startsWith(topic) && now - at >= DAY);
  const endsAt = workOf(step) === 'renew' && !row.key?.revoked ? row.key?.expiresAt : undefined;
  const result = {
    ...failure,
    isLasting: isLasting || undefined,
    keyExpiresAt: endsAt === undefined ? undefined : isoTime(endsAt),
  };
  const reminder = topicAtSeverity(topic, newsOf(result, now));
  // A key that may be left at Noon, or that the responder has lost, is always told.
  const hasEvidence = Boolean(failure.possibleOrphan ?? failure.responder);
  return { result, reminder: hasEvidence || isReminderDue(row, reminder, now) ? reminder : undefined };
}
