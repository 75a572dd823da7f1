import * as z from 'zod/mini';
import { baseRowFields } from '../ledger/row-schema.ts';

const MAX_HANDLED = 20;

export const groupRowName = (group: string): string => `group:${group}`;

/** The latest incidents that locked a whole open group. A repeat of one spares whoever has joined since. */
export const groupRowSchema = z.object({ ...baseRowFields, handled: z.optional(z.array(z.string())) });

type GroupRow = Readonly<z.infer<typeof groupRowSchema>>;

export function withIncident(row: GroupRow, incident: string): GroupRow {
  const { handled = [] } = row;
  return handled.includes(incident) ? row : { ...row, handled: [...handled, incident].slice(-MAX_HANDLED) };
}
