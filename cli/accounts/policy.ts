import { callerAccount } from '../../lib/aws/caller.ts';
import { describePlace, stackName } from '../../lib/aws/stack-names.ts';
import { policyText } from '../../lib/policy/write.ts';
import { Problem } from '../../lib/util/problem.ts';
import { personsSettings } from '../shared/aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { EXIT, print, printJson } from '../shared/terminal.ts';
import { deployedPolicy } from './deploy/deployed-policy.ts';
import { requireRegion } from './deploy/place.ts';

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
