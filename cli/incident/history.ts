import { InvalidArgumentError } from '@commander-js/extra-typings';
import { historyOf } from '../../lib/ledger/history.ts';
import { labelsIn } from '../../lib/policy/policy.ts';
import { Problem } from '../../lib/util/problem.ts';
import { isoTime } from '../../lib/util/time.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { keyFileOption } from '../shared/flags.ts';
import { namesFor } from '../shared/key-owner.ts';
import { summarize } from '../shared/print-report.ts';
import { printTable } from '../shared/tables.ts';
import { EXIT, print, printJson } from '../shared/terminal.ts';

function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text)) throw new InvalidArgumentError('Give a whole number from 1 to 999999.');
  return Number(text);
}

const flags = defineFlags((command) =>
  command
    .argument('[account]', 'a name, a label, a key id or a channel identifier; by default, all')
    .addOption(keyFileOption())
    .option('--limit <n>', 'how many entries', positiveInteger, 50),
);

async function history(text: string | undefined, options: OptionsOf<typeof flags>): Promise<number> {
  const stack = await DeployedStack.open(options, text === undefined || options.keyFile ? [] : [text]);
  const [name, ...more] = await namesFor(stack, text === undefined ? [] : [text], options);
  if (more.length > 0)
    throw new Problem('bad-usage', 'The name and the key file are of two accounts.', 'Give one.');
  const entries = await (name === undefined
    ? stack.ledger.history(options.limit)
    : historyOf(stack.ledger, name, options.limit));
  // An account that has left the policy keeps its trail, so a name is doubted only when it has none.
  if (name !== undefined && entries.length === 0) await stack.keyHolders([name]);
  if (options.json) printJson({ entries: entries.map((entry) => ({ ...entry, at: isoTime(entry.at) })) });
  else if (entries.length === 0) print('Nothing has happened yet.');
  else {
    const rows = entries.map(({ at, action, incident, result }) => [
      isoTime(at).slice(0, 19).replace('T', ' '),
      result.account,
      `${action}: ${result.outcome}`,
      [
        summarize(action, result),
        `By: ${incident.requestedBy ?? incident.source}`,
        incident.reason && `Why: ${incident.reason}`,
        `Incident: ${incident.id}`,
        result.requestIds?.length && `Noon's request ids: ${result.requestIds.join(' ')}`,
      ]
        .filter(Boolean)
        .join(' | '),
    ]);
    await printTable(['WHEN (UTC)', 'ACCOUNT', 'WHAT', 'DETAIL'], rows, labelsIn(stack.policy));
  }
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'show what has happened, newest first',
  flags,
  examples: ['history shop', 'history --limit 500 --json'],
  run: history,
});
