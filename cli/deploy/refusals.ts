// A command changes only what it was asked to.
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { Problem } from '../../lib/core/problem.ts';
import { DEFAULT_STAGE } from '../../lib/core/stack-names.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { comparePolicies } from '../../lib/policy/changes.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { accountWith, secretsOf, targetId, type Policy } from '../../lib/policy/policy.ts';
import type { GlobalOptions } from '../command.ts';
import { terminalLog } from '../terminal.ts';
import { deployedPolicy, readDeployed } from './deployed-policy.ts';

const FETCH = '`noon-lockdown policy > deployed.yml` gives you the deployed policy';

/** `expected` is the deployed policy with the command's own change. */
export function refuseOtherChanges(expected: Policy, policy: Policy, command: string): void {
  const { changes } = comparePolicies(expected, policy, Date.now());
  if (changes.length === 0) return;
  const listed = listNames(changes.map(({ kind, subject }) => `${subject} (${kind})`));
  throw new Problem(
    'bad-policy',
    `Nothing was done: ${policyPath()} differs from the deployed policy in ${count(changes.length, 'place')} that ${command} was not asked to change: ${listed}.`,
    `If your file is out of date, ${FETCH}: put that in its place. If you mean those changes, run \`noon-lockdown deploy\` first.`,
  );
}

/** A question may have waited for a long time. */
export async function refuseIfRedeployed(
  { before, deployedVersion }: { before?: Policy; deployedVersion?: string },
  options: GlobalOptions,
  aws: AwsSettings,
): Promise<void> {
  const now = await readDeployed(options, aws);
  if (
    !now ||
    (before && now.version === deployedVersion && comparePolicies(before, now.policy, 0).changes.length === 0)
  )
    return;
  throw new Problem('bad-policy', 'Nothing was deployed: someone else has deployed meanwhile.', `${FETCH}.`);
}

/** What a new stage would share with production. Two stacks know nothing of each other's keys and locks. */
export async function sharedWithProduction(
  policy: Policy,
  options: GlobalOptions,
  aws: AwsSettings,
): Promise<{ secrets: string[]; accounts: string[] }> {
  const production =
    options.stage === DEFAULT_STAGE
      ? undefined
      : await tolerate(
          terminalLog,
          "read production's policy",
          deployedPolicy({ ...options, stage: DEFAULT_STAGE }, aws),
        );
  const theirs = new Set(production && secretsOf(production));
  return {
    secrets: secretsOf(policy).filter((secret) => theirs.has(secret)),
    accounts: policy.accounts.flatMap((account) =>
      production && accountWith(production, targetId(account)) ? account.name : [],
    ),
  };
}

export function refuseSharedSecrets(secrets: string[]): void {
  if (secrets.length === 0) return;
  throw new Problem(
    'bad-policy',
    `Nothing was done: the stage ${DEFAULT_STAGE} uses ${listNames(secrets)} too, and two stacks would replace each other's keys.`,
    'Give this stage a policy with secrets of its own. `setup` writes one if LOCKDOWN_POLICY names a new file.',
  );
}
