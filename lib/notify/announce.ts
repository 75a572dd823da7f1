import pMap from 'p-map';
import type { Condition, ConditionId } from '../ledger/condition-schema.ts';
import { isDueToTell } from '../ledger/conditions.rules.ts';
import { failed, isNewKey, NO_ACCOUNT, type Failed } from '../ledger/report.ts';
import type { BaseRow, Entry, Row } from '../ledger/row-schema.ts';
import { withTold } from '../ledger/transitions/conditions.ts';
import { withoutEntries } from '../ledger/transitions/messages.ts';
import { updateRow } from '../ledger/update.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { groupBy } from '../util/lists.ts';
import { DAY } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';

/** Lambda's loop detection cuts a chain at about 16, and a re-issue may follow a lockdown's hops. */
export const MAX_HOPS = 12;

/** Brings an entry up to date: a key that was live when it was stored may since have been revoked. */
function asOfNow(entry: Entry, row: Row | undefined): Entry {
  const { result } = entry;
  if (!isNewKey(result) || !row) return entry;
  if (row.status === 'active' && row.key?.id === result.keyId && !row.key.revoked) return entry;
  const { account, keyId, requestIds } = result;
  const reason = `The new key ${keyId} has been overtaken by a lockdown or a newer key. Do not rely on it.`;
  return { ...entry, result: { account, outcome: 'superseded', keyId, reason, requestIds } };
}

async function clearOutboxes(run: Run, entries: Entry[], known: Map<string, Row> | undefined): Promise<void> {
  const byAccount = groupBy(entries, (entry) => entry.result.account);
  const rows = known ?? (await run.ledger.readMany([...byAccount.keys()]));
  const clear = async (row: Row): Promise<Entry[]> => {
    const own = byAccount.get(row.name) ?? [];
    const cleared = await updateRow(run.ledger, row, (current) => withoutEntries(current, own));
    return own.map((entry) => asOfNow(entry, cleared)).filter((entry, index) => entry !== own[index]);
  };
  const untilDeadline = (row: Row): Promise<Entry[]> | Entry[] =>
    run.clock.now() < run.overtime.deadline ? clear(row) : [];
  // A lockdown can happen between our last read of the ledger and the message, so send corrections.
  const corrections = (
    await pMap(rows.values(), untilDeadline, { concurrency: run.policy.lockdown.concurrency })
  ).flat();
  if (corrections.length > 0) await run.notify(corrections);
}

async function sendFollowUps(run: Run, workResults: WorkResult[], hop: number): Promise<void> {
  for (const [task, group] of groupBy(workResults, (workResult) => workResult.next)) {
    if (!task) continue;
    const work = [...groupBy(group, (workResult) => workResult.incident.id).values()].map((same) => ({
      incident: same[0].incident,
      accounts: same.map((workResult) => workResult.result.account),
    }));
    const sending = run.followUp({ task, work, hop: hop + 1 });
    // The next sweep looks at the webhooks too, so that is no reason to repeat a lockdown.
    await (task === 'webhooks' ? tolerate(run.log, 'ask for a look at the webhooks', sending) : sending);
  }
}

/** One message for all the new keys, so that a service which they share restarts once. */
async function askForRestarts(run: Run, entries: Entry[], hop: number): Promise<void> {
  const due = entries.filter(({ result }) => 'restart' in result && result.restart);
  const accounts = due.map(({ result }) => result.account);
  if (due[0])
    await run.followUp({ task: 'restart', work: [{ incident: due[0].incident, accounts }], hop: hop + 1 });
}

/**
 * Notifies people in one message, sends the follow-ups and writes the audit trail. Returns the failures to send.
 * Entries stay in their outboxes until they are both sent and audited.
 */
export async function announce(run: Run, workResults: WorkResult[], hop = 0): Promise<Failed[]> {
  const unsent: Failed[] = [];
  const noteUnsent = (error: unknown): void =>
    void unsent.push({ ...failed(NO_ACCOUNT, error), retryable: true });

  const untold = [
    ...new Map(workResults.flatMap(({ tell }) => tell).map((entry) => [entry.id, entry])).values(),
  ];
  const rows = untold.some(({ result }) => isNewKey(result))
    ? await tolerate(
        run.log,
        'see whether the new keys still stand',
        run.ledger.readMany(untold.map(({ result }) => result.account)),
      )
    : undefined;
  const entries = untold.map((entry) => asOfNow(entry, rows?.get(entry.result.account)));

  if (entries.length > 0) await run.notify(entries).catch(noteUnsent);
  const isTold = unsent.length === 0;
  await sendFollowUps(run, workResults, hop).catch(noteUnsent);
  await askForRestarts(run, entries, hop).catch(noteUnsent);
  const audited = [...entries, ...workResults.flatMap(({ record = [] }) => record)];
  if (audited.length > 0) {
    const auditing = run.ledger
      .appendAudit(
        [...new Map(audited.map((entry) => [entry.id, entry])).values()],
        run.clock.now() + run.policy.ledger.retentionDays * DAY,
      )
      .then(() => (isTold && entries.length > 0 ? clearOutboxes(run, entries, rows) : undefined));
    await tolerate(run.log, 'write the audit trail', auditing);
  }
  const revised = new Map(untold.map((entry, index) => [entry.result, entries[index]?.result]));
  for (const workResult of workResults)
    workResult.result = revised.get(workResult.result) ?? workResult.result;
  return unsent;
}

/**
 * Sends a message, unless people have heard of this condition lately. `send` returns whether it went out. Returns a row
 * change that records this, for the caller to write. A crash in between repeats the message but never loses it.
 */
export async function tellIfDue<R extends BaseRow>(
  { clock }: Run,
  row: R,
  condition: ConditionId & Pick<Condition, 'toldAs'>,
  send: () => Promise<boolean>,
): Promise<(row: R) => R> {
  const isTold = isDueToTell(row, condition, clock.now(), condition.toldAs) && (await send());
  return (current) => (isTold ? withTold(current, condition, clock.now()) : current);
}
