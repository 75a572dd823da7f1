import { Option } from '@commander-js/extra-typings';
import { Problem } from '../../lib/core/problem.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { textOf, writeApplicationFile } from '../delivery/application-file.ts';
import { SecretSource } from '../delivery/secret-source.ts';
import { EXIT, print, printJson, say } from '../terminal.ts';

const flags = defineFlags((command) =>
  command
    .requiredOption('--secret <name>', "the name or ARN of the account's secret")
    .requiredOption('--to <file>', 'it prints "updated" or "unchanged"; - prints the key, for a pipe')
    .addOption(
      new Option(
        '--format <format>',
        'for a pipe or a new file; by default json, or env if the file is named like .env',
      ).choices(['json', 'env'] as const),
    ),
);
type PullOptions = OptionsOf<typeof flags>;

/** Unlike a report, a key that the pipe did not take is a failure. */
function pipeOut(text: string): Promise<void> {
  const lost = new Problem(
    'unwritable-file',
    'Standard output did not take the key.',
    'Check the command or the file that it leads to.',
  );
  return new Promise((resolve, reject) =>
    process.stdout.write(text, (error) => (error ? reject(lost) : resolve())),
  );
}

async function pull(options: PullOptions): Promise<number> {
  const { to, format } = options;
  if (to === '-' && process.stdout.isTTY)
    throw new Problem(
      'bad-usage',
      'A private key is not printed on a terminal.',
      'Pipe it into another command, or give --to FILE.',
    );
  const source = new SecretSource(options);
  const version = await source.read();
  const key = source.keyIn(version);
  const warning = source.revocationWarning(version);
  if (warning) say(`Warning: ${warning}`);
  if (to === '-') await pipeOut(textOf(key, format ?? 'json'));
  else {
    const changed = (await writeApplicationFile(to, key, format)) !== 'unchanged';
    if (options.json) printJson({ file: to, keyId: key.keyId, changed });
    else print(changed ? 'updated' : 'unchanged');
  }
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'write the current key into its key file or .env',
  flags,
  examples: [
    'pull --secret noon/shop --to .env',
    'pull --secret noon/shop --to - --format env | npx wrangler secret bulk',
  ],
  run: pull,
});
