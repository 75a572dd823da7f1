import { DeployedStack } from '../deployed-stack.ts';
import { invokeAndFollow } from '../follow.ts';
import { printReport } from '../print-report.ts';
import { incidentId, selectionOf, type SelectionOptions } from '../selection.ts';
import type { GlobalOptions } from '../terminal.ts';

export async function reissue(names: string[], options: GlobalOptions & SelectionOptions): Promise<number> {
  const selection = selectionOf(names, options);
  const stack = await DeployedStack.open(options);
  const selected = stack.select(selection).map(({ name }) => name);
  // A group or --all means those of them that are locked.
  const rows = options.group || options.all ? await stack.ledger.readMany(selected) : undefined;
  const accounts = selected.filter((name) => names.includes(name) || rows?.get(name)?.status !== 'active');
  const request = {
    accounts,
    id: incidentId(options.id),
    reason: options.reason,
    requestedBy: await stack.caller,
  };
  const report =
    accounts.length > 0
      ? await invokeAndFollow(stack, 'reissue', request, accounts)
      : { id: request.id, results: [] };
  return printReport('reissue', report, options, stack.info);
}
