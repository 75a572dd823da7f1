import { setTimeout as sleep } from 'node:timers/promises';
import { failed, type Report, type Result } from '../../lib/ledger/report.ts';
import { withStackFlags } from '../../lib/notify/message-text.ts';
import type { Log } from '../../lib/util/log.ts';
import { Problem } from '../../lib/util/problem.ts';
import { MINUTE, SECOND } from '../../lib/util/time.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { EXIT, say, showProgress, terminalLog } from './terminal.ts';

const POLL_MS = SECOND;
/** A whole invocation, and Lambda's wait before the next. */
const GIVE_UP_AFTER_MS = 18 * MINUTE;

/** The function chooses a group's members itself, and may have left out one that the command had listed. */
function leftOut(account: string, id: string): Result {
  const message = `Nothing was done to it. It may have left its group, or joined since incident ${id} began`;
  return failed(
    account,
    new Problem('overtaken', message, 'If it is still a member, give its name, and no --id.'),
  );
}

async function follow(
  stack: DeployedStack,
  action: 'lockdown' | 'reissue' | 'renew',
  request: { id: string },
  names: string[],
): Promise<Report> {
  const recorded = new Map<string, Result>();
  let lastNewsAt = Date.now();
  let hasWarned = false;
  const warnOnce: Pick<Log, 'warn'> = {
    warn(...warning) {
      if (!hasWarned) terminalLog.warn(...warning);
      hasWarned = true;
    },
  };
  const poll = async (waiting: string[]): Promise<boolean> => {
    const reading = stack.ledger.readMany(waiting.filter((name) => !recorded.has(name)));
    const rows = await tolerate(warnOnce, 'follow the progress', reading);
    let begun = 0;
    for (const { name, status, latest } of rows?.values() ?? []) {
      const { incident, result } = latest[action] ?? {};
      if (status === 'revoking') begun++;
      if (incident !== request.id || !result || result.outcome === 'continued') continue;
      recorded.set(name, result);
      lastNewsAt = Date.now();
    }
    showProgress(`${recorded.size} of ${names.length} done${begun > 0 ? `, ${begun} under way` : ''}`);
    return rows !== undefined;
  };
  const pause = (): Promise<void> => sleep(POLL_MS + names.length / 2, undefined, { ref: false });

  showProgress(`0 of ${names.length} done`);
  const invoking = stack.invoke(action === 'lockdown' ? action : 'reissue', { action, ...request });
  const settled = invoking.then(
    () => true,
    () => true,
  );
  while (process.stderr.isTTY && !(await Promise.race([settled, pause()])))
    await Promise.race([settled, poll(names)]);
  const report = await invoking.catch((error: unknown) => {
    showProgress('');
    say(`The function may still be at work. Repeating the command with --id ${request.id} is safe.`);
    throw error;
  });

  const final = report.results.filter(({ outcome }) => outcome !== 'continued');
  recorded.clear();
  for (const result of final) recorded.set(result.account, result);

  const reported = new Set(report.results.map(({ account }) => account));
  const isLeftOut = (name: string): boolean => !report.counts && !reported.has(name);
  const waiting = names.filter((name) => !recorded.has(name) && !isLeftOut(name));
  // Results that were only left out for size are in the ledger already; the rest take more invocations.
  const goesOn = report.counts ? (report.counts.continued ?? 0) > 0 : waiting.length > 0;
  const expected = report.results.length + (report.omitted ?? 0);
  while (
    waiting.length > 0 &&
    (await poll(waiting)) &&
    goesOn &&
    Date.now() - lastNewsAt < GIVE_UP_AFTER_MS
  ) {
    if (recorded.size >= expected || waiting.every((name) => recorded.has(name))) break;
    await sleep(POLL_MS);
  }
  showProgress('');
  const reason = 'The ledger shows no result yet. See the notifications, or run `noon-lockdown status`.';
  return {
    id: report.id,
    results: [
      ...final,
      ...waiting.map((account): Result => recorded.get(account) ?? { account, outcome: 'continued', reason }),
      ...names.filter(isLeftOut).map((account) => leftOut(account, request.id)),
    ],
  };
}

/** Invokes a function, shows its progress from the ledger, and follows work that goes on in later invocations. */
export function invokeAndFollow(...args: Parameters<typeof follow>): Promise<Report> {
  const [{ info }, action, { id }] = args;
  const leave = (): void => {
    showProgress('');
    const advice = `Follow it with \`noon-lockdown status\`. If that shows nothing begun, repeat the command with --id ${id}, which is safe.`;
    say(`\nThe ${action} goes on in AWS: Ctrl-C does not stop it. ${withStackFlags(advice, info)}`);
    process.exit(EXIT.interrupted);
  };
  process.once('SIGINT', leave);
  return follow(...args).finally(() => process.off('SIGINT', leave));
}
