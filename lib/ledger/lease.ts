import { randomUUID } from 'node:crypto';
import { hasCode, Problem } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import type { ConditionId } from './condition-schema.ts';
import { makeEntry, type Cause, type LedgerContext } from './context.ts';
import { failed, type Result } from './report.ts';
import type { Entry, Row } from './row-schema.ts';
import type { RowStore } from './store.ts';
import { holdsLease, isBusy, withLease, withoutLease } from './transitions/lease.ts';
import { withEntry } from './transitions/messages.ts';
import { updateRow } from './update.ts';

/** Longer than any one step with its time-outs, and the longest that a crashed holder blocks others. */
export const LEASE_MS = 90 * SECOND;
const POLL_MS = 250;

export interface LeaseCause extends Cause {
  /** The caller reports the result inside one of its own, so the outbox is left alone. */
  toldElsewhere?: boolean;
}

type RowChange = (row: Row) => Row;
const unchanged: RowChange = (row) => row;

export function overtaken(): Problem {
  return new Problem(
    'overtaken',
    'A lockdown overtook this work and wins.',
    'Follow the message about that lockdown.',
  );
}

function lost(name: string): Problem {
  return new Problem('lease-lost', `Another invocation took over the work on ${name}`, 'Try again.', {
    retryable: true,
  });
}

export function busy(name: string): Problem {
  return new Problem('busy', `Another invocation is working on ${name}`, 'Try again in two minutes.', {
    retryable: true,
  });
}

/** The sole right to create or remove keys for one row. A lockdown never waits for it. */
export class Lease {
  /** Set when a write to the secret may still take effect, so the next holder must wait for the lease to expire. */
  keepUntilExpiry = false;
  readonly holder = randomUUID();
  private readonly epoch: number;
  private closing: Entry | undefined;

  private constructor(
    private readonly run: LedgerContext,
    private readonly store: RowStore,
    public row: Row,
    readonly cause: LeaseCause,
  ) {
    this.epoch = row.epoch;
  }

  /** Takes the lease only if the row is free and still as it was read. */
  static async take(
    run: LedgerContext,
    row: Row,
    cause: LeaseCause,
    store: RowStore = run.ledger,
  ): Promise<Lease | undefined> {
    if (isBusy(row, run.clock.now())) return undefined;
    const lease = new Lease(run, store, row, cause);
    lease.row = (await store.write(lease.extended(row))) ?? (await store.read(row.name));
    return holdsLease(lease.row, lease.holder) ? lease : undefined;
  }

  /** Waits for other holders. Returns the row instead of a lease once `isWanted` says no. */
  static async wait(
    run: LedgerContext,
    name: string,
    options: { cause: LeaseCause; store?: RowStore; isWanted?(row: Row): boolean },
  ): Promise<Lease | Row> {
    const { cause, store = run.ledger } = options;
    const giveUpAt = Math.min(run.clock.now() + LEASE_MS + 5 * SECOND, run.overtime.deadline);
    for (let pauseMs = POLL_MS; ; pauseMs = Math.min(pauseMs * 1.5, 5 * SECOND)) {
      const row = await store.read(name);
      if (options.isWanted?.(row) === false) return row;
      const lease = await Lease.take(run, row, cause, store);
      if (lease) return lease;
      if (run.clock.now() + pauseMs >= giveUpAt) throw busy(name);
      if (pauseMs === POLL_MS)
        run.log.warn(
          `Other work on ${name} is under way, or was cut short. Waiting for it, ${LEASE_MS / SECOND} seconds at most.`,
        );
      await run.clock.sleep(pauseMs);
    }
  }

  static async acquire(
    run: LedgerContext,
    name: string,
    options: { cause: LeaseCause; store?: RowStore },
  ): Promise<Lease> {
    // `wait` returns a row only when it is given `isWanted`.
    return (await Lease.wait(run, name, options)) as Lease;
  }

