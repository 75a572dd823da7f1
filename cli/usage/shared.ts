import { InvalidArgumentError, Option, type Command } from 'commander';
import { NOON_BASE_URL } from '../../lib/noon/defaults.ts';

export const collect = (value: string, earlier: string[] = []): string[] => [...earlier, value];

export const baseUrlOption = (): Option =>
  new Option('--base-url <url>', "Noon's gateway").env('NOON_BASE_URL').default(NOON_BASE_URL);

export const BY_KEY = 'names from the policy, key ids or channel identifiers';

function onlyOnce(value: string, earlier: string | undefined): string {
  if (earlier === undefined) return value;
  throw new InvalidArgumentError(
    'This command takes one key file. For many accounts, use `noon-lockdown add`.',
  );
}

export const keyFileOption = (meaning = 'the account that this key belongs to'): Option =>
  new Option('--key-file <file>', `${meaning}; - for standard input`).argParser(onlyOnce);

export function withSelection(command: Command, accounts = 'names from the policy'): Command {
  return command
    .argument('[accounts...]', accounts)
    .option('--group <name>', 'every account of a group; may be repeated', collect)
    .option('--all', 'every account in the policy')
    .option('--reason <text>', 'why, for the notification and the audit trail')
    .option('--id <id>', 'incident id: a repeat under the same id does nothing');
}

/** A command's code is loaded only when it runs, so that `revoke-all` needs nothing of AWS. */
export function runs(
  command: Command,
  load: () => Promise<(...args: never[]) => Promise<number>>,
  examples: string[],
): void {
  command.addHelpText(
    'after',
    `\nExamples:\n${examples.map((example) => `  noon-lockdown ${example}`).join('\n')}`,
  );
  command.action(async () => {
    const args = [...(command.processedArgs as unknown[]), command.optsWithGlobals()] as never[];
    process.exitCode = await (await load())(...args);
  });
}
