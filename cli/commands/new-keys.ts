import { DeployedStack } from '../deployed-stack.ts';
import { invokeAndFollow } from '../follow.ts';
import { printReport } from '../print-report.ts';
import { incidentId, selectionOf, type SelectionOptions } from '../selection.ts';
import type { GlobalOptions } from '../terminal.ts';

type Options = GlobalOptions & SelectionOptions;

async function askForKeys(action: 'reissue' | 'renew', names: string[], options: Options): Promise<number> {
  const selection = selectionOf(names, options);
  const stack = await DeployedStack.open(options);
  const selected = await stack.select(selection);
  // A group or --all means those of them that the command is for: the locked ones, or those that can be renewed.
  const rows =
    options.group || options.all ? await stack.ledger.readMany(selected.map(({ name }) => name)) : undefined;
  const accounts = selected
    .filter(({ name, secret, allowedIps }) => {
      const isActive = rows?.get(name)?.status === 'active';
      return names.includes(name) || (action === 'reissue' ? !isActive : isActive && secret && allowedIps);
    })
    .map(({ name }) => name);
  const request = {
    accounts,
    id: incidentId(options.id),
    reason: options.reason,
    requestedBy: await stack.caller,
  };
  const report =
    accounts.length > 0
      ? await invokeAndFollow(stack, action, request, accounts)
      : { id: request.id, results: [] };
  return printReport(action, report, options, stack.info);
}

export function reissue(names: string[], options: Options): Promise<number> {
  return askForKeys('reissue', names, options);
}

export function renew(names: string[], options: Options): Promise<number> {
  return askForKeys('renew', names, options);
}
