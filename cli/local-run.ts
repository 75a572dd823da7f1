import type { Entry } from '../lib/core/report.ts';
import { announce } from '../lib/workflows/announce.ts';
import { told, type Run } from '../lib/workflows/run.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { printReport } from './print-report.ts';
import { say, type GlobalOptions } from './terminal.ts';

/** Tells and records what a command did on the laptop, as a function would. */
export async function finishLocally(
  stack: DeployedStack,
  run: Run,
  entry: Entry,
  options: GlobalOptions,
): Promise<number> {
  const ending = told(entry);
  for (const { error } of await announce(run, [ending]))
    say(`Warning: ${error}. The sweep will send it later.`);
  return printReport(entry.action, { id: entry.incident.id, results: [ending.result] }, options, stack.info);
}
