import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { CloudStack } from '../../lib/aws/cloud-stack.ts';
import { Problem } from '../../lib/core/problem.ts';
import { describePlace, resourceName, stackName } from '../../lib/core/stack-names.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { secretsOf, type Policy } from '../../lib/policy/policy.ts';
import { defineCommand, defineFlags, type GlobalOptions, type OptionsOf } from '../command.ts';
import { deployedPolicy } from '../deploy/deployed-policy.ts';
import { findPlace } from '../deploy/place.ts';
import { ignoredVariables } from '../deploy/serverless-environment.ts';
import { exampleStack, runServerless } from '../deploy/serverless.ts';
import { awsCommand, repairOf, repairStack, settled, stuck, type AwsFlags } from '../deploy/stack-repair.ts';
import { YES } from '../flags.ts';
import { confirm, EXIT, print, printJson, say, terminalLog } from '../terminal.ts';

const flags = defineFlags((command) => command.option('--dry-run', 'only show').addOption(YES));

function whatIsKept(stage: string, policy: Policy | undefined): string[] {
  const expiring =
    policy?.accounts.filter(({ expiresAfterDays }) => expiresAfterDays).map(({ name }) => name) ?? [];
  return [
    `The table ${resourceName(stage, 'ledger')}, with the history. The next setup or deploy of this stage takes it back.`,
    `Every secret${policy ? `: ${listNames(secretsOf(policy))}` : ''}.`,
    "Every key at Noon, the responder's too. That is a project owner's key: delete it in the portal if nothing else uses it.",
    ...(expiring.length > 0
      ? [`The keys of ${listNames(expiring)} will expire, and nothing will renew them.`]
      : []),
  ];
}

async function removeStack(
  stack: CloudStack,
  aws: AwsSettings,
  options: GlobalOptions & AwsFlags,
): Promise<void> {
  const state = await settled(stack, await stack.state());
  // An earlier removal has finished meanwhile.
  if (!state) return;
  // Serverless cannot see a stack that was never whole.
  if (repairOf(state) === 'delete') return repairStack(stack, state, options);
  // It finds any other by its name.
  if (await runServerless(['remove'], { ...exampleStack(options.stage, options.region, state.role), aws }))
    return;
  const left = await settled(stack, await stack.state());
  if (left?.status === 'DELETE_FAILED') throw await stuck(stack, left, options);
  if (!left) return;
  const withAnotherRole = left.role
    ? ` If the role ${left.role} is gone, create it again, or name another:\n  ${awsCommand('delete-stack', stack, options)} --role-arn ARN`
    : '';
  throw new Problem(
    'deploy-failed',
    'The removal failed, for the reason above.',
    `Mend that, and run the same command again.${withAnotherRole}`,
  );
}

async function destroy(options: OptionsOf<typeof flags>): Promise<number> {
  const { stage } = options;
  const { aws, region, awsAccount } = await findPlace(options);
  const place = describePlace({ awsAccount, region });
  const stack = new CloudStack(aws, stackName(stage));
  if (!(await stack.state()))
    throw new Problem(
      'bad-usage',
      `There is no stack ${stack.name} in ${place}, so nothing was removed.`,
      'Check --stage, --region and --profile.',
    );
  const deployed = await tolerate(terminalLog, 'read the deployed policy', deployedPolicy(options, aws));
  const kept = whatIsKept(stage, deployed);
  const list = kept.map((line) => `  - ${line}`).join('\n');
  const guarded = deployed ? `its ${count(deployed.accounts.length, 'account')}` : 'its accounts';
  say(
    `This removes the stack ${stack.name} in ${place}, with its logs and queues. Nothing will then lock or renew ${guarded}.\nIt keeps:\n${list}`,
  );
  for (const warning of ignoredVariables(stage)) say(`WARNING: ${warning}`);
  if (!options.dryRun) {
    await confirm(`Remove it from ${place}?`, options.yes);
    await removeStack(stack, aws, { ...options, region });
  }
  if (options.json) printJson({ stack: stack.name, region, awsAccount, destroyed: !options.dryRun, kept });
  else print(options.dryRun ? 'Nothing was removed.' : `Removed ${stack.name} from ${place}. Kept:\n${list}`);
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'remove it all from AWS, except the history and the secrets',
  flags,
  examples: ['destroy --stage staging'],
  run: destroy,
});
