import {
  isTrouble,
  needsPerson,
  troubleFirst,
  type Action,
  type Contained,
  type Report,
  type Result,
} from '../../lib/ledger/report.ts';
import { tallyOf } from '../../lib/notify/digest.ts';
import { containedBriefly } from '../../lib/notify/lockdown-wording.ts';
import { splitSteps, withStackFlags } from '../../lib/notify/message-text.ts';
import { requestIdLine, wordingOf } from '../../lib/notify/wording.ts';
import { labelsIn } from '../../lib/policy/policy.ts';
import { isResponderAccount } from '../../lib/policy/responder-names.ts';
import type { LabelFinder } from '../../lib/util/account-label.ts';
import { count } from '../../lib/util/text.ts';
import type { GlobalOptions } from './command.ts';
import type { DeployedStack } from './deployed-stack.ts';
import { folded, printTable } from './tables.ts';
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

/** What makes a result readable, and its commands ready to paste. */
interface ReportContext {
  flags: Parameters<typeof withStackFlags>[1];
  labelOf: LabelFinder;
}

/** Nothing about it calls for more than the way back. */
function isPlainlyLocked(result: Result): result is Contained {
  return (
    result.outcome === 'contained' &&
    !needsPerson(result) &&
    !isResponderAccount(result.account) &&
    !(result.ledger ?? result.secretExposed ?? result.possibleOrphan ?? result.countUncertain)
  );
}

function inFull(action: Action, result: Result, { flags, labelOf }: ReportContext): string {
  const { headline, facts, steps } = wordingOf({ action, result }, labelOf(result.account));
  const completed = (text: string): string => withStackFlags(text, flags);
  const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);
  if (isPlainlyLocked(result))
    return [
      headline,
      ...indented([...containedBriefly(result).map(completed), ...(result.notes ?? [])]),
    ].join('\n');
  const [first, rest] = splitSteps(steps.map(completed));
  return [headline, first, ...indented([...facts, ...requestIdLine(result)]), rest]
    .filter(Boolean)
    .join('\n');
}

/** A long table scrolls away, so what needs a person comes after it. */
function closeWithTrouble(
  action: Action,
  results: Result[],
  context: ReportContext,
  write: (text: string) => void,
): void {
  const critical = results.filter(needsPerson).sort(troubleFirst);
  if (critical.length === 0) return;
  write(`\nNEEDS A PERSON: ${count(critical.length, 'account')}`);
  for (const result of critical.slice(0, MAX_IN_FULL)) write(folded(inFull(action, result, context)));
  for (const result of critical.slice(MAX_IN_FULL, MAX_NAMED))
    write(wordingOf({ action, result }, context.labelOf(result.account)).headline);
  if (critical.length > MAX_NAMED) write(`and ${critical.length - MAX_NAMED} more, at the top of the table`);
}

function endedWell(result: Result): boolean {
  if (result.outcome === 'duplicate' && result.isUndone) return false;
  return !isTrouble(result) && !['continued', 'superseded', 'not-locked'].includes(result.outcome);
}

/** Prints a report and gives the exit code: 0 only if every account ended well. */
export async function printReport(
  action: Action,
  report: Report,
  options: GlobalOptions,
  stack: DeployedStack,
): Promise<number> {
  const { results, omitted } = report;
  const context = { flags: { ...stack.info, profile: options.profile }, labelOf: labelsIn(stack.policy) };
  if (options.json) printJson(report);
  else if (results.length === 0) print('Nothing to do.');
  else if (results.length <= MAX_IN_FULL && action !== 'sweep')
    results.forEach((result) => print(folded(inFull(action, result, context))));
  else {
    const outcome = (result: Result): string =>
      result.outcome === 'planned' ? `will ${result.step}` : result.outcome;
    await printTable(
      ['ACCOUNT', 'OUTCOME', 'DETAIL'],
      results
        .toSorted(troubleFirst)
        .map((result) => [result.account, outcome(result), summarize(action, result)]),
      context.labelOf,
    );
    // In a pipe, the table stays alone on standard output.
    const write = process.stdout.isTTY || omitted ? print : say;
    write(`${tallyOf(results, report.counts)}${omitted ? ` (${omitted} not shown)` : ''}`);
    closeWithTrouble(action, results, context, process.stdout.isTTY ? print : say);
  }
  return results.every(endedWell) ? EXIT.ok : EXIT.notWell;
}
