// What other functions send to the channels function. Do not rename fields: old and new code overlap in a deploy.
import * as z from 'zod/mini';
import { LEVELS } from '../notify/severity.ts';

/** Keeps a fleet's incident small enough for a row. The other accounts are found through the ledger's index. */
export const MAX_WAITING = 50;

export const messageSchema = z.object({ title: z.string(), text: z.string(), steps: z.array(z.string()) });
export type Message = z.infer<typeof messageSchema>;

const downAccountSchema = z.object({
  name: z.string(),
  /** The stored name of its row, if that differs from `name`. */
  row: z.optional(z.string()),
  at: z.number(),
});
/** An account, and when it was last said to be down. */
export type DownAccount = z.infer<typeof downAccountSchema>;

export const rowOf = ({ name, row }: DownAccount): string => row ?? name;

export const incidentUpdateSchema = z.object({
  /** The same in every message about the incident. */
  key: z.string(),
  title: z.string(),
  level: z.enum(LEVELS),
  at: z.number(),
  /** The incident is over once these accounts are unlocked. If there are none, only `isOver` ends it. */
  waiting: z.array(downAccountSchema),
  /** There are more such accounts than are listed. */
  isFleet: z.optional(z.boolean()),
  isOver: z.optional(z.boolean()),
});
/** What a message says of one incident. */
export type IncidentUpdate = z.infer<typeof incidentUpdateSchema>;

export const bulletinSchema = z.object({
  id: z.string(),
  message: messageSchema,
  matters: z.array(incidentUpdateSchema),
  /** The accounts that this bulletin reports as unlocked or removed. */
  recovered: z.array(z.string()),
});
/** A notification as the channels function gets it, whatever the topic's format. */
export type Bulletin = z.infer<typeof bulletinSchema>;
