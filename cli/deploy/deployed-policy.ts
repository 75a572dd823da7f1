import { strFromU8, unzipSync } from 'fflate';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { deployedCode } from '../../lib/aws/stack.ts';
import { hasCode } from '../../lib/core/problem.ts';
import { stackName } from '../../lib/core/stack-names.ts';
import { bakedPolicyIn } from '../../lib/policy/baked.ts';
import type { Policy } from '../../lib/policy/policy.ts';
import { functionId } from '../../stack/cloudformation.ts';
import type { GlobalOptions } from '../command.ts';
import { DeployedStack, isNoStack } from '../deployed-stack.ts';
import { versionOf } from '../version.ts';

/** Undefined before the first deploy. A function that cannot answer is often the reason for a deploy, so its code is read instead. */
export async function readDeployed(
  options: GlobalOptions,
  aws: AwsSettings,
): Promise<{ policy: Policy; version: string } | undefined> {
  try {
    const { policy, info } = await DeployedStack.open(options);
    return { policy, version: versionOf(info) };
  } catch (error) {
    if (isNoStack(error)) return undefined;
    if (!hasCode(error, 'aws-failed', 'function-crashed')) throw error;
    const code = await deployedCode(aws, stackName(options.stage), functionId('lockdown'));
    if (!code) return undefined;
    const files = unzipSync(code.zip, { filter: ({ name }) => name.startsWith('.build/') });
    const { policy } = bakedPolicyIn((path) => strFromU8(files[path] ?? new Uint8Array()));
    return { policy, version: versionOf(code) };
  }
}

export async function deployedPolicy(options: GlobalOptions, aws: AwsSettings): Promise<Policy | undefined> {
  return (await readDeployed(options, aws))?.policy;
}
