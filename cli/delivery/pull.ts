import { Option } from '@commander-js/extra-typings';
import { Problem } from '../../lib/util/problem.ts';
import { plainText } from '../../lib/util/text.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { EXIT, print, printJson, say } from '../shared/terminal.ts';
import { textOf, writeApplicationFile } from './application-file.ts';
import { SecretSource } from './secret-source.ts';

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
  const { key, whyDead } = await new SecretSource(options).read();
  // The file, or whatever the pipe leads to, may hold a working key that Noon will not give again.
  if (whyDead)
    throw new Problem(
      'dead-key',
      `${whyDead}, so it is not written.`,
      'Give the account a new key with `noon-lockdown reissue` or `noon-lockdown enroll`. `noon-lockdown status` says which.',
    );
  if (to === '-') await pipeOut(textOf(key, format ?? 'json'));
  else {
    const written = await writeApplicationFile(to, key, { format, say });
    // The application may be one of those others, and it works as things are, so a person should look first.
    if (written === 'open-to-all')
      throw new Problem(
        'unwritable-file',
        `${plainText(to)} has the current key, and everyone can read it.`,
        "Run `chmod o=` on it, once the application's user is its owner or in its group. The next new key will do that.",
      );
    const changed = written !== 'unchanged';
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
