import pMap from 'p-map';
import { makeEntry } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import type { AccountNote } from '../ledger/notes.ts';
import type { Row } from '../ledger/row-schema.ts';
import { withRemoved } from '../ledger/transitions/account.ts';
import { isBusy } from '../ledger/transitions/lease.ts';
import { withOutbox } from '../ledger/transitions/messages.ts';
import { accountWith, findAccount, targetId } from '../policy/policy.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { DAY } from '../util/time.ts';
import { readLegacyRows, registerAccounts } from './register.ts';
import { resultsOfLeaving } from './removal.rules.ts';

const AT_ONCE = 16;

/** For a row whose account has left the policy. Does nothing if it is already marked removed, or is busy. */
export async function recordRemoval(
  run: Pick<Run, 'ledger' | 'clock'>,
  row: Row,
  incident: Incident,
): Promise<WorkResult[]> {
  const now = run.clock.now();
  if (row.removedAt !== undefined || isBusy(row, now)) return [];
  const entries = resultsOfLeaving(row).map((result) =>
    makeEntry(run, { action: result.outcome === 'failed' ? 'lockdown' : 'remove', incident }, result),
  );
  const written = await run.ledger.write(entries.reduce(withOutbox, withRemoved(row, now)));
  return written && entries[0] ? [{ incident, result: entries[0].result, tell: written.outbox }] : [];
}

/** Handles an identifier that has left the policy. Its note stays listed until people have been notified. */
async function reportRemoved(
  run: Run,
  identifier: string,
  row: Row,
  incident: Incident,
): Promise<WorkResult[]> {
  if (findAccount(run.policy, row.name)) {
    const reason = `The policy no longer names ${identifier}. If that is another account at Noon, nothing guards it now.`;
    const entry = makeEntry(
      run,
      { action: 'remove', incident },
      { account: row.name, outcome: 'tidied', reason },
    );
    await run.ledger.appendAudit([entry], entry.at + run.policy.ledger.retentionDays * DAY);
  } else if (row.removedAt === undefined) return recordRemoval(run, row, incident);
  else if (row.outbox[0]) return [{ incident, result: row.outbox[0].result, tell: row.outbox }];
  await run.ledger.writeNotes('account', new Map([[identifier, { row: row.storedAs ?? row.name }]]));
  return [];
}

/** For the sweep: brings the ledger into line with the policy, however that was deployed. */
export async function followPolicy(run: Run, incident: Incident): Promise<WorkResult[]> {
  const { accountLedger, policy } = run;
  const listed = await accountLedger.table.listGuarded();
  const unregistered = policy.accounts.filter((account) => {
    const { guarded } = listed.get(targetId(account)) ?? {};
    return guarded?.name !== account.name || guarded.secret !== account.secret;
  });
  const isGone = ([identifier, { guarded }]: [string, AccountNote]): boolean => {
    const account = accountWith(policy, identifier);
    // A note written after this run began may come from a newer policy than ours.
    return (!account || targetId(account) !== identifier) && (guarded?.since ?? 0) < run.startedAt;
  };
  const gone = [...listed].filter(isGone);
  if (unregistered.length > 0)
    await registerAccounts(
      accountLedger,
      unregistered,
      run.clock.now(),
      await readLegacyRows(accountLedger, unregistered),
    );
  if (gone.length === 0) return [];
  const stored = await accountLedger.table.readMany(gone.map(([, { row }]) => row));
  const rows = new Map((await accountLedger.named([...stored.values()])).map((row) => [row.storedAs, row]));
  const reportOne = async ([identifier, note]: [string, AccountNote]): Promise<WorkResult[]> => {
    const row = rows.get(note.row);
    return row ? reportRemoved(run, identifier, row, incident) : [];
  };
  return (await pMap(gone, reportOne, { concurrency: AT_ONCE })).flat();
}
