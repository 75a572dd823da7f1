// Writing a first policy, for `setup` and `init`.
import { readFile, writeFile } from 'node:fs/promises';
import { resolve } from 'node:path';
import type { NoonKey } from '../../../lib/key-files/key-file.ts';
import { connectWithKey } from '../../../lib/noon/connect.ts';
import { NOON_BASE_URL } from '../../../lib/noon/defaults.ts';
import { parsePolicy } from '../../../lib/policy/load.ts';
import { nameFromIdentifier } from '../../../lib/policy/made-up-name.ts';
import { PolicyError } from '../../../lib/policy/policy-error.ts';
import { decodeText } from '../../../lib/util/decode-text.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { MINUTE } from '../../../lib/util/time.ts';
import { unwritable } from '../../../lib/util/unwritable.ts';
import { isExample, policyTemplate, type PolicySeed } from '../../accounts/policy-template.ts';
import { namingOf, namingOfFile } from '../../shared/account-names.ts';
import { defineFlags, type OptionsOf } from '../../shared/command.ts';
import { BASE_URL, checkedBaseUrl, checkStage, collect } from '../../shared/flags.ts';
import { say } from '../../shared/terminal.ts';

/** What a first policy is written from, beside a key file. */
export const seedFlags = defineFlags((command) =>
  command
    .option('--name <name>', 'what you call the shop')
    .option(
      '--allowed-ip <address>',
      "the application's public address, or anywhere; may be repeated",
      collect,
    )
    .option('--email <address>', 'who is told; may be repeated', collect)
    .option('--channel-identifier <id>', 'for a key file that has none')
    .addOption(BASE_URL),
);
export type SeedOptions = OptionsOf<typeof seedFlags> & { keyFile: string };

export async function channelOf(
  key: NoonKey,
  options: Pick<SeedOptions, 'channelIdentifier' | 'baseUrl'>,
): Promise<string> {
  const known = options.channelIdentifier ?? key.channelIdentifier;
  if (known !== undefined) return known;
  say(
    'The key file has no channel_identifier, so Noon is asked. To stay offline, give --channel-identifier.',
  );
  const identity = await connectWithKey(checkedBaseUrl(options.baseUrl), key).identify({
    budget: { deadline: Date.now() + MINUTE },
  });
  return identity.channelIdentifier ?? '';
}

/** False of the example, and of the empty file that a failed `policy > lockdown.yml` leaves. */
export async function hasOwnPolicy(path: string): Promise<boolean> {
  const text = await readFile(path).then(decodeText, () => '');
  return text.trim() !== '' && !isExample(text);
}

export async function savePolicy(path: string, text: string, cure: string): Promise<void> {
  await writeFile(path, text).catch((error: unknown) => {
    throw unwritable(resolve(path), error, cure);
  });
}

/** The file is not written yet, so its faults are those of the flags. */
function warningsAbout(text: string): string[] {
  try {
    return parsePolicy(text).warnings;
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    const faults = error.lines.map((line) =>
      line
        .replace(/^line \d+: \S*allowedIps\S*/, '--allowed-ip')
        .replace(/^line \d+: \S*emails\S*/, '--email')
        .replace(/^line \d+: \S*\.label/, '--name')
        .replace(/^line \d+: region/, '--region')
        .replace(/^line \d+: /, ''),
    );
    throw new Problem(
      'bad-usage',
      faults.join('\n'),
      'Nothing was written. Correct that and run the command again.',
    );
  }
}

export function firstPolicy(
  channelIdentifier: string,
  options: SeedOptions,
  choices: Pick<PolicySeed, 'triggers' | 'isRenewed'>,
): { name: string; text: string; warnings: string[] } {
  checkStage(options.stage);
  const { name = nameFromIdentifier({ channelIdentifier }), label } =
    options.name === undefined ? { label: namingOfFile(options.keyFile).label } : namingOf(options.name);
  const text = policyTemplate({
    ...choices,
    name,
    label,
    stage: options.stage,
    region: options.region,
    channelIdentifier,
    allowedIps: options.allowedIp ?? [],
    emails: options.email ?? [],
    baseUrl: options.baseUrl !== NOON_BASE_URL ? checkedBaseUrl(options.baseUrl) : undefined,
  });
  return { name, text, warnings: warningsAbout(text) };
}
