import { readFile, writeFile } from 'node:fs/promises';
import { Problem } from '../../lib/core/problem.ts';
import { DEFAULT_STAGE } from '../../lib/core/stack-names.ts';
import { MINUTE } from '../../lib/core/time.ts';
import { readKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import { NOON_BASE_URL } from '../../lib/noon/defaults.ts';
import { ACCOUNT_NAME } from '../../lib/policy/kinds.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { PolicyError } from '../../lib/policy/policy-error.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { checkStage } from '../deploy/serverless.ts';
import { BASE_URL, checkedBaseUrl, collect, keyFileOption } from '../flags.ts';
import { isExample, policyTemplate } from '../policy-template.ts';
import { EXIT, print, printJson, say } from '../terminal.ts';

/** What a first policy is written from. */
export const seedFlags = defineFlags((command) =>
  command
    .addOption(keyFileOption('a key of the account to guard').makeOptionMandatory())
    .option('--name <name>', "the account's name in the policy")
    .option('--allowed-ip <address>', "the application's public address; may be repeated", collect)
    .option('--email <address>', 'who is told; may be repeated', collect)
    .option('--channel-identifier <id>', 'for a key file that has none')
    .addOption(BASE_URL),
);
type SeedOptions = OptionsOf<typeof seedFlags>;

const flags = defineFlags((command) =>
  seedFlags(command)
    .option('--output <file>', 'by default LOCKDOWN_POLICY, or lockdown.yml')
    .option('--force', 'overwrite a policy that exists'),
);
type InitOptions = OptionsOf<typeof flags>;

async function askNoon(key: NoonKey, baseUrl: string): Promise<string> {
  say(
    'The key file has no channel_identifier, so Noon is asked. To stay offline, give --channel-identifier.',
  );
  const identity = await connectWithKey(checkedBaseUrl(baseUrl), key).identify({
    budget: { deadline: Date.now() + MINUTE },
  });
  return identity.channelIdentifier ?? '';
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
        .replace(/^line \d+: /, ''),
    );
    throw new Problem(
      'bad-usage',
      faults.join('\n'),
      'Nothing was written. Correct that and run the command again.',
    );
  }
}

export async function channelOf(
  key: NoonKey,
  options: Pick<SeedOptions, 'channelIdentifier' | 'baseUrl'>,
): Promise<string> {
  return options.channelIdentifier ?? key.channelIdentifier ?? askNoon(key, options.baseUrl);
}

export async function savePolicy(path: string, text: string): Promise<void> {
  await writeFile(path, text).catch((error: NodeJS.ErrnoException) => {
    throw new Problem(
      'bad-usage',
      `Cannot write ${path} (${error.code}).`,
      'Give an --output in a folder that exists and is yours.',
    );
  });
}

/** Gives the account's name, and the policy's warnings. */
export async function writePolicy(
  path: string,
  key: NoonKey,
  options: SeedOptions,
): Promise<{ name: string; warnings: string[] }> {
  const channelIdentifier = await channelOf(key, options);
  const name = options.name ?? channelIdentifier.replace(/@.*/, '');
  if (!ACCOUNT_NAME.test(name))
    throw new Problem(
      'bad-usage',
      'The account needs a plain name.',
      'Give --name, with letters, digits, dots and hyphens only.',
    );
  checkStage(options.stage);
  const text = policyTemplate({
    name,
    stage: options.stage,
    channelIdentifier,
    allowedIps: options.allowedIp ?? [],
    emails: options.email ?? [],
    baseUrl: options.baseUrl !== NOON_BASE_URL ? checkedBaseUrl(options.baseUrl) : undefined,
  });
  const warnings = warningsAbout(text);
  await savePolicy(path, text);
  return { name, warnings };
}

async function init(options: InitOptions): Promise<number> {
  const path = policyPath(options.output);
  const key = await readKeyFile(options.keyFile);
  const existing = await readFile(path, 'utf8').catch(() => undefined);
  if (existing !== undefined && !isExample(existing) && !options.force)
    throw new Problem(
      'bad-usage',
      `${path} exists, and is left as it is.`,
      'Give another --output, or --force to overwrite it.',
    );
  const { name, warnings } = await writePolicy(path, key, options);
  for (const warning of warnings) say(`Warning: ${warning}`);
  if (options.json) printJson({ file: path, account: name });
  else {
    print(`Wrote ${path} for the account "${name}". Read it, then deploy it and store the keys with:
  ${path === policyPath() ? '' : `LOCKDOWN_POLICY=${path} `}noon-lockdown setup --key-file ${options.keyFile}${options.stage === DEFAULT_STAGE ? '' : ` --stage ${options.stage}`}`);
  }
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'only write a lockdown.yml, to edit before setup',
  flags,
  examples: ['init --key-file key.json --name shop --allowed-ip 203.0.113.10 --email oncall@example.com'],
  run: init,
});
