// What other functions send to the channels function. Do not rename fields: old and new code overlap in a deploy.
import * as z from 'zod/mini';
import { ENDINGS, LEVELS } from '../ledger/severity.rules.ts';

/** Keeps a fleet's incident small enough for a row. The other accounts are found in the ledger later. */
export const MAX_WAITING = 50;

export const messageSchema = z.object({ title: z.string(), text: z.string(), steps: z.array(z.string()) });
export type Message = z.infer<typeof messageSchema>;

export const waitSchema = z.object({
  name: z.string(),
  /** The stored name of its row, if that differs from `name`. */
  row: z.optional(z.string()),
  at: z.number(),
  /** Absent from what 1.1.0 wrote, which always waited for `unlocked`. */
  until: z.optional(z.enum(ENDINGS)),
  topic: z.optional(z.string()),
  level: z.optional(z.enum(LEVELS)),
});
/** An account, when something was last said to be wrong with it, and what ends that. */
export type Wait = z.infer<typeof waitSchema>;

export const rowOf = ({ name, row }: Wait): string => row ?? name;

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
