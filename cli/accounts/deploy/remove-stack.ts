import type { AwsSettings } from '../../../lib/aws/client-config.ts';
import type { CloudStack } from '../../../lib/aws/cloud-stack.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { BUCKET_ID } from '../../../stack/template.ts';
import { say } from '../../shared/terminal.ts';
import { awsCommand, refuseIfStuck, settled, type AwsFlags } from './stack-repair.ts';
import { ownBucket } from './stack-view.ts';

export async function removeStack(stack: CloudStack, aws: AwsSettings, flags: AwsFlags): Promise<void> {
  const state = await settled(stack, await stack.state());
  // An earlier removal has finished meanwhile.
  if (!state) return;
  // CloudFormation deletes only an empty bucket. A pipeline's is no part of the stack.
  const bucket = (await stack.templateText())?.includes(BUCKET_ID) ? await ownBucket(stack, aws) : undefined;
  await bucket?.delete((await bucket.keys()) ?? []);
  say(`Removing the stack ${stack.name}. This takes a few minutes.`);
  // A company's rules may want its role named. A pipeline's role is used without that, and needs no right to pass it.
  const events = await stack.delete(state, bucket && state.role).catch((error: unknown) => {
    if (!(error instanceof Problem) || !state.role || !error.message.includes(state.role)) throw error;
    const cure = `If that role is gone, create it again, or name another:\n  ${awsCommand('delete-stack', stack, flags)} --role-arn ARN`;
    throw new Problem('deploy-failed', error.message, cure);
  });
  refuseIfStuck(stack, events, flags);
}