  /** Changes the row and renews the lease, whether or not a lockdown has come. */
  async update(change: RowChange): Promise<void> {
    this.row = await updateRow(this.store, this.row, (row) => {
      if (!holdsLease(row, this.holder)) throw lost(row.name);
      return this.extended(change(row));
    });
  }

  /** As `update`, but throws if a lockdown has come since the lease was taken. */
  proceed(change: RowChange = unchanged): Promise<void> {
    return this.update((row) => change(this.unlessOvertaken(row)));
  }

  /** Saves the change, the result and the release as one write, unless a lockdown has come. */
  async commit(result: Result, change: RowChange): Promise<void> {
    const entry = makeEntry(this.run, this.cause, result);
    let applied = false;
    this.row = await updateRow(this.store, this.row, (row) => {
      // No lease and no key being created: our earlier write succeeded, but its answer was lost.
      if (applied && !holdsLease(row, this.holder) && !row.keyBeingCreated) return row;
      if (!holdsLease(row, this.holder)) throw lost(row.name);
      const changed = this.released(change(this.unlessOvertaken(row)), entry);
      applied = true;
      return changed;
    });
    this.closing = entry;
  }

  /** Ends the lease if `commit` has not, and returns the entry to announce. Never throws. */
  async close(
    result: Result,
    change: RowChange = unchanged,
    { isQuiet, condition }: { isQuiet?: boolean; condition?: ConditionId } = {},
  ): Promise<Entry> {
    if (this.closing) return this.closing;
    const entry = { ...makeEntry(this.run, this.cause, result), condition };
    const releasing = updateRow(this.store, this.row, (row) => {
      if (!holdsLease(row, this.holder)) return row;
      return this.released(row.epoch === this.epoch ? change(row) : row, isQuiet ? undefined : entry);
    });
    const released = await tolerate(this.run.log, `end the lease on ${this.row.name}`, releasing);
    this.row = released ?? this.row;
    return (this.closing = released ? entry : { ...entry, result: { ...result, ledger: 'unavailable' } });
  }

  /** Ends the lease with nothing to announce. Never throws. */
  async release(): Promise<void> {
    const releasing = updateRow(this.store, this.row, (row) => withoutLease(row, this.holder));
    this.row = (await tolerate(this.run.log, `end the lease on ${this.row.name}`, releasing)) ?? this.row;
  }

  private unlessOvertaken(row: Row): Row {
    if (row.epoch !== this.epoch) throw overtaken();
    return row;
  }

  private extended(row: Row): Row {
    return withLease(row, this.holder, this.run.clock.now(), LEASE_MS);
  }

  private released(row: Row, entry: Entry | undefined): Row {
    const saved = entry && !this.cause.toldElsewhere ? withEntry(row, entry) : row;
    return this.keepUntilExpiry ? saved : withoutLease(saved, this.holder);
  }
}

/**
 * A failure of the work becomes its result, so the lease always ends. Only getting the lease can throw.
 * A row that has just been read saves a call, unless it has changed.
 */
export async function underLease(
  run: LedgerContext,
  start: Row | string,
  cause: LeaseCause,
  work: (lease: Lease) => Promise<Result>,
  store?: RowStore,
): Promise<Entry> {
  const [name, row] = typeof start === 'string' ? [start] : [start.name, start];
  const lease =
    (row && (await Lease.take(run, row, cause, store))) ?? (await Lease.acquire(run, name, { cause, store }));
  return lease.close(await work(lease).catch((error: unknown) => resultOfError(name, error)));
}

export function resultOfError(name: string, error: unknown): Result {
  const failure = failed(name, error);
  if (failure.code === 'overtaken') return { account: name, outcome: 'superseded', reason: failure.error };
  return isLostCreate(error) ? { ...failure, possibleOrphan: true } : failure;
}

export function isLostCreate(error: unknown): boolean {
  return hasCode(error, 'create-lost', 'create-timed-out');
}
