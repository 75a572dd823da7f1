import {
  isTrouble,
  needsPerson,
  troubleFirst,
  type Action,
  type Report,
  type Result,
} from '../lib/core/report.ts';
import { isResponderAccount } from '../lib/core/row.ts';
import { count } from '../lib/core/text.ts';
import { tallyOf } from '../lib/notify/digest.ts';
import { withStackFlags } from '../lib/notify/message-text.ts';
import { requestIdLine, wordingOf } from '../lib/notify/wording.ts';
import { labelsIn } from '../lib/policy/policy.ts';
import type { GlobalOptions } from './command.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { printTable } from './tables.ts';
import { EXIT, print, printJson, say } from './terminal.ts';

const MAX_IN_FULL = 3;
const MAX_NAMED = 15;

export function summarize(action: Action, result: Result): string {
  if ('reason' in result) return [result.reason, result.cure].join(' ').trim();
  const { headline, facts, steps } = wordingOf({ action, result });
  if (result.outcome === 'failed')
    return `${facts.slice(0, result.keyExpiresAt ? 2 : 1).join(' ')} ${steps[0]}`;
  return result.outcome === 'contained' && !result.doubt
    ? `${headline}. ${facts[isResponderAccount(result.account) ? 1 : 2]}`
    : `${headline}. ${facts[0]}`;
}

function inFull(action: Action, result: Result, { info, policy }: DeployedStack): string {
  const { headline, facts, steps } = wordingOf({ action, result }, labelsIn(policy)(result.account));
  const next = steps.map((step, index) => `  ${index + 1}. ${withStackFlags(step, info)}`);
  return [
    headline,
    ...[...facts, ...requestIdLine(result)].map((fact) => `  ${fact}`),
    ...(next.length > 0 ? ['What to do:', ...next] : []),
  ].join('\n');
}

/** A long table scrolls away, so what needs a person comes after it. */
function closeWithTrouble(
  action: Action,
  results: Result[],
  stack: DeployedStack,
  write: (text: string) => void,
): void {
  const critical = results.filter(needsPerson).sort(troubleFirst);
  if (critical.length === 0) return;
  write(`\nNEEDS A PERSON: ${count(critical.length, 'account')}`);
  for (const result of critical.slice(0, MAX_IN_FULL)) write(inFull(action, result, stack));
  for (const result of critical.slice(MAX_IN_FULL, MAX_NAMED))
    write(wordingOf({ action, result }, labelsIn(stack.policy)(result.account)).headline);
  if (critical.length > MAX_NAMED) write(`and ${critical.length - MAX_NAMED} more, at the top of the table`);
}

function endedWell(result: Result): boolean {
  return !isTrouble(result) && !['continued', 'superseded', 'not-locked'].includes(result.outcome);
}

/** Prints a report and gives the exit code: 0 only if every account ended well. */
export function printReport(
  action: Action,
  report: Report,
  options: GlobalOptions,
  stack: DeployedStack,
): number {
  const { results, omitted } = report;
  if (options.json) printJson(report);
  else if (results.length === 0) print('Nothing to do.');
  else if (results.length <= MAX_IN_FULL && action !== 'sweep')
    results.forEach((result) => print(inFull(action, result, stack)));
  else {
    const outcome = (result: Result): string =>
      result.outcome === 'planned' ? `will ${result.step}` : result.outcome;
    printTable(
      ['ACCOUNT', 'OUTCOME', 'DETAIL'],
      results
        .toSorted(troubleFirst)
        .map((result) => [result.account, outcome(result), summarize(action, result)]),
      labelsIn(stack.policy),
    );
    // In a pipe, the table stays alone on standard output.
    const write = process.stdout.isTTY || omitted ? print : say;
    write(`${tallyOf(results, report.counts)}${omitted ? ` (${omitted} not shown)` : ''}`);
    closeWithTrouble(action, results, stack, process.stdout.isTTY ? print : say);
  }
  return results.every(endedWell) ? EXIT.ok : EXIT.notWell;
}
