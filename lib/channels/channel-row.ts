// A channel's row: its queue and its open incidents. Only this file changes `mailbox`.
import * as z from 'zod/mini';
import { isSameData, takeBytes } from '../core/lists.ts';
import { baseRowFields, type Row } from '../core/row-schema.ts';
import { DAY } from '../core/time.ts';
import { isAtLeast, LEVELS } from '../notify/severity.ts';
import type { Channel } from '../policy/policy.ts';
import {
  incidentUpdateSchema,
  MAX_WAITING,
  messageSchema,
  rowOf,
  type Bulletin,
  type DownAccount,
  type IncidentUpdate,
} from './bulletin.ts';

const level = z.enum(LEVELS);

const alertSchema = z.extend(incidentUpdateSchema, {
  /** The level of each page so far. */
  paged: z.array(level),
});
/** An incident that a channel has been told of, and that is not over. */
export type Alert = z.infer<typeof alertSchema>;

const itemFields = { id: z.string(), at: z.number() };
/** `turn` counts an incident's pages from 0. */
const pageFields = { ...itemFields, key: z.string(), level, turn: z.number() };
const queueItemSchema = z.discriminatedUnion('kind', [
  z.object({ ...itemFields, kind: z.literal('message'), message: messageSchema }),
  z.object({ ...pageFields, kind: z.literal('page'), message: messageSchema }),
  z.object({ ...pageFields, kind: z.literal('resolve') }),
]);
/** What waits to be sent to one channel. Chat gets a `message`, and a pager the other two. */
export type QueueItem = z.infer<typeof queueItemSchema>;

const mailboxSchema = z.object({
  queue: z.array(queueItemSchema),
  alerts: z.array(alertSchema),
  /** The ids of the latest bulletins, so that a duplicate is not queued again. */
  taken: z.array(z.string()),
});
type Mailbox = z.infer<typeof mailboxSchema>;

export const channelRowSchema = z.object({ ...baseRowFields, mailbox: z.optional(mailboxSchema) });
export type ChannelRow = Readonly<z.infer<typeof channelRowSchema>>;

export const emptyChannelRow = (name: string): ChannelRow => ({ name, revision: 0, remindedAt: {} });

/** What the rules need to know of a channel. */
export interface Audience extends Pick<Channel, 'minSeverity'> {
  isPager: boolean;
}

const MAX_TAKEN = 200;
/** These two limits together keep the row well under DynamoDB's 400 KB. */
const MAX_ALERT_BYTES = 100 * 1024;
const MAX_QUEUE_BYTES = 150 * 1024;
const ALERT_LIFE_MS = 90 * DAY;
const ITEM_LIFE_MS = DAY;

export const mailboxOf = (row: ChannelRow): Mailbox => row.mailbox ?? { queue: [], alerts: [], taken: [] };

export function isFull(row: ChannelRow): boolean {
  const { queue } = mailboxOf(row);
  return takeBytes(queue, MAX_QUEUE_BYTES).length < queue.length;
}

function withMailbox(row: ChannelRow, changes: Partial<Mailbox>): ChannelRow {
  const mailbox = { ...mailboxOf(row), ...changes };
  return isSameData(mailbox, mailboxOf(row)) ? row : { ...row, mailbox };
}

export function withQueued(row: ChannelRow, items: QueueItem[]): ChannelRow {
  const { queue } = mailboxOf(row);
  const fresh = items.filter(({ id }) => !queue.some((item) => item.id === id));
  return withMailbox(row, { queue: [...queue, ...fresh] });
}

export function withoutItem(row: ChannelRow, id: string): ChannelRow {
  return withMailbox(row, { queue: mailboxOf(row).queue.filter((item) => item.id !== id) });
}

/** A page that is a day late would wake someone for nothing. A resolve is never too late. */
export function withoutStaleItems(row: ChannelRow, now: number): ChannelRow {
  const isWanted = ({ kind, at }: QueueItem): boolean =>
    now - at < (kind === 'resolve' ? ALERT_LIFE_MS : ITEM_LIFE_MS);
  return withMailbox(row, { queue: mailboxOf(row).queue.filter(isWanted) });
}

function withTaken(row: ChannelRow, id: string): ChannelRow {
  return withMailbox(row, { taken: [...mailboxOf(row).taken, id].slice(-MAX_TAKEN) });
}

