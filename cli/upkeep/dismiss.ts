import pMap from 'p-map';
import { describeSign } from '../../lib/ledger/checks.rules.ts';
import type { Row } from '../../lib/ledger/row-schema.ts';
import { conditionsOfType, hasCondition } from '../../lib/ledger/transitions/conditions.ts';
import { dismiss as dismissSigns } from '../../lib/lockdown/dismiss.ts';
import { rowNamesOf } from '../../lib/policy/managed-secret.ts';
import { listedName } from '../../lib/policy/responder-names.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count } from '../../lib/util/text.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { REASON, YES } from '../shared/flags.ts';
import { localIncident, tellLocally } from '../shared/local-run.ts';
import { printReport } from '../shared/print-report.ts';
import { confirm, say } from '../shared/terminal.ts';

const AT_ONCE = 16;

const flags = defineFlags((command) =>
  command
    .argument('[accounts...]', 'names as status shows them')
    .option('--all', 'every account and responder that has a sign; it lists them and asks')
    .addOption(REASON)
    .addOption(YES),
);

async function confirmAll(rows: Row[], isPreapproved: boolean | undefined): Promise<void> {
  const lines = rows.flatMap((row) =>
    conditionsOfType(row, 'intruder-sign').map((sign) => `  ${listedName(row.name)}: ${describeSign(sign)}`),
  );
  if (lines.length === 0) return;
  say([`This closes ${count(lines.length, 'sign')} of an intruder:`, ...lines].join('\n'));
  await confirm('Have you dealt with each?', isPreapproved);
}

async function dismiss(names: string[], options: OptionsOf<typeof flags>): Promise<number> {
  if (names.length > 0 === Boolean(options.all))
    throw new Problem(
      'bad-usage',
      'Name the accounts, or say --all.',
      'See them with `noon-lockdown status`.',
    );
  const stack = await DeployedStack.open(options);
  const rows = await stack.ledger.readMany((await stack.keyHolders(names)).flatMap(rowNamesOf));
  // A named account may have a page for a sign that the ledger missed.
  const due = [...rows.values()].filter(
    (row) => hasCondition(row, 'intruder-sign') || names.includes(row.name),
  );
  if (options.all) await confirmAll(due, options.yes);
  const incident = await localIncident(stack, 'dismiss', options.reason);
  const run = await stack.startLocalRun();
  const entries = await pMap(due, (row) => dismissSigns(run, row, incident), { concurrency: AT_ONCE });
  const results = await tellLocally(run, entries);
  return printReport('dismiss', { id: incident.id, results }, options, stack);
}

export const command = defineCommand({
  summary: 'close a warning of an intruder that you have dealt with',
  flags,
  examples: ['dismiss shop --reason "the extra key was ours"', 'dismiss --all'],
  run: dismiss,
});
