// A channel's row: its queue and its open incidents. Only this file changes `mailbox`.
import * as z from 'zod/mini';
import { baseRowFields, type Row } from '../ledger/row-schema.ts';
import { isAtLeast, LEVELS } from '../ledger/severity.rules.ts';
import type { Channel } from '../policy/policy.ts';
import { isSameData, takeBytes } from '../util/lists.ts';
import { DAY, MINUTE } from '../util/time.ts';
import { alertFor, alertSchema, merged, STORM_MS, waitsFor, type Alert } from './alerts.rules.ts';
import { messageSchema, type Bulletin, type Message, type Wait } from './bulletin.ts';
import { stillWaiting } from './waits.rules.ts';

const level = z.enum(LEVELS);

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
  return withMailbox(row, { queue: [...queue, ...new Map(fresh.map((item) => [item.id, item])).values()] });
}

export function withoutItem(row: ChannelRow, id: string): ChannelRow {
  return withMailbox(row, { queue: mailboxOf(row).queue.filter((item) => item.id !== id) });
}

/** A page that is a day late would wake someone for nothing, unless its cause still stands. A resolve is never too late. */
export function withoutStaleItems(row: ChannelRow, now: number): ChannelRow {
  const { queue, alerts } = mailboxOf(row);
  const isLasting = (item: QueueItem): boolean =>
    item.kind === 'resolve' || (item.kind === 'page' && alerts.some(({ key }) => key === item.key));
  const isWanted = (item: QueueItem): boolean =>
    now - item.at < (isLasting(item) ? ALERT_LIFE_MS : ITEM_LIFE_MS);
  return withMailbox(row, { queue: queue.filter(isWanted) });
}

function withTaken(row: ChannelRow, id: string): ChannelRow {
  return withMailbox(row, { taken: [...mailboxOf(row).taken, id].slice(-MAX_TAKEN) });
}

const resolves = ({ key, paged }: Alert, at: number): QueueItem[] =>
  paged.map((level, turn) => ({ id: `resolve ${key} ${turn} ${at}`, at, kind: 'resolve', key, level, turn }));

function pageOf(message: Message, title: string, storm: string | undefined): Message {
  const others = `Other accounts may join this page in the next ${STORM_MS / MINUTE} minutes. \`noon-lockdown status\` shows them all.`;
  return { ...message, title, text: storm ? `${others}\n\n${message.text}` : message.text };
}

/** A channel gets updates at or above its `minSeverity`, and all later updates of an incident that is open there. */
export function withBulletin(
  row: ChannelRow,
  channel: Audience,
  bulletin: Bulletin,
  now: number,
): ChannelRow {
  const { id, message, updates } = bulletin;
  if (mailboxOf(row).taken.includes(id)) return row;
  const alerts = new Map(mailboxOf(row).alerts.map((alert) => [alert.key, alert]));
  const { minSeverity, isPager } = channel;
  let isRelevant = false;
  const pages = updates.flatMap((update): QueueItem[] => {
    const { title, level, isOver, storm } = update;
    const open = alertFor([...alerts.values()], update, waitsFor(update, minSeverity), isPager);
    const meetsMinSeverity = isAtLeast(level, minSeverity);
    if (!open && !meetsMinSeverity) return [];
    isRelevant = true;
    const { key } = open ?? update;
    alerts.delete(key);
    if (isOver) return open ? resolves(open, now) : [];
    const alert = merged(open, update, minSeverity);
    if (alert.level !== 'info') alerts.set(key, alert);
    const turn = alert.paged.length - 1;
    const isQueued =
      open?.key !== update.key &&
      mailboxOf(row).queue.some((item) => item.kind === 'page' && item.key === key && item.turn === turn);
    if (!meetsMinSeverity || level !== alert.paged.at(-1) || isQueued) return [];
    return [
      { id: `${id} ${key}`, at: now, kind: 'page', key, level, turn, message: pageOf(message, title, storm) },
    ];
  });
  if (!isRelevant) return row;
  const items: QueueItem[] = isPager ? pages : [{ id, at: now, kind: 'message', message }];
  const newest = takeBytes([...alerts.values()].reverse(), MAX_ALERT_BYTES).reverse();
  return withTaken(withQueued(withMailbox(row, { alerts: newest }), items), id);
}

/** What the ledger says of the accounts that alerts wait for. */
export interface Recoveries {
  /** By the ids in the waits. */
  rows: Map<string, Row>;
  /** By alert key. Once a fleet alert's listed accounts are all done with: what it still waits for among the others. */
  others: Map<string, Wait[]>;
}

/** Ends the alerts that wait for nothing more. Chat also gets `bulletin`, if it reports such a change. */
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
    // Its row may have moved, and later news of the same state must still find this alert.
    const followed = waiting.map((wait) => ({ ...wait, row: rows.get(wait.row)?.id ?? wait.row }));
    if (waiting.length > 0 || alert.waiting.length === 0) open.push({ ...alert, waiting: followed });
    else if (channel.isPager) items.push(...resolves(alert, now));
    else if (!isTold) {
      const text = 'What it was about has been dealt with.';
      const message = { title: `Over: ${alert.title}`, text, steps: [] };
      items.push({ id: `over ${alert.key} ${alert.at}`, at: now, kind: 'message', message });
    }
  }
  const changed = withQueued(withMailbox(row, { alerts: open }), items);
  if (!bulletin || !isCause || channel.isPager || taken.includes(bulletin.id)) return changed;
  const { id, message } = bulletin;
  return withTaken(withQueued(changed, [{ id, at: now, kind: 'message', message }]), id);
}
