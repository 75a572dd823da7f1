// What other functions send to the channels function.
import * as z from 'zod/mini';
import { conditionIdSchema } from '../ledger/condition-schema.ts';
import { LEVELS } from '../ledger/severity.rules.ts';

/** Keeps a fleet's incident small enough for a row. The other accounts are found in the ledger later. */
export const MAX_WAITING = 50;

export const messageSchema = z.object({ title: z.string(), text: z.string(), steps: z.array(z.string()) });
export type Message = z.infer<typeof messageSchema>;

export const waitSchema = z.extend(conditionIdSchema, {
  name: z.string(),
  /** The id of its row. */
  row: z.string(),
  at: z.number(),
  level: z.enum(LEVELS),
});
/** A condition of an account that keeps a page open, and when people last heard of it. */
export type Wait = z.infer<typeof waitSchema>;

export const incidentUpdateSchema = z.object({
  /** The same in every message about the incident. */
  key: z.string(),
  title: z.string(),
  level: z.enum(LEVELS),
  at: z.number(),
  /** The incident is over once each of these has ended. If there are none, only `isOver` ends it. */
  waiting: z.array(waitSchema),
  /** There are more such accounts than are listed. */
  isFleet: z.optional(z.boolean()),
  isOver: z.optional(z.boolean()),
  /** If a trigger began it: the name of its worst concern. */
  storm: z.optional(z.string()),
});
/** What a message says of one incident. */
export type IncidentUpdate = z.infer<typeof incidentUpdateSchema>;

export const bulletinSchema = z.object({
  id: z.string(),
  message: messageSchema,
  updates: z.array(incidentUpdateSchema),
  /** The accounts that this bulletin reports as better. */
  recovered: z.array(z.string()),
});
/** A notification as the channels function gets it, whatever the topic's format. */
export type Bulletin = z.infer<typeof bulletinSchema>;
