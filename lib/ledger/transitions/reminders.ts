// Limits a reminder to once per period for each topic.
import { DAY } from '../../util/time.ts';
import type { BaseRow } from '../row-schema.ts';
import { levelOf, severityOf, type News } from '../severity.rules.ts';

export function isReminderDue(row: BaseRow, topic: string, now: number, everyMs = DAY): boolean {
  return now - (row.remindedAt[topic] ?? -Infinity) >= everyMs;
}

/** When people were told that the key in use will be replaced for its lack of limits. */
export const REPLACEMENT_NOTICE = 'unrestricted';

/** When people were told of this `revokeAfter`. */
export const endingTopic = (revokeAt: number): string => `ending ${revokeAt}`;

export const FAILED = 'failed ';

/** The topics of a sweep's step begin so, for as long as it keeps failing. */
export const failureTopic = (step: string): string => `${FAILED}${step} `;

/** A topic of its own for each severity, so that what gets worse is told at once. */
export const topicAtSeverity = (start: string, news: News): string => start + severityOf(levelOf([news]));

export const hasCriticalFailure = (row: BaseRow): boolean =>
  Object.keys(row.remindedAt).some((topic) => topic.startsWith(FAILED) && topic.endsWith(' critical'));

export const hasReminder = (row: BaseRow, start: string): boolean =>
  Object.keys(row.remindedAt).some((topic) => topic.startsWith(start));

export function withReminded<R extends BaseRow>(row: R, topic: string, now: number): R {
  return { ...row, remindedAt: { ...row.remindedAt, [topic]: now } };
}

/** Without `isOver`, it forgets every topic. */
export function withoutReminders<R extends BaseRow>(
  row: R,
  isOver: (topic: string) => boolean = () => true,
): R {
  const kept = Object.entries(row.remindedAt).filter(([topic]) => !isOver(topic));
  return kept.length === Object.keys(row.remindedAt).length
    ? row
    : { ...row, remindedAt: Object.fromEntries(kept) };
}
