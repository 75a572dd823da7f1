// What the other functions send to the channels function. Field names stay as they are: during a deploy, old and new meet.
import * as z from 'zod/mini';
import { LEVELS } from '../notify/severity.ts';

/** So that a fleet's incident fits in a row. The ledger's index has the other accounts. */
export const MAX_WAITING = 50;

export const messageSchema = z.object({ title: z.string(), text: z.string(), steps: z.array(z.string()) });
export type Message = z.infer<typeof messageSchema>;

const downAccountSchema = z.object({
  name: z.string(),
  /** The name that its row is stored under, if that is another. */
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
  /** It is over once these accounts are back. With none, only `isOver` ends it. */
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
  /** Accounts that it says are back. */
  recovered: z.array(z.string()),
});
/** A notification as the channels function gets it, whatever the topic's format. */
export type Bulletin = z.infer<typeof bulletinSchema>;
