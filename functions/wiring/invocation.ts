import type { StackInfo } from '../../lib/aws/stack-names.ts';
import { makeEntry } from '../../lib/ledger/context.ts';
import {
  countOutcomes,
  failed,
  isTrouble,
  NO_ACCOUNT,
  troubleFirst,
  type Action,
  type Report,
  type Result,
} from '../../lib/ledger/report.ts';
import { labelLocks } from '../../lib/lockdown/lock-labels.ts';
import { announce } from '../../lib/notify/announce.ts';
import { told, type Run, type Services, type WorkResult } from '../../lib/run/run.ts';
import type { Delivery } from '../../lib/triggers/event-part.ts';
import { takeBytes } from '../../lib/util/lists.ts';
import type { Log } from '../../lib/util/log.ts';
import type { Problem } from '../../lib/util/problem.ts';

/** Lambda returns 6 MB at most. */
const MAX_REPORT_BYTES = 5 * 1024 * 1024;
/** An error goes to the failure queue together with its event. */
const MAX_ERROR_BYTES = 32 * 1024;
const MAX_LOGGED_RESULTS = 100;

function toReport(id: string, workResults: WorkResult[], unsent: Result[], ignored: string[] = []): Report {
  const areMixed = new Set(workResults.map(({ incident }) => incident.id)).size > 1;
  const results = workResults.map(({ incident, result }) =>
    areMixed ? { ...result, incident: incident.id } : result,
  );
  return {
    id,
    results: [...results, ...unsent],
    ...(ignored.length > 0 && { ignored: ignored.slice(0, 100) }),
  };
}

/** If results must be left out, trouble is kept first and the counts cover all. */
export function withinSizeLimit(report: Report, maxBytes = MAX_REPORT_BYTES): Report {
  const all = report.results;
  if (takeBytes(all, maxBytes).length === all.length) return report;
  const results = takeBytes(all.toSorted(troubleFirst), maxBytes);
  return { ...report, results, omitted: all.length - results.length, counts: countOutcomes(all) };
}

export function wantsRetry(result: Result): boolean {
  return (result.outcome === 'failed' && result.retryable) || result.responder === 'pending';
}

/** Thrown so that Lambda retries. Its message is the report, which a direct caller would otherwise lose. */
export class RetryWanted extends Error {
  override readonly name = 'RetryWanted';

  constructor(report: Report) {
    super(JSON.stringify(withinSizeLimit(report, MAX_ERROR_BYTES)));
    this.stack = `${this.name}: see the report in its message`;
  }
}

export function logReport(log: Log, { id, results, ignored }: Report): void {
  const counts = countOutcomes(results);
  for (const result of results.toSorted(troubleFirst).slice(0, MAX_LOGGED_RESULTS)) {
    log[isTrouble(result) ? 'warn' : 'info']('Result', { incident: id, result });
  }
  log.info('Done', { incident: id, counts, ignored });
  for (const outcome of ['contained', 'contested', 'failed', 'reissued', 'renewed']) {
    if (counts[outcome]) log.count(outcome.charAt(0).toUpperCase() + outcome.slice(1), counts[outcome]);
  }
}

export interface Invocation {
  services: Services;
  stack: StackInfo;
  delivery: Delivery;
  remainingMs: number;
}

export type Handle = (event: unknown, invocation: Invocation) => Promise<unknown>;

/** A miswired kill switch must not be silent. */
export function rejection(run: Run, action: Action, { id }: Delivery, problem: Problem): WorkResult {
  const incident = { id, source: 'An event that could not be acted on' };
  return told(makeEntry(run, { action, incident }, failed(NO_ACCOUNT, problem)));
}

interface FinishOptions {
  id: string;
  hop?: number;
  ignored?: string[];
  /** For work whose next scheduled run, or whose caller, is the retry. */
  neverRetry?: boolean;
}

/** Tells people first, and only then throws for whatever a retry can fix. */
export async function finish(
  run: Run,
  workResults: WorkResult[],
  { id, hop, ignored, neverRetry }: FinishOptions,
): Promise<Report> {
  const report = toReport(id, workResults, await announce(run, workResults, hop), ignored);
  logReport(run.log, report);
  await labelLocks(run, workResults);
  if (!neverRetry && report.results.some(wantsRetry)) throw new RetryWanted(report);
  return withinSizeLimit(report);
}
