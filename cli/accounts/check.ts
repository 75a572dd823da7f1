import { policyPath } from '../../lib/policy/path.ts';
import { count } from '../../lib/util/text.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { EXIT, print, printJson, say } from '../shared/terminal.ts';
import { checkPolicy } from './deploy/offline.ts';

const flags = defineFlags((command) =>
  command.argument('[file]', 'by default LOCKDOWN_POLICY, or lockdown.yml'),
);

async function check(file: string | undefined, options: OptionsOf<typeof flags>): Promise<number> {
  const { policy, warnings } = await checkPolicy(policyPath(file), options);
  if (options.json) printJson({ valid: true, warnings, policy });
  else {
    for (const warning of warnings) say(`Warning: ${warning}`);
    print(
      `${policyPath(file)} is valid: ${count(policy.accounts.length, 'account')}, ${count(policy.triggers.length, 'trigger')}.`,
    );
  }
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'look for mistakes in lockdown.yml, offline',
  flags,
  examples: ['check', 'check staging.yml --json'],
  isLocal: true,
  run: check,
});
