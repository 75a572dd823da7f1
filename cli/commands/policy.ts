import { Problem } from '../../lib/core/problem.ts';
import { stackName } from '../../lib/core/stack-names.ts';
import { policyText } from '../../lib/policy/write.ts';
import { personsSettings } from '../aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { requireRegion } from '../deploy/deploy-policy.ts';
import { deployedPolicy } from '../deploy/deployed-policy.ts';
import { EXIT, print, printJson } from '../terminal.ts';

const flags = defineFlags((command) => command);

async function policy(options: OptionsOf<typeof flags>): Promise<number> {
  const region = await requireRegion(options);
  const deployed = await deployedPolicy(options, personsSettings({ ...options, region }));
  const stack = stackName(options.stage);
  if (!deployed)
    throw new Problem('bad-usage', `There is no stack ${stack} in ${region}.`, 'Check --stage and --region.');
  if (options.json) printJson({ stack, region, text: policyText(deployed) });
  else print(policyText(deployed).trimEnd());
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'print the deployed policy, for when your file is lost or out of date',
  flags,
  examples: ['policy > deployed.yml'],
  run: policy,
});
