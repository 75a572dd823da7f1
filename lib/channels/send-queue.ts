import { makeEntry } from '../ledger/context.ts';
import { failed, NO_ACCOUNT, type Failed, type Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import type { RowStore } from '../ledger/store.ts';
import { hasCondition, withoutCondition } from '../ledger/transitions/conditions.ts';
import { holdsLease, isLeased, withLease, withoutLease } from '../ledger/transitions/lease.ts';
import { updateRow } from '../ledger/update.ts';
import { announce, tellIfDue } from '../notify/announce.ts';
import { told, type Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { mailboxOf, withoutItem, withoutStaleItems, type ChannelRow, type QueueItem } from './channel-row.ts';

const DOWN = { type: 'channel-down' } as const;
export const isDown = (row: ChannelRow): boolean => hasCondition(row, DOWN.type);

const TRIES = 3;
const LONGEST_PAUSE_MS = 30 * SECOND;
/** Longer than all the attempts to send one queue item. */
const LEASE_MS = 120 * SECOND;

export type Sender = (item: QueueItem) => Promise<void>;

export interface SendTally {
  sent: number;
  failures: Failed[];
  /** What has been newly said of the channel itself: that it is down, or works again. */
  news: Entry[];
}

const CURES = {
  temporary: "If it lasts, look at that service's status page.",
  permanent: "Check the channel's secret and settings, then run `noon-lockdown doctor --notify`.",
  item: "Check the channel's settings with `noon-lockdown doctor --notify`. If that works, report this as a bug.",
};

/** `item`: the service refuses this one, and may take the next. `permanent`: it takes none until someone acts. */
export class SendError extends Problem {
  constructor(
    message: string,
    readonly fault: keyof typeof CURES,
    readonly waitMs = 0,
  ) {
    super(fault === 'item' ? 'message-refused' : 'channel-down', message, CURES[fault]);
  }
}

export async function sendWithRetries(run: Run, sender: Sender, item: QueueItem): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      return await sender(item);
    } catch (error) {
      const isTemporary = error instanceof SendError && error.fault === 'temporary';
      if (!isTemporary || tries === TRIES || error.waitMs > LONGEST_PAUSE_MS) throw error;
      await run.clock.sleep(Math.max(error.waitMs, tries * SECOND));
    }
  }
}

function newsOf(run: Run, row: ChannelRow, item: QueueItem, result: Result): Entry {
  const incident = { id: row.name, source: 'A message to a channel' };
  // A pager that refuses a resolve can still wake people.
  const isRefused = result.outcome === 'failed' && result.code === 'message-refused';
  const step = item.kind === 'page' || (item.kind === 'resolve' && !isRefused) ? 'page' : 'message';
  return makeEntry(run, { action: 'notify', incident }, { ...result, step });
}

/** Reports a failed send on the notifications topic. Returns true if it was sent. */
async function report(run: Run, entry: Entry, tally: SendTally): Promise<boolean> {
  tally.news.push(entry);
  return (await announce(run, [told(entry)])).length === 0;
}

function failureOf(error: unknown, item: QueueItem, isKept: boolean): Failed {
  const what = item.kind === 'resolve' ? 'a resolve' : `"${item.message.title}"`;
  const whatHappened = isKept
    ? `It is tried again for 24 hours${item.kind === 'message' ? '' : ' at least'}, with whatever follows.`
    : 'It is not tried again.';
  return {
    ...failed(NO_ACCOUNT, error),
    retryable: false,
    notes: [`It has not heard ${what}. ${whatHappened}`],
  };
}

/**
 * Sends a channel's queue items in order, so no resolve overtakes its page. One invocation at a time does this, and
 * also sends items added meanwhile. Counts go into `tally`, so that they survive a ledger error.
 */
export async function deliver(
  run: Run,
  { store, isSaved }: { store: RowStore<ChannelRow>; isSaved: boolean },
  start: ChannelRow,
  open: () => Promise<Sender>,
  tally: SendTally,
): Promise<true> {
  const leaseIfQueued = (found: ChannelRow): ChannelRow => {
    const now = run.clock.now();
    if (isLeased(found, now) && !holdsLease(found, run.id)) return found;
    const row = withoutStaleItems(found, now);
    const hasWork = mailboxOf(row).queue.length > 0 && now < run.deadline;
    return hasWork ? withLease(row, run.id, now, LEASE_MS) : withoutLease(row, run.id);
  };
  let sender: Sender | undefined;
  let row = await updateRow(store, start, leaseIfQueued);
  for (let [item] = mailboxOf(row).queue; item && holdsLease(row, run.id); [item] = mailboxOf(row).queue) {
    const { id } = item;
    try {
      await sendWithRetries(run, (sender ??= await open()), item);
      tally.sent++;
      if (isDown(row))
        tally.news.push(
          newsOf(run, row, item, {
            account: NO_ACCOUNT,
            outcome: 'healthy',
            reason: 'It takes messages again.',
          }),
        );
    } catch (error) {
      const isRefused = error instanceof SendError && error.fault === 'item';
      const failure = failureOf(error, item, !isRefused && isSaved);
      tally.failures.push(failure);
      const entry = newsOf(run, row, item, failure);
      if (!isRefused) {
        const noteTold = await tellIfDue(run, row, DOWN, () => report(run, entry, tally));
        await updateRow(store, row, (current) => withoutLease(noteTold(current), run.id));
        break;
      }
      await report(run, entry, tally);
    }
    row = await updateRow(store, row, (current) =>
      leaseIfQueued(withoutCondition(withoutItem(current, id), DOWN)),
    );
  }
  return true;
}
