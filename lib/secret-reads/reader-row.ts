import * as z from 'zod/mini';
import { isDueToTell } from '../ledger/conditions.rules.ts';
import { fingerprint } from '../ledger/incident.ts';
import { baseRowFields } from '../ledger/row-schema.ts';
import { withoutConditions, withTold } from '../ledger/transitions/conditions.ts';
import { withSeen } from '../ledger/transitions/messages.ts';

export const readerRowSchema = z.object({
  ...baseRowFields,
  seen: z.optional(z.record(z.string(), z.number())),
});
/** One reader may read thousands of secrets, so its row says which of its reads people were told of today. */
export type ReaderRow = Readonly<z.infer<typeof readerRowSchema>>;

export const readerRowName = (reader: string): string => `reader:${fingerprint(reader)}`;

/** Picks this incident as the one to report today for this kind of read, unless another was already picked. */
export function withDailyNews(row: ReaderRow, subject: string, incident: string, now: number): ReaderRow {
  const id = { type: 'strangers-read', subject } as const;
  if (!isDueToTell(row, id, now)) return row;

  const today = withoutConditions(row, (other) => isDueToTell(row, other, now));
  return withSeen(withTold(today, id, now), [incident], now);
}
