import { DEFAULT_STAGE } from '../../lib/aws/stack-names.ts';
import { readKeyFile } from '../../lib/key-files/key-file.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { Problem } from '../../lib/util/problem.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { keyFileOption } from '../shared/flags.ts';
import { warnUnlessOutOfGit } from '../shared/git-ignore.ts';
import { EXIT, print, printJson, say, shellWord } from '../shared/terminal.ts';
import { channelOf, firstPolicy, hasOwnPolicy, savePolicy, seedFlags } from '../start/setup/first-policy.ts';

const flags = defineFlags((command) =>
  seedFlags(command)
    .addOption(keyFileOption('a key of the account to guard').makeOptionMandatory())
    .option('--output <file>', 'by default LOCKDOWN_POLICY, or lockdown.yml')
    .option('--force', 'overwrite a policy that exists'),
);

async function init(options: OptionsOf<typeof flags>): Promise<number> {
  const path = policyPath(options.output);
  const key = await readKeyFile(options.keyFile);
  if ((await hasOwnPolicy(path)) && !options.force)
    throw new Problem(
      'bad-usage',
      `${path} exists, and is left as it is.`,
      'Give another --output, or --force to overwrite it.',
    );
  const { name, text, warnings } = firstPolicy(await channelOf(key, options), options, {
    // Offline, nothing shows that their alarm and their trail exist.
    triggers: { alarm: false, secretRead: false },
  });
  await savePolicy(path, text, 'Give an --output in a folder that exists and is yours.');
  for (const warning of warnings) say(`Warning: ${warning}`);
  await warnUnlessOutOfGit([options.keyFile]);
  if (options.json) printJson({ file: path, account: name });
  else {
    print(`Wrote ${path} for the account "${name}". Read it, and change what you like.
Then deploy it and store the keys with:
  ${path === policyPath() ? '' : `LOCKDOWN_POLICY=${shellWord(path)} `}noon-lockdown setup --key-file ${shellWord(options.keyFile)}${options.stage === DEFAULT_STAGE ? '' : ` --stage ${options.stage}`}`);
  }
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'only write a lockdown.yml, to edit before setup',
  flags,
  examples: ['init --key-file key.json --name shop --allowed-ip 203.0.113.10 --email oncall@example.com'],
  run: init,
});
