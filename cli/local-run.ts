import { makeIncident, type Incident } from '../lib/core/incident.ts';
import type { Entry, Result } from '../lib/core/report.ts';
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

/** Tells and records what a command did on the laptop, in one message, as a function would. */
export async function tellLocally(run: Run, entries: Entry[]): Promise<Result[]> {
  const endings = entries.map(told);
  for (const { error } of await announce(run, endings))
    say(`Warning: ${error}. The sweep will send it later.`);
  return endings.map(({ result }) => result);
}

export async function finishLocally(
  stack: DeployedStack,
  run: Run,
  entry: Entry,
  options: GlobalOptions,
): Promise<number> {
  const results = await tellLocally(run, [entry]);
  return printReport(entry.action, { id: entry.incident.id, results }, options, stack.info);
}
