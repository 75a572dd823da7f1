import { InvalidArgumentError, Option, type Command } from 'commander';
import { runs } from './shared.ts';

function seconds(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) >= 0.1 && Number(text) <= 86_400) return Number(text);
  throw new InvalidArgumentError('Give a number of seconds, from 0.1 to 86400.');
}

export function addApplicationCommands(program: Command): void {
  const SECRET = ['--secret <name>', "the name or ARN of the account's secret"] as const;
  runs(
    program
      .command('run')
      .description('start your application with its key, and restart it when the key changes')
      .usage('--secret <name> [options] -- <command...>')
      .argument('<command...>', 'gets NOON_KEY_ID, NOON_PRIVATE_KEY, NOON_PROJECT_CODE and NOON_KEY_FILE')
      .requiredOption(...SECRET)
      .option('--file <path>', 'put the key file here; by default in a private temporary folder')
      .option('--every <seconds>', 'how often to look for a new key', seconds, 30),
    async () => (await import('../commands/run.ts')).run,
    [
      'run --secret noon/shop -- node server.js',
      'run --secret noon/shop --file noon_credentials_sensitive.json -- python sync.py',
    ],
  );
  runs(
    program
      .command('pull')
      .description("write the current key into your application's key file or .env, once")
      .requiredOption(...SECRET)
      .requiredOption('--to <file>', 'it prints "updated" or "unchanged"; - prints the key, for a pipe')
      .addOption(
        new Option(
          '--format <format>',
          'for a pipe or a new file; by default json, or env if the file is named like .env',
        ).choices(['json', 'env']),
      ),
    async () => (await import('../commands/pull.ts')).pull,
    [
      'pull --secret noon/shop --to .env',
      'pull --secret noon/shop --to - --format env | npx wrangler secret bulk',
    ],
  );
}
