import { randomUUID } from 'node:crypto';
import type { Budget } from '../noon/rate-limit.ts';
import type { Clock } from '../util/clock.ts';
import type { Log } from '../util/log.ts';
import type { Incident } from './incident.ts';
import type { Action, Result } from './report.ts';
import type { Entry } from './row-schema.ts';
import type { Ledger } from './store.ts';

/** What the ledger's writers need of an invocation. No new work starts after its `deadline`. */
export interface LedgerContext extends Budget {
  ledger: Ledger;
  clock: Clock;
  log: Log;
  /** A later deadline, for finishing work already begun, such as removing a key that could not be stored. */
  overtime: Budget;
}

export interface Cause {
  action: Action;
  incident: Incident;
}

export function makeEntry(run: Pick<LedgerContext, 'clock'>, cause: Cause, result: Result): Entry {
  return { id: randomUUID(), at: run.clock.now(), action: cause.action, incident: cause.incident, result };
}
