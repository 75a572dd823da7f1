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

/** Nothing before the first deploy. A function that cannot answer is often the reason for a deploy, so its code is read instead. */
export async function deployedPolicy(options: GlobalOptions, aws: AwsSettings): Promise<Policy | undefined> {
  try {
    return (await DeployedStack.open(options)).policy;
  } catch (error) {
    if (isNoStack(error)) return undefined;
    if (!hasCode(error, 'aws-failed', 'function-crashed')) throw error;
    const zip = await deployedCode(aws, stackName(options.stage), functionId('lockdown'));
    const files = zip && unzipSync(zip, { filter: ({ name }) => name.startsWith('.build/') });
    return files && bakedPolicyIn((path) => strFromU8(files[path] ?? new Uint8Array())).policy;
  }
}