/** Adds a page only when the level rises. An `info` update is just progress, and does not lower the level. */
function merged(open: Alert | undefined, update: IncidentUpdate, meetsMinSeverity: boolean): Alert {
  const isWorse = meetsMinSeverity && !(open && isAtLeast(open.level, update.level));
  const downs = [...(open?.waiting ?? []), ...update.waiting].sort((a, b) => a.at - b.at);
  const waiting = [...new Map(downs.map((down) => [rowOf(down), down])).values()];
  return {
    ...(open ?? update),
    level: open && update.level === 'info' ? open.level : update.level,
    waiting: waiting.slice(0, MAX_WAITING),
    isFleet: open?.isFleet || update.isFleet || waiting.length > MAX_WAITING || undefined,
    paged: [...(open?.paged ?? []), ...(isWorse ? [update.level] : [])],
  };
}

const resolves = ({ key, paged }: Alert, at: number): QueueItem[] =>
  paged.map((level, turn) => ({ id: `resolve ${key} ${turn} ${at}`, at, kind: 'resolve', key, level, turn }));

/** A channel gets updates at or above its `minSeverity`, and all later updates of an incident that is open there. */
export function withBulletin(
  row: ChannelRow,
  channel: Audience,
  bulletin: Bulletin,
  now: number,
): ChannelRow {
  const { id, message, matters } = bulletin;
  if (mailboxOf(row).taken.includes(id)) return row;
  const alerts = new Map(mailboxOf(row).alerts.map((alert) => [alert.key, alert]));
  const relevant = matters.filter(
    ({ key, level }) => alerts.has(key) || isAtLeast(level, channel.minSeverity),
  );
  if (relevant.length === 0) return row;

  const pages = relevant.flatMap((update): QueueItem[] => {
    const { key, title, level, isOver } = update;
    const open = alerts.get(key);
    alerts.delete(key);
    if (isOver) return open ? resolves(open, now) : [];
    const meetsMinSeverity = isAtLeast(level, channel.minSeverity);
    const alert = merged(open, update, meetsMinSeverity);
    if (alert.level !== 'info') alerts.set(key, alert);
    const page = {
      id: `${id} ${key}`,
      at: now,
      key,
      level,
      turn: alert.paged.length - 1,
      message: { ...message, title },
    };
    return meetsMinSeverity && level === alert.paged.at(-1) ? [{ ...page, kind: 'page' }] : [];
  });
  const items: QueueItem[] = channel.isPager ? pages : [{ id, at: now, kind: 'message', message }];
  const newest = takeBytes([...alerts.values()].reverse(), MAX_ALERT_BYTES).reverse();
  return withTaken(withQueued(withMailbox(row, { alerts: newest }), items), id);
}

/** What the ledger says of the accounts that alerts wait for. */
export interface Recoveries {
  /** Keyed by stored name. An account that has been removed counts as unlocked. */
  rows: Map<string, Row>;
  /** By alert key. Once a fleet alert's listed accounts are all unlocked: its unlisted accounts that are still down. */
  others: Map<string, DownAccount[]>;
}

/** `active` is not enough, since the ledger may have missed the lockdown. It takes an unlock after that. */
export function stillWaiting(waiting: DownAccount[], rows: Recoveries['rows']): DownAccount[] {
  return waiting.filter((down) => {
    const row = rows.get(rowOf(down));
    return row?.status !== 'active' || (row.unlockedAt ?? 0) < down.at;
  });
}

/** Ends the alerts whose accounts are all unlocked. Chat also gets `bulletin`, if it reports such an unlock. */
export function withRecoveries(
  row: ChannelRow,
  channel: Audience,
  { rows, others }: Recoveries,
  bulletin: Bulletin | undefined,
  now: number,
): ChannelRow {
  const { alerts, taken } = mailboxOf(row);
  const [open, items]: [Alert[], QueueItem[]] = [[], []];
  let isCause = false;
  for (const alert of alerts.filter(({ at }) => now - at < ALERT_LIFE_MS)) {
    const left = stillWaiting(alert.waiting, rows);
    const waiting = left.length === 0 && alert.isFleet ? (others.get(alert.key) ?? alert.waiting) : left;
    const isTold = alert.waiting.some(
      (down) => !left.includes(down) && bulletin?.recovered.includes(down.name),
    );
    isCause ||= isTold;
    if (waiting.length > 0 || alert.waiting.length === 0) open.push({ ...alert, waiting });
    else if (channel.isPager) items.push(...resolves(alert, now));
    else if (!isTold) {
      const text = 'Each of its accounts is unlocked again.';
      const message = { title: `Over: ${alert.title}`, text, steps: [] };
      items.push({ id: `over ${alert.key} ${alert.at}`, at: now, kind: 'message', message });
    }
  }
  const changed = withQueued(withMailbox(row, { alerts: open }), items);
  if (!bulletin || !isCause || channel.isPager || taken.includes(bulletin.id)) return changed;
  const { id, message } = bulletin;
  return withTaken(withQueued(changed, [{ id, at: now, kind: 'message', message }]), id);
}
