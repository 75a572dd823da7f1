import {
  countOutcomes,
  isTrouble,
  troubleFirst,
  type Action,
  type Report,
  type Result,
} from '../lib/core/report.ts';
import type { StackInfo } from '../lib/core/stack-names.ts';
import { withStackFlags } from '../lib/notify/notification.ts';
import { requestIdLine, wordingOf } from '../lib/notify/wording.ts';
import { EXIT, print, printJson, printTable, type GlobalOptions } from './terminal.ts';

const MAX_IN_FULL = 3;

export function summarize(action: Action, result: Result): string {
  if ('reason' in result) return [result.reason, result.cure].join(' ').trim();
  const { headline, facts, steps } = wordingOf({ action, result });
  if (result.outcome === 'failed') return `${facts[0]} ${steps[0]}`;
  return result.outcome === 'contained' && !result.doubt
    ? `${headline}. ${facts[1]}`
    : `${headline}. ${facts[0]}`;
}

function printInFull(action: Action, result: Result, stack: StackInfo): void {
  const { headline, facts, steps } = wordingOf({ action, result });
  const next = steps.map((step, index) => `  ${index + 1}. ${withStackFlags(step, stack)}`);
  print(
    [
      headline,
      ...[...facts, ...requestIdLine(result)].map((fact) => `  ${fact}`),
      ...(next.length > 0 ? ['What to do:', ...next] : []),
    ].join('\n'),
  );
}

function endedWell(result: Result): boolean {
  return !isTrouble(result) && !['continued', 'superseded', 'not-locked'].includes(result.outcome);
}

/** Prints a report and gives the exit code: 0 only if every account ended well. */
export function printReport(
  action: Action,
  report: Report,
  options: GlobalOptions,
  stack: StackInfo,
): number {
  const { results, omitted } = report;
  if (options.json) printJson(report);
  else if (results.length === 0) print('Nothing to do.');
  else if (results.length <= MAX_IN_FULL && action !== 'sweep')
    results.forEach((result) => printInFull(action, result, stack));
  else {
    const outcome = (result: Result): string =>
      result.outcome === 'planned' ? `will ${result.step}` : result.outcome;
    printTable(
      ['ACCOUNT', 'OUTCOME', 'DETAIL'],
      results
        .toSorted(troubleFirst)
        .map((result) => [result.account, outcome(result), summarize(action, result)]),
    );
    const counts = Object.entries(report.counts ?? countOutcomes(results)).map(
      ([name, total]) => `${total} ${name}`,
    );
    if (process.stdout.isTTY || omitted)
      print(`${counts.join(', ')}${omitted ? ` (${omitted} not shown)` : ''}`);
  }
  return results.every(endedWell) ? EXIT.ok : EXIT.notWell;
}
