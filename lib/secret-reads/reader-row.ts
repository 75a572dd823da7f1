import * as z from 'zod/mini';
import { fingerprint } from '../ledger/incident.ts';
import { baseRowFields } from '../ledger/row-schema.ts';
import { withSeen } from '../ledger/transitions/messages.ts';
import { isReminderDue, withoutReminders, withReminded } from '../ledger/transitions/reminders.ts';

export const readerRowSchema = z.object({
  ...baseRowFields,
  seen: z.optional(z.record(z.string(), z.number())),
});
/** One reader may read thousands of secrets, so its row says which of its reads people were told of today. */
export type ReaderRow = Readonly<z.infer<typeof readerRowSchema>>;

export const readerRowName = (reader: string): string => `reader:${fingerprint(reader)}`;

/** Picks this incident as the one to report today for the topic, unless another was already picked. */
export function withDailyNews(row: ReaderRow, topic: string, incident: string, now: number): ReaderRow {
  if (!isReminderDue(row, topic, now)) return row;
  const today = withoutReminders(row, (other) => isReminderDue(row, other, now));
  return withSeen(withReminded(today, topic, now), [incident], now);
}
