import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { printReport } from '../shared/print-report.ts';
import { say, showProgress } from '../shared/terminal.ts';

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
