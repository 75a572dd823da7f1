import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { BY_KEY, incidentId, selectionFlags, selectionOf } from '../shared/flags.ts';
import { invokeAndFollow } from '../shared/follow.ts';
import { namesFor } from '../shared/key-owner.ts';
import { printReport } from '../shared/print-report.ts';

const flags = defineFlags((command) => selectionFlags(command).argument('[accounts...]', BY_KEY));
type Options = OptionsOf<typeof flags>;

async function askForKeys(action: 'reissue' | 'renew', texts: string[], options: Options): Promise<number> {
  const selection = selectionOf(texts, options);
  const stack = await DeployedStack.open(options, options.group ? [] : texts);
  const names = await namesFor(stack, texts);
  const selected = await stack.select({ ...selection, accounts: names });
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
  return printReport(action, report, options, stack);
}

export const reissueCommand = defineCommand({
  summary: 'make a new key for a LOCKED account, which brings it back',
  flags,
  examples: ['reissue shop', 'reissue --group production'],
  run: (names, options) => askForKeys('reissue', names, options),
});

export const renewCommand = defineCommand({
  summary: 'make a new key for a WORKING account; both work for a day',
  flags,
  examples: ['renew shop', 'renew --group production'],
  run: (names, options) => askForKeys('renew', names, options),
});
