/** How bad an incident is, least first. The last three are all `critical`, and each is worse than the one before. */
export const LEVELS = ['info', 'high', 'critical', 'trouble', 'contested'] as const;

export type Level = (typeof LEVELS)[number];

export const isAtLeast = (level: Level, least: Level): boolean =>
  LEVELS.indexOf(level) >= LEVELS.indexOf(least);

export const severityOf = (level: Level): 'info' | 'high' | 'critical' =>
  level === 'info' || level === 'high' ? level : 'critical';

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

/** An incident that a channel has heard of, and that is not over. */
export interface Alert extends Omit<Matter, 'isOver'> {
  /** The level of each page so far. */
  paged: Level[];
}

/** What waits to be sent to one channel. Only a pager gets `page` and `resolve`; `turn` counts an incident's pages from 0. */
export type Letter = { id: string; at: number } & (
  | { kind: 'message'; message: Message }
  | { kind: 'page'; message: Message; key: string; level: Level; turn: number }
  | { kind: 'resolve'; key: string; level: Level; turn: number }
);

export interface Mailbox {
  queue: Letter[];
  alerts: Alert[];
  /** The latest bulletins that it has taken. */
  taken: string[];
}
