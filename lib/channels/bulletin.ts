import * as z from 'zod/mini';
import { LEVELS, type Level } from '../notify/severity.ts';

/** So that a fleet's incident fits in a row. The ledger's index has the others. */
export const MAX_WAITING = 50;

export interface Message {
  title: string;
  text: string;
  steps: string[];
}

/** An account, and when it was last said to be down. */
export interface Down {
  name: string;
  /** Where its row is filed, if not under that name. */
  row?: string;
  at: number;
}

export const rowOf = ({ name, row }: Down): string => row ?? name;

/** One incident's share of a message. */
export interface Matter {
  /** The same in every message about it. */
  key: string;
  title: string;
  level: Level;
  at: number;
  /** It is over once these accounts are back. With none, only `isOver` ends it. */
  waiting: Down[];
  /** There are more such accounts than are listed. */
  isFleet?: boolean;
  isOver?: boolean;
}

/** A notification as the channels function gets it, whatever the topic's format. */
export interface Bulletin {
  id: string;
  message: Message;
  matters: Matter[];
  /** Accounts that it says are back. */
  recovered: string[];
}

const [texts, flag] = [z.array(z.string()), z.optional(z.boolean())];
export const bulletinMessage = z.object({
  bulletin: z.object({
    id: z.string(),
    message: z.object({ title: z.string(), text: z.string(), steps: texts }),
    matters: z.array(
      z.object({
        key: z.string(),
        title: z.string(),
        level: z.enum(LEVELS),
        at: z.number(),
        waiting: z.array(z.object({ name: z.string(), row: z.optional(z.string()), at: z.number() })),
        isFleet: flag,
        isOver: flag,
      }),
    ),
    recovered: texts,
  }),
});
