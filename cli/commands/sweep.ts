import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { printReport } from '../print-report.ts';
import { say, showProgress } from '../terminal.ts';

const flags = defineFlags((command) => command.option('--dry-run', 'show the plan, and change nothing'));

async function sweep(options: OptionsOf<typeof flags>): Promise<number> {
  const stack = await DeployedStack.open(options);
  if (options.dryRun) say(`A dry run (${stack.place}):`);
  showProgress('Sweeping...');
  const report = await stack
    .invoke('sweep', { dryRun: options.dryRun ?? false, requestedBy: await stack.caller })
    .finally(() => showProgress(''));
  return printReport('sweep', report, options, stack);
}

export const command = defineCommand({
  summary: 'do the hourly work now, such as replacing old keys',
  flags,
  examples: ['sweep --dry-run'],
  run: sweep,
});
