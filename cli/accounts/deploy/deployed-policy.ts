import { strFromU8, unzipSync } from 'fflate';
import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import { CodeBucket } from '../../../lib/aws/code-bucket.ts';
import { bakedPolicyIn } from '../../../lib/policy/baked.ts';
import type { Policy } from '../../../lib/policy/policy.ts';
import { hasCode } from '../../../lib/util/problem.ts';
import { codeOfFunction } from '../../../stack/template.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack, isNoStack } from '../../shared/deployed-stack.ts';
import { openStack, ownBucket, viewOf } from './stack-view.ts';

interface DeployedPolicy {
  policy: Policy;
  version?: string;
}

/** From the zip that the stack's template names. Undefined if no deploy has come that far. */
async function readFromCode(stage: string, aws: AwsSettings): Promise<DeployedPolicy | undefined> {
  const stack = openStack(aws, stage);
  const { state, template } = await viewOf(stack);
  const code = codeOfFunction(template, 'lockdown');
  if (!code) return undefined;
  const pipelines = typeof code.S3Bucket === 'string' ? code.S3Bucket : state?.parameters[code.S3Bucket.Ref];
  const zip = await (pipelines ? new CodeBucket(aws, pipelines) : await ownBucket(stack, aws))?.get(
    code.S3Key,
  );
  if (!zip) return undefined;
  const files = unzipSync(zip, { filter: ({ name }) => name.startsWith('.build/') });
  const { policy } = bakedPolicyIn((path) => strFromU8(files[path] ?? new Uint8Array()));
  return { policy, version: template?.Outputs?.Version?.Value };
}

/** Undefined before the first deploy. A function that cannot answer is often the reason for a deploy, so its code is read instead. */
export async function readDeployed(
  options: GlobalOptions,
  aws: AwsSettings,
): Promise<DeployedPolicy | undefined> {
  try {
    const { policy, info } = await DeployedStack.openListed(options);
    return { policy, version: info.version };
  } catch (error) {
    if (isNoStack(error)) return undefined;
    if (!hasCode(error, 'aws-failed', 'function-crashed')) throw error;
    return readFromCode(options.stage, aws);
  }
}

export async function deployedPolicy(options: GlobalOptions, aws: AwsSettings): Promise<Policy | undefined> {
  return (await readDeployed(options, aws))?.policy;
}
