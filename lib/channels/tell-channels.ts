import { fingerprint } from '../ledger/incident.ts';
import { readCurrentRows } from '../ledger/read-rows.ts';
import { failed, NO_ACCOUNT, type Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { emptyBaseRow } from '../ledger/row.ts';
import type { RowStore } from '../ledger/store.ts';
import { memoryRows, updateRow } from '../ledger/update.ts';
import type { StageAndRegion } from '../notify/message-text.ts';
import { keyHoldersOf } from '../policy/managed-secret.ts';
import { describeChannel, type Channel } from '../policy/policy.ts';
import { loadMembers } from '../run/load-members.ts';
import type { Run } from '../run/run.ts';
import { count } from '../util/text.ts';
import { tolerate } from '../util/tolerate.ts';
import { STORM_MS, type Alert } from './alerts.rules.ts';
import { MAX_WAITING, type Bulletin, type Wait } from './bulletin.ts';
import {
  channelRowSchema,
  isFull,
  mailboxOf,
  withBulletin,
  withQueued,
  withRecoveries,
  type Audience,
  type ChannelRow,
  type QueueItem,
  type Recoveries,
} from './channel-row.ts';
import { toBulletin } from './make-bulletin.ts';
import { deliver, isDown, SendError, sendWithRetries, type Sender, type SendTally } from './send-queue.ts';
import { CHANNEL_SERVICES } from './services.ts';
import { stillWaiting, waitsAmong } from './waits.rules.ts';

export type OpenSender = (channel: Channel) => Promise<Sender>;

const rowNameOf = ({ type, secret, chatId, topicId }: Channel): string =>
  `channel:${type}:${fingerprint(`${secret} ${chatId ?? ''}${topicId ? ` ${topicId}` : ''}`)}`;

const channelRows = ({ ledger }: Run): RowStore<ChannelRow> => ledger.rowsOf(channelRowSchema);

const audienceOf = ({ type, minSeverity }: Channel): Audience => ({
  minSeverity,
  isPager: CHANNEL_SERVICES[type].isPager,
});

async function readRecoveries(run: Run, alerts: Alert[]): Promise<Recoveries> {
  const rows = await readCurrentRows(
    run.accountLedger.table,
    alerts.flatMap(({ waiting }) => waiting.map(({ row }) => row)),
  );
  const fleets = alerts.filter(({ isFleet, waiting }) => isFleet && stillWaiting(waiting, rows).length === 0);
  if (fleets.length > 0) await loadMembers(run, { all: true });
  const names = fleets.length > 0 ? keyHoldersOf(run.policy).map(({ name }) => name) : [];
  const all = [...(await run.ledger.readMany(names)).values()];
  const others = fleets.map((alert): [string, Wait[]] => [
    alert.key,
    waitsAmong(all, alert).slice(0, MAX_WAITING),
  ]);
  return { rows, others: new Map(others) };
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

/** Without the ledger, nothing knows of a storm's first page, so its incidents share a key by their time. */
function withStormKeys(bulletin: Bulletin): Bulletin {
  const updates = bulletin.updates.map((update) =>
    update.storm ? { ...update, key: `${update.storm} ${Math.floor(update.at / STORM_MS)}` } : update,
  );
  return { ...bulletin, updates };
}

async function serve(
  run: Run,
  channel: Channel,
  open: OpenSender,
  bulletin: Bulletin | undefined,
  news: Entry[] = [],
): Promise<Result[]> {
  const [name, shown] = [rowNameOf(channel), describeChannel(channel)];
  const take = (row: ChannelRow, taken = bulletin): ChannelRow =>
    taken ? withBulletin(row, audienceOf(channel), taken, run.clock.now()) : row;
  let isOverflowing = false;
  const queueing = updateRow(channelRows(run), name, (row) => {
    isOverflowing = isFull(row);
    return isOverflowing ? row : take(row);
  });
  const queued = await tolerate(run.log, `queue for ${shown}`, queueing);
  const tally: SendTally = { sent: 0, failures: [], news };
  const send = (store: RowStore<ChannelRow>, row: ChannelRow, isSaved: boolean): Promise<true> =>
    deliver(run, { store, isSaved }, row, () => open(channel), tally);
  const row =
    queued &&
    ((await tolerate(run.log, 'see what is over', endAlerts(run, channel, queued, bulletin))) ?? queued);
  const isServed = row && (await tolerate(run.log, `send to ${shown}`, send(channelRows(run), row, true)));
  const wasTried = tally.sent + tally.failures.length > 0;
  // If the ledger is down or the queue is full, send directly, so that people are still paged.
  if (isOverflowing || !(isServed ?? wasTried))
    await send(
      memoryRows<ChannelRow>(emptyBaseRow),
      take(emptyBaseRow(name), bulletin && withStormKeys(bulletin)),
      false,
    );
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
export async function tellChannels(
  run: Run,
  open: OpenSender,
  stack: StageAndRegion,
  bulletin?: Bulletin,
): Promise<Result[]> {
  const news: Entry[] = [];
  const results = await forEachChannel(run, (channel) => serve(run, channel, open, bulletin, news));
  // The other channels hear of a pager that is dead, or works again. What fails then is told by e-mail alone.
  for (const entry of news.filter(({ result }) => result.step === 'page')) {
    const relayed = toBulletin([entry], stack, () => undefined);
    const relay = async (channel: Channel): Promise<Result[]> =>
      rowNameOf(channel) === entry.incident.id ? [] : serve(run, channel, open, relayed);
    results.push(...(await forEachChannel(run, relay)));
  }
  return results;
}

/** Checks each channel's secret, and with `notify` sends it a test. A test page is resolved by the next heartbeat. */
export function checkChannels(run: Run, open: OpenSender, notify: boolean): Promise<Result[]> {
  return forEachChannel(run, async (channel) => {
    const sender = await open(channel);
    const [name, common] = [describeChannel(channel), { account: NO_ACCOUNT, outcome: 'healthy' } as const];
    if (!notify) {
      const row = await channelRows(run).read(rowNameOf(channel));
      const { length } = mailboxOf(row).queue;
      if (length > 0 && isDown(row))
        throw new SendError(`${name} is down, and is owed ${count(length, 'message')}`, 'permanent');
      return length === 0
        ? [
            {
              ...common,
              reason: `The secret of ${name} has the right form. \`noon-lockdown doctor --notify\` tries it.`,
            },
          ]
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
