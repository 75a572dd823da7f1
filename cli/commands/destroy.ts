import { deploymentBucket } from '../../lib/aws/stack.ts';
import { Problem } from '../../lib/core/problem.ts';
import { resourceName, stackName } from '../../lib/core/stack-names.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { secretsOf, type Policy } from '../../lib/policy/policy.ts';
import { personsSettings } from '../aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { profileFlags, requireRegion } from '../deploy/deploy-policy.ts';
import { deployedPolicy } from '../deploy/deployed-policy.ts';
import { exampleStack, runServerless } from '../deploy/serverless.ts';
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

async function destroy(options: OptionsOf<typeof flags>): Promise<number> {
  const { stage } = options;
  const region = await requireRegion(options);
  const aws = personsSettings({ ...options, region });
  if ((await deploymentBucket(aws, stackName(stage))) === undefined)
    throw new Problem(
      'bad-usage',
      `There is no stack ${stackName(stage)} in ${region}, so nothing was removed.`,
      'Check --stage and --region.',
    );
  const deployed = await tolerate(terminalLog, 'read the deployed policy', deployedPolicy(options, aws));
  const kept = whatIsKept(stage, deployed);
  const list = kept.map((line) => `  - ${line}`).join('\n');
  const guarded = deployed ? `its ${count(deployed.accounts.length, 'account')}` : 'its accounts';
  say(
    `This removes the stack ${stackName(stage)} in ${region}, with its logs and queues. Nothing will then lock or renew ${guarded}.\nIt keeps:\n${list}`,
  );
  if (!options.dryRun) {
    await confirm('Remove it?', options.yes);
    // Serverless finds the stack by its name.
    if (!(await runServerless(['remove', ...profileFlags(options)], exampleStack(stage, region))))
      throw new Problem(
        'deploy-failed',
        'The removal failed, for the reason above.',
        'Mend that, and run the same command again.',
      );
  }
  if (options.json) printJson({ stack: stackName(stage), region, destroyed: !options.dryRun, kept });
  else print(options.dryRun ? 'Nothing was removed.' : `Removed ${stackName(stage)}. Kept:\n${list}`);
  return EXIT.ok;
}

export const command = defineCommand({
  summary: 'remove the stack; the ledger, the secrets and the keys are kept',
  flags,
  examples: ['destroy --stage staging'],
  run: destroy,
});
