import { Problem, StoreError } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import type { LedgerContext } from './context.ts';
import type { Incident } from './incident.ts';
import type { Action } from './report.ts';
import type { BaseRow, Entry, Row } from './row-schema.ts';
import type { RowStore } from './store.ts';

const MAX_CONFLICTS = 50;
const POLL_MS = 100;

/** How long to wait for a duplicate delivery to finish, so that people get one message and not two. */
export const DUPLICATE_GRACE_MS = 2 * SECOND;

/**
 * Retries a compare-and-swap until it succeeds. If `change` returns the same row, nothing is written.
 * A write can succeed with its answer lost, so `change` must be harmless to apply twice.
 */
export async function updateRow<R extends BaseRow>(
  store: RowStore<R>,
  start: R | string,
  change: (row: R) => R,
): Promise<R> {
  let row = typeof start === 'string' ? await store.read(start) : start;
  let hasLostAnswer = false;
  const readBackOnce = (error: unknown): undefined => {
    if (hasLostAnswer || !(error instanceof StoreError && error.mayHaveLanded)) throw error;
    hasLostAnswer = true;
  };
  for (let conflicts = 0; conflicts < MAX_CONFLICTS; conflicts++) {
    const changed = change(row);
    const written = changed === row ? row : await store.write(changed).catch(readBackOnce);
    if (written) return written;
    row = await store.read(row.name);
  }
  throw new Problem('ledger-failed', `The ledger row of ${row.name} keeps changing`, 'Try again.', {
    retryable: true,
  });
}

/** Like `updateRow`, for a decision that has an entry. Once the entry is in the outbox, the decision is final. */
export async function recordDecision<D extends { row: Row; entry: Entry }>(
  store: RowStore,
  start: Row | string,
  decide: (row: Row) => D,
): Promise<D> {
  const first = typeof start === 'string' ? await store.read(start) : start;
  let decision = decide(first);
  const row = await updateRow(store, first, (current) => {
    if (current.outbox.some(({ id }) => id === decision.entry.id)) return current;
    if (current !== first) decision = decide(current);
    return decision.row;
  });
  return { ...decision, row };
}

export async function watchRow(
  run: LedgerContext,
  start: Row,
  until: number,
  isSettled: (row: Row) => boolean,
): Promise<Row> {
  let row = start;
  while (!isSettled(row) && run.clock.now() < Math.min(until, run.deadline)) {
    await run.clock.sleep(POLL_MS);
    row = (await tolerate(run.log, `watch the row of ${row.name}`, run.ledger.read(row.name))) ?? row;
  }
  return row;
}

/** The entries that an earlier delivery of this incident saved but never announced. */
export async function unsentEntries(
  run: LedgerContext,
  start: Row,
  action: Action,
  incident: Incident,
): Promise<Entry[]> {
  const untold = (row: Row): Entry[] =>
    row.outbox.filter((entry) => entry.action === action && entry.incident.id === incident.id);
  const latest = Math.max(...untold(start).map((entry) => entry.at));
  return untold(await watchRow(run, start, latest + DUPLICATE_GRACE_MS, (row) => untold(row).length === 0));
}

/** Stands in for a ledger that is down, for work that cannot wait for it. */
export function memoryRows<R extends BaseRow>(empty: (name: string) => R): RowStore<R> {
  const rows = new Map<string, R>();
  return {
    read: (name) => Promise.resolve(rows.get(name) ?? empty(name)),
    write: (row) => Promise.resolve(rows.set(row.name, row).get(row.name)),
  };
}
