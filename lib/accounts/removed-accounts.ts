import pMap from 'p-map';
import { makeEntry } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import { misplacedKey } from '../ledger/known-keys.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { withFormerId, withRemoved } from '../ledger/transitions/account.ts';
import { isBusy } from '../ledger/transitions/lease.ts';
import { withOutbox } from '../ledger/transitions/messages.ts';
import { withLockdownOf, withRetry } from '../ledger/transitions/status.ts';
import { updateRow } from '../ledger/update.ts';
import type { Account } from '../policy/policy.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { DAY } from '../util/time.ts';
import { hasOpenIncident } from './open-incidents.ts';
import { resultsOfLeaving } from './removal.rules.ts';
import { accountWithSecret, intendedAccountOf } from './slips.rules.ts';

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

/** Its account is still in the policy, under another identifier and with another row. Only the history says so. */
async function recordReplacement(run: Run, row: Row, account: Account, incident: Incident): Promise<void> {
  const reason = `The policy no longer names ${row.target}. If that is another account at Noon, nothing guards it now.`;
  const entry = makeEntry(
    run,
    { action: 'remove', incident },
    { account: account.name, outcome: 'tidied', reason },
  );
  await updateRow(run.ledger, account.name, (current) => withFormerId(current, row.id));
  if (await run.ledger.write(withRemoved(row, entry.at)))
    await run.ledger.appendAudit([entry], entry.at + run.policy.ledger.retentionDays * DAY);
}

async function followStray(run: Run, row: Row, incident: Incident): Promise<WorkResult[]> {
  const { policy, ledger } = run;
  if (row.removedAt !== undefined)
    return row.outbox[0] ? [{ incident, result: row.outbox[0].result, tell: row.outbox }] : [];
  // A row that was filed after this run began may come from a newer policy than ours.
  if ((row.inPolicy?.since ?? 0) >= run.startedAt || isBusy(row, run.clock.now())) return [];

  const account = accountWithSecret(policy, row.inPolicy?.secret);
  if (!account) return recordRemoval(run, row, incident);
  // Until the slip is corrected, the row keeps all that it has.
  if (misplacedKey(await ledger.read(account.name), account)) return [];

  const isPassedOn = row.pendingLockdown !== undefined && row.pendingLockdown.secret === undefined;
  // A row goes by its identifier once its name is taken.
  const isSameEntry = row.name === row.target;
  if (!isSameEntry || (hasOpenIncident(row) && !isPassedOn)) return recordRemoval(run, row, incident);
  await recordReplacement(run, row, account, incident);
  return [];
}

/** A lockdown that missed its account goes to that account's row. Its own row then forgets the secret that led there. */
async function passOn({ ledger, policy }: Run, row: Row): Promise<void> {
  const account = intendedAccountOf(policy, row);
  if (!account) return;
  await updateRow(ledger, account.name, (current) => withLockdownOf(current, row));
  await ledger.write(withRetry(row, { secret: undefined }));
}

/** Brings the ledger into line with the policy, however that was deployed. */
export async function followPolicy(run: Run, incident: Incident): Promise<WorkResult[]> {
  const { ledger, accountLedger } = run;
  const strays = await accountLedger.fileAll();
  for (const row of await ledger.list('wanted')) await passOn(run, row);

  const follow = async ({ name }: Row): Promise<WorkResult[]> =>
    followStray(run, await ledger.read(name), incident);
  return (await pMap(strays, follow, { concurrency: AT_ONCE })).flat();
}
