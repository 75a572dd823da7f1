import { fingerprint } from '../core/incident.ts';
import { failed } from '../core/problem.ts';
import { NO_ACCOUNT, type Result } from '../core/report.ts';
import type { Row } from '../core/row-schema.ts';
import type { RowStore } from '../core/stores.ts';
import { count } from '../core/text.ts';
import { MINUTE } from '../core/time.ts';
import { tolerate } from '../core/tolerate.ts';
import { describeChannel, findAccount, type Channel } from '../policy/policy.ts';
import { memoryRows, updateRow } from '../workflows/ledger/update-row.ts';
import type { Run } from '../workflows/run/run.ts';
import { MAX_WAITING, rowOf, type Bulletin, type DownAccount } from './bulletin.ts';
import {
  channelRowSchema,
  emptyChannelRow,
  isFull,
  mailboxOf,
  stillWaiting,
  withBulletin,
  withQueued,
  withRecoveries,
  type Alert,
  type Audience,
  type ChannelRow,
  type QueueItem,
  type Recoveries,
} from './channel-row.ts';
import { deliver, sendWithRetries, type Sender, type SendTally } from './send-queue.ts';
import { CHANNEL_SERVICES } from './services.ts';

/** Many incidents at once share one alert, under the first one's id. Their lockdowns end within this time of it. */
const STORM_MS = 15 * MINUTE;

export type OpenSender = (channel: Channel) => Promise<Sender>;

const rowNameOf = ({ type, secret, chatId }: Channel): string =>
  `channel:${type}:${fingerprint(`${secret} ${chatId ?? ''}`)}`;

const channelRows = ({ ledger }: Run): RowStore<ChannelRow> => ledger.rowsOf(channelRowSchema);

const audienceOf = ({ type, minSeverity }: Channel): Audience => ({
  minSeverity,
  isPager: CHANNEL_SERVICES[type].isPager,
});

/** Reads by stored name, since the accounts may have been renamed. */
function rowsOf(run: Run, downs: DownAccount[]): Promise<Recoveries['rows']> {
  return run.accountLedger.table.readMany(downs.map(rowOf));
}

/** A fleet's accounts that have not been unlocked since the alert. The index lags, so each row is read again. */
async function othersOf(run: Run, { key, at }: Alert): Promise<DownAccount[]> {
  const listed = (await Promise.all([run.ledger.list('locked'), run.ledger.list('wanted')])).flat();
  const isOfIt = ({ wanted, latest: { lockdown } }: Row): boolean =>
    wanted?.incident.id === key ||
    lockdown?.incident === key ||
    Math.abs((lockdown?.at ?? 0) - at) < STORM_MS;
  const waiting = listed
    .filter((row) => isOfIt(row) && findAccount(run.policy, row.name))
    .map(({ name, storedAs }) => ({ name, row: storedAs, at }));
  return stillWaiting(waiting, await rowsOf(run, waiting)).slice(0, MAX_WAITING);
}

/** The ledger decides what is over, since messages may come in any order. */
async function readRecoveries(run: Run, alerts: Alert[]): Promise<Recoveries> {
  const rows = await rowsOf(
    run,
    alerts.flatMap(({ waiting }) => waiting),
  );
  const others = new Map<string, DownAccount[]>();
  for (const alert of alerts)
    if (alert.isFleet && stillWaiting(alert.waiting, rows).length === 0)
      others.set(alert.key, await othersOf(run, alert));
  return { rows, others };
}

async function endAlerts(
  run: Run,
  channel: Channel,
  row: ChannelRow,
  bulletin?: Bulletin,
): Promise<ChannelRow> {
  const progress = await readRecoveries(run, mailboxOf(row).alerts);
  return updateRow(channelRows(run), row, (found) =>
    withRecoveries(found, audienceOf(channel), progress, bulletin, run.clock.now()),
  );
}

