import { callerAccount } from '../../lib/aws/caller.ts';
import { Problem } from '../../lib/core/problem.ts';
import { describePlace, stackName } from '../../lib/core/stack-names.ts';
import { policyText } from '../../lib/policy/write.ts';
import { personsSettings } from '../aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { requireRegion } from '../deploy/place.ts';
import { deployedPolicy } from '../deploy/deployed-policy.ts';
import { EXIT, print, printJson } from '../terminal.ts';

const flags = defineFlags((command) => command);

async function policy(options: OptionsOf<typeof flags>): Promise<number> {
  const region = await requireRegion(options);
  const aws = personsSettings({ ...options, region });
  const deployed = await deployedPolicy(options, aws);
  const stack = stackName(options.stage);
  if (!deployed) {
    const place = describePlace({ region, awsAccount: await callerAccount(aws) });
    throw new Problem(
      'bad-usage',
      `There is no stack ${stack} in ${place}.`,
      'Check --stage, --region and --profile.',
    );
  }
  if (options.json) printJson({ stack, region, text: policyText(deployed, region) });
  else print(policyText(deployed, region).trimEnd());
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'print the deployed policy, if your lockdown.yml is lost',
  flags,
  examples: ['policy > deployed.yml'],
  run: policy,
});
