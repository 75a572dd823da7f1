import {
  CloudFormationClient,
  DescribeStackResourceCommand,
  GetTemplateCommand,
} from '@aws-sdk/client-cloudformation';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { unlessMissing } from './cloud-stack.ts';
import { explained } from './store-error.ts';

export interface Template {
  Resources?: Record<string, { Properties?: { Code?: { S3Key?: string } } }>;
  Outputs?: { Version?: { Value?: string } };
}

/** From the flag, the environment or the profile. Undefined if none names one. */
export function regionOf(settings: AwsSettings): Promise<string | undefined> {
  return new CloudFormationClient(clientConfig(settings)).config.region().catch(() => undefined);
}

/** Where Serverless keeps the stack's code. Undefined if there is no such stack, or it has no bucket yet. */
function deploymentBucket(settings: AwsSettings, StackName: string): Promise<string | undefined> {
  return explained('aws', `look at the stack ${StackName}`, async () => {
    const asking = new CloudFormationClient(clientConfig(settings)).send(
      new DescribeStackResourceCommand({ StackName, LogicalResourceId: 'ServerlessDeploymentBucket' }),
    );
    return (await asking.catch(unlessMissing))?.StackResourceDetail?.PhysicalResourceId;
  });
}

/** The zip that a function of the stack was deployed from, and the stack's version. Undefined if no deploy has come that far. */
export async function deployedCode(
  settings: AwsSettings,
  StackName: string,
  functionId: string,
): Promise<{ zip: Uint8Array; version?: string } | undefined> {
  const Bucket = await deploymentBucket(settings, StackName);
  if (!Bucket) return undefined;
  return explained('aws', 'fetch the deployed code', async () => {
    const config = clientConfig(settings);
    const { TemplateBody = '{}' } = await new CloudFormationClient(config).send(
      new GetTemplateCommand({ StackName }),
    );
    const { Resources, Outputs } = JSON.parse(TemplateBody) as Template;
    const Key = Resources?.[functionId]?.Properties?.Code?.S3Key;
    if (!Key) return undefined;
    const { Body } = await new S3Client(config).send(new GetObjectCommand({ Bucket, Key }));
    return Body && { zip: await Body.transformToByteArray(), version: Outputs?.Version?.Value };
  });
}
