import * as z from 'zod/mini';
import { baseRowFields } from '../ledger/row-schema.ts';

export const ROUTINE_ROW = 'sweep:routine';

export const routineRowSchema = z.object({ ...baseRowFields, sentAt: z.optional(z.number()) });
/** It only says when the last routine message went. */
type RoutineRow = Readonly<z.infer<typeof routineRowSchema>>;

export const withSentAt = (row: RoutineRow, sentAt: number): RoutineRow => ({ ...row, sentAt });
