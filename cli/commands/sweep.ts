import { DeployedStack } from '../deployed-stack.ts';
import { printReport } from '../print-report.ts';
import { showProgress, type GlobalOptions } from '../terminal.ts';

export async function sweep(options: GlobalOptions & { dryRun?: boolean }): Promise<number> {
  const stack = await DeployedStack.open(options);
  showProgress('Sweeping...');
  const report = await stack
    .invoke('sweep', { dryRun: options.dryRun ?? false, requestedBy: await stack.caller })
    .finally(() => showProgress(''));
  return printReport('sweep', report, options, stack.info);
}
