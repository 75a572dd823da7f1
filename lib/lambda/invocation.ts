import { failed, type Problem } from '../core/problem.ts';
import { NO_ACCOUNT, type Action, type Report } from '../core/report.ts';
import type { StackInfo } from '../core/stack-names.ts';
import type { Delivery } from '../triggers/reading.ts';
import { announce } from '../workflows/announce.ts';
import { labelLocks } from '../workflows/lockdown/lock-labels.ts';
import { makeEntry, told, type Ending, type Run, type Services } from '../workflows/run.ts';
import { fitted, logReport, RetryWanted, toReport, wantsRetry } from './report.ts';

export interface Invocation {
  services: Services;
  stack: StackInfo;
  delivery: Delivery;
  remainingMs: number;
}

export type Handle = (event: unknown, invocation: Invocation) => Promise<unknown>;

/** A miswired kill switch must not be silent. */
export function rejection(run: Run, action: Action, { id }: Delivery, problem: Problem): Ending {
  const incident = { id, source: 'An event that could not be acted on' };
  return told(makeEntry(run, { action, incident }, failed(NO_ACCOUNT, problem)));
}

interface Closing {
  id: string;
  hop?: number;
  ignored?: string[];
  /** For work whose next scheduled run, or whose caller, is the retry. */
  neverRetry?: boolean;
}

/** Tells people first, and only then throws for whatever a retry can mend. */
export async function finish(
  run: Run,
  endings: Ending[],
  { id, hop, ignored, neverRetry }: Closing,
): Promise<Report> {
  const report = toReport(id, endings, await announce(run, endings, hop), ignored);
  logReport(run.log, report);
  await labelLocks(run, endings);
  if (!neverRetry && report.results.some(wantsRetry)) throw new RetryWanted(report);
  return fitted(report);
}
