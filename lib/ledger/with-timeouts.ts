import { withTimeout, type Clock } from '../util/clock.ts';
import { Problem } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import type { LedgerContext } from './context.ts';
import type { BaseRow } from './row-schema.ts';
import { MEMBERS } from './row.ts';
import type { BatchRowStore, Ledger } from './store.ts';

/** Chosen so that a hung ledger delays a revocation by less than a second in all. */
const CLAIM_TIMEOUT_MS = 900;
const TIMEOUT_MS = 3 * SECOND;

function silent(): Problem {
  return new Problem('ledger-failed', 'The ledger does not answer', 'Check DynamoDB and the route to it.', {
    retryable: true,
  });
}

/** For a read that a revocation waits for. */
export function inTimeToRevoke<T>(clock: Clock, read: Promise<T>): Promise<T> {
  return withTimeout(clock, CLAIM_TIMEOUT_MS, read, silent);
}

/**
 * The ledger with time-outs, for lockdowns. Once it stops answering, calls fail at once, so a fleet waits for one
 * time-out and not thousands. Any answer, however late, ends that.
 */
export function withTimeouts({
  ledger,
  clock,
  log,
}: Pick<LedgerContext, 'ledger' | 'clock' | 'log'>): Ledger {
  let answers = 0;
  let silentForMs = 0;
  let probing = false;

  const heard = <T>(call: Promise<T>): Promise<T> =>
    call.then((value) => {
      answers++;
      silentForMs = 0;
      return value;
    });

  const bounded = <T>(timeoutMs: number, name: string, call: () => Promise<T>): Promise<T> => {
    if (silentForMs >= timeoutMs) {
      if (!probing)
        void tolerate(log, 'reach the ledger again', heard(ledger.read(name))).finally(
          () => (probing = false),
        );
      probing = true;
      return Promise.reject(silent());
    }
    const answersBefore = answers;
    return withTimeout(clock, timeoutMs, heard(call()), () => {
      if (answers === answersBefore) silentForMs = Math.max(silentForMs, timeoutMs);
      return silent();
    });
  };

  // Batches get no overall time-out, as a fleet's can be slow. The SDK's time-outs limit each call in them.
  const unlessSilent = <T>(call: () => Promise<T>): Promise<T> =>
    silentForMs >= TIMEOUT_MS ? Promise.reject(silent()) : call();

  const boundedRows = <R extends BaseRow>(rows: BatchRowStore<R>): BatchRowStore<R> => ({
    read: (name) => bounded(TIMEOUT_MS, name, () => rows.read(name)),
    write: (row) => bounded(TIMEOUT_MS, row.name, () => rows.write(row)),
    readMany: (names) => unlessSilent(() => rows.readMany(names)),
  });
  return {
    ...boundedRows(ledger),
    rowsOf: (schema) => boundedRows(ledger.rowsOf(schema)),
    claim: (name, pendingLockdown, hold) =>
      bounded(CLAIM_TIMEOUT_MS, name, () => ledger.claim(name, pendingLockdown, hold)),
    readNotes: (kind, ids) => bounded(TIMEOUT_MS, kind, () => ledger.readNotes(kind, ids)),
    writeNotes: (kind, ...rest) => bounded(TIMEOUT_MS, kind, () => ledger.writeNotes(kind, ...rest)),
    readMembers: (names) => bounded(CLAIM_TIMEOUT_MS, MEMBERS, () => ledger.readMembers(names)),
    listMembers: (after) => bounded(CLAIM_TIMEOUT_MS, MEMBERS, () => ledger.listMembers(after)),
    list: (listing) => unlessSilent(() => ledger.list(listing)),
    appendAudit: (entries, expiresAt) => unlessSilent(() => ledger.appendAudit(entries, expiresAt)),
    history: (limit) => ledger.history(limit),
  };
}