async function serve(run: Run, channel: Channel, open: OpenSender, bulletin?: Bulletin): Promise<Result[]> {
  const [name, shown] = [rowNameOf(channel), describeChannel(channel)];
  const take = (row: ChannelRow): ChannelRow =>
    bulletin ? withBulletin(row, audienceOf(channel), bulletin, run.clock.now()) : row;
  let isOverflowing = false;
  const queueing = updateRow(channelRows(run), name, (row) => {
    isOverflowing = isFull(row);
    return isOverflowing ? row : take(row);
  });
  const queued = await tolerate(run.log, `queue for ${shown}`, queueing);
  const tally: SendTally = { sent: 0, failures: [] };
  const send = (store: RowStore<ChannelRow>, row: ChannelRow, isSaved: boolean): Promise<true> =>
    deliver(run, { store, isSaved }, row, () => open(channel), tally);
  const row =
    queued &&
    ((await tolerate(run.log, 'see what is over', endAlerts(run, channel, queued, bulletin))) ?? queued);
  const isServed = row && (await tolerate(run.log, `send to ${shown}`, send(channelRows(run), row, true)));
  const wasTried = tally.sent + tally.failures.length > 0;
  // If the ledger is down or the queue is full, send directly, so that people are still paged.
  if (isOverflowing || !(isServed ?? wasTried))
    await send(memoryRows(emptyChannelRow), take(emptyChannelRow(name)), false);
  const { sent, failures } = tally;
  const reason = `${shown} took ${count(sent, 'message')}.`;
  return sent > 0 ? [{ account: NO_ACCOUNT, outcome: 'forwarded', reason }, ...failures] : failures;
}

/** In parallel, so that no channel delays another. */
async function forEachChannel(run: Run, work: (channel: Channel) => Promise<Result[]>): Promise<Result[]> {
  const alone = (channel: Channel): Promise<Result[]> =>
    work(channel).catch((error: unknown) => [failed(NO_ACCOUNT, error)]);
  return (await Promise.all((run.policy.notifications.channels ?? []).map(alone))).flat();
}

/** Queues the bulletin for each channel that wants it, then sends each channel's queue. */
export function tellChannels(run: Run, open: OpenSender, bulletin?: Bulletin): Promise<Result[]> {
  return forEachChannel(run, (channel) => serve(run, channel, open, bulletin));
}

/** Checks each channel's secret, and with `notify` sends it a test. A test page is resolved by the next heartbeat. */
export function checkChannels(run: Run, open: OpenSender, notify: boolean): Promise<Result[]> {
  return forEachChannel(run, async (channel) => {
    const sender = await open(channel);
    const [name, common] = [describeChannel(channel), { account: NO_ACCOUNT, outcome: 'healthy' } as const];
    if (!notify) {
      const { length } = mailboxOf(await channelRows(run).read(rowNameOf(channel))).queue;
      return length === 0
        ? [{ ...common, reason: `The secret of ${name} has the right form. \`doctor --notify\` tries it.` }]
        : [{ ...common, outcome: 'postponed', reason: `${name} is still owed ${count(length, 'message')}.` }];
    }
    const text = 'Someone ran noon-lockdown doctor --notify. Nothing is wrong, and nothing was revoked.';
    const message = { title: 'TEST: a message from noon-lockdown', text, steps: [] };
    const page = {
      id: run.id,
      at: run.clock.now(),
      key: `test:${run.id}`,
      level: 'critical',
      turn: 0,
    } as const;
    const item: QueueItem = { ...page, kind: audienceOf(channel).isPager ? 'page' : 'message', message };
    await sendWithRetries(run, sender, item);
    if (item.kind === 'page')
      await updateRow(channelRows(run), rowNameOf(channel), (row) =>
        withQueued(row, [{ ...page, kind: 'resolve' }]),
      );
    return [{ ...common, reason: `${name} took the test. See that it has arrived.` }];
  });
}
