import pMap from 'p-map';
import { makeEntry } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import type { Row } from '../ledger/row-schema.ts';
import { withRemoved } from '../ledger/transitions/account.ts';
import { isBusy } from '../ledger/transitions/lease.ts';
import { withOutbox } from '../ledger/transitions/messages.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { MINUTE } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { resultsOfLeaving } from './removal.rules.ts';

const AT_ONCE = 16;
/** A deploy updates one function after another, so a row that was filed this recently may come from a newer policy than ours. */
const DEPLOY_MS = 15 * MINUTE;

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

async function followStray(run: Run, row: Row, incident: Incident): Promise<WorkResult[]> {
  if (row.removedAt !== undefined)
    return row.outbox[0] ? [{ incident, result: row.outbox[0].result, tell: row.outbox }] : [];
  if ((row.inPolicy?.since ?? 0) > run.startedAt - DEPLOY_MS) return [];
  return recordRemoval(run, row, incident);
}

async function followStrays(run: Run, incident: Incident): Promise<WorkResult[]> {
  const strays = await run.accountLedger.fileAll();
  return (await pMap(strays, (row) => followStray(run, row, incident), { concurrency: AT_ONCE })).flat();
}

/** Brings the ledger into line with the policy, however that was deployed. What fails is left to the next sweep. */
export async function followPolicy(run: Run, incident: Incident): Promise<WorkResult[]> {
  return (
    (await tolerate(run.log, 'see who has joined or left the policy', followStrays(run, incident))) ?? []
  );
}
