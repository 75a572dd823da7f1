import { makeIncident, type Incident } from '../../lib/ledger/incident.ts';
import type { Result } from '../../lib/ledger/report.ts';
import type { Entry } from '../../lib/ledger/row-schema.ts';
import { announce } from '../../lib/notify/announce.ts';
import { told, type Run } from '../../lib/run/run.ts';
import type { GlobalOptions } from './command.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { incidentId } from './flags.ts';
import { printReport } from './print-report.ts';
import { EXIT, say } from './terminal.ts';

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
    byPerson: true,
  });
}

/** Tells and records what a command did on the laptop, in one message, as a function would. */
export async function tellLocally(run: Run, entries: Entry[]): Promise<Result[]> {
  const workResults = entries.map(told);
  for (const { error } of await announce(run, workResults))
    say(`Warning: ${error}. The sweep will send it later.`);
  return workResults.map(({ result }) => result);
}

export async function finishLocally(
  stack: DeployedStack,
  run: Run,
  entry: Entry,
  options: GlobalOptions,
): Promise<number> {
  const results = await tellLocally(run, [entry]);
  return printReport(entry.action, { id: entry.incident.id, results }, options, stack);
}

/**
 * Lets work that holds a lease end before Ctrl-C takes effect, so that the next run need not wait for that lease.
 * The work asks `isStopping` before it begins anything new.
 */
export async function finishingFirst<T>(work: (isStopping: () => boolean) => Promise<T>): Promise<T> {
  let isStopping = false;
  const stop = (): void => {
    if (isStopping) process.exit(EXIT.interrupted);
    isStopping = true;
    say('\nFinishing the key in hand. Press Ctrl-C again to stop at once.');
  };
  process.on('SIGINT', stop);
  const done = await work(() => isStopping).finally(() => process.off('SIGINT', stop));
  if (!isStopping) return done;
  say('Stopped. Run the same command again to go on from here.');
  process.exit(EXIT.interrupted);
}
