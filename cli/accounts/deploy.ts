import { describePlace, stackName } from '../../lib/aws/stack-names.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { collectList, YES } from '../shared/flags.ts';
import { EXIT, print, printJson } from '../shared/terminal.ts';
import { VERSION } from '../shared/version.ts';
import { deployPolicy } from './deploy/deploy-policy.ts';

const flags = defineFlags((command) =>
  command
    .option('--dry-run', 'only show')
    .option(
      '--drop <accounts>',
      'those that may leave the policy with live keys, with commas between',
      collectList,
    )
    .option('--downgrade', 'do not ask before replacing a stack of a later version')
    .addOption(YES),
);

async function deploy(options: OptionsOf<typeof flags>): Promise<number> {
  const plan = await deployPolicy(policyPath(), options);
  const { stage, region, awsAccount, changes, dangers, deployedVersion, inAws } = plan;
  if (options.json)
    printJson({
      stack: stackName(stage),
      region,
      awsAccount,
      deployed: !options.dryRun,
      changes,
      inAws,
      dangers,
      refusal: plan.refusal?.message,
      version: VERSION,
      previousVersion: deployedVersion,
    });
  else
    print(
      options.dryRun
        ? 'Nothing was deployed.'
        : `Deployed ${stackName(stage)} in ${describePlace(plan)}. Check it with \`noon-lockdown doctor\`.`,
    );
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'put your changes to lockdown.yml into effect',
  flags,
  examples: ['deploy', 'deploy --stage staging --dry-run'],
  run: deploy,
});
