import * as z from 'zod/mini';
import { baseRowFields } from '../ledger/row-schema.ts';

const MAX_INCIDENTS = 20;

export const groupRowName = (group: string): string => `group:${group}`;

/** When each of the latest incidents first locked a whole open group. A repeat spares whoever has joined since. */
export const groupRowSchema = z.object({
  ...baseRowFields,
  lockedAt: z.optional(z.record(z.string(), z.number())),
});

export type GroupRow = Readonly<z.infer<typeof groupRowSchema>>;

export function withIncident(row: GroupRow, incident: string, at: number): GroupRow {
  const { lockedAt = {} } = row;
  if (incident in lockedAt) return row;

  const all = Object.entries({ ...lockedAt, [incident]: at }).sort(([, a], [, b]) => a - b);
  return { ...row, lockedAt: Object.fromEntries(all.slice(-MAX_INCIDENTS)) };
}
