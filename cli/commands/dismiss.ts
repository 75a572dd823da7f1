import pMap from 'p-map';
import { Problem } from '../../lib/core/problem.ts';
import { rowNamesOf } from '../../lib/rules/slot.ts';
import { dismiss as dismissSigns } from '../../lib/workflows/lockdown/dismiss.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { REASON } from '../flags.ts';
import { localIncident, tellLocally } from '../local-run.ts';
import { printReport } from '../print-report.ts';

const AT_ONCE = 16;

const flags = defineFlags((command) =>
  command
    .argument('[accounts...]', 'names as status shows them')
    .option('--all', 'every account and responder that has a sign')
    .addOption(REASON),
);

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
  const due = [...rows.values()].filter(({ name, signs }) => signs ?? names.includes(name));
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
