import { makeIncident, type Incident } from '../lib/core/incident.ts';
import type { Entry } from '../lib/core/report.ts';
import { announce } from '../lib/workflows/announce.ts';
import { told, type Run } from '../lib/workflows/run.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { printReport } from './print-report.ts';
import { incidentId } from './selection.ts';
import { say, type GlobalOptions } from './terminal.ts';

export async function localIncident(
  stack: DeployedStack,
  command: string,
  reason?: string,
): Promise<Incident> {
  return makeIncident({
    id: incidentId(),
    source: `The ${command} command`,
    reason,
    requestedBy: await stack.caller,
  });
}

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
