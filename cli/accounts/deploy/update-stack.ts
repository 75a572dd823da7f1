// Takes the stack from what a plan has seen to what it has shown, in change sets.
import { ChangeSet, type ChangeSetInput } from '../../../lib/aws/change-set.ts';
import type { CloudStack, ResourceReport } from '../../../lib/aws/cloud-stack.ts';
import type { CodeBucket } from '../../../lib/aws/code-bucket.ts';
import { FUNCTION_NAMES } from '../../../lib/aws/stack-names.ts';
import { StoreError } from '../../../lib/util/problem.ts';
import { tolerate } from '../../../lib/util/tolerate.ts';
import {
  BUCKET_ID,
  codeOfFunction,
  contentName,
  templateText,
  withBucketOf,
  type Template,
} from '../../../stack/template.ts';
import { say, terminalLog } from '../../shared/terminal.ts';
import { deployFailure, deployRefusal } from './failure.ts';
import { withoutProtection } from './kept-table.ts';
import type { DeployPlan } from './plan.ts';
import { refuseIfRedeployed } from './refusals.ts';
import { repairOf } from './stack-repair.ts';
import { openStack, ownBucket, viewOf } from './stack-view.ts';

function tagsOf({ stage, policy }: DeployPlan): ChangeSetInput['Tags'] {
  const { tags = {} } = policy.stack;
  const hasStage = Object.keys(tags).some((key) => key.toUpperCase() === 'STAGE');
  return Object.entries({ ...(!hasStage && { STAGE: stage }), ...tags }).map(([Key, Value]) => ({
    Key,
    Value,
  }));
}

/**
 * Of two deploys from the same template, one goes through. A change that came before the change set is seen by the
 * check that follows it. For any later one, CloudFormation refuses the change set.
 */
async function change(
  plan: DeployPlan,
  from: Template | undefined,
  input: ChangeSetInput,
  lastStep?: () => Promise<void>,
): Promise<void> {
  const stack = openStack(plan.aws, plan.stage);
  let changeSet: ChangeSet | undefined;
  let events: ResourceReport[];
  try {
    changeSet = await ChangeSet.create(stack, {
      ...input,
      ChangeSetType: from ? 'UPDATE' : 'CREATE',
      Tags: tagsOf(plan),
      RoleARN: plan.policy.stack.deployRole,
    });
    const verdict = await changeSet.verdict();
    if (Array.isArray(verdict)) throw deployFailure(plan, verdict);
    await refuseIfRedeployed(stack, from);
    await lastStep?.();
    if (verdict === 'empty') return await changeSet.discard();
    events = await changeSet.execute();
  } catch (error) {
    // The change that is under way may then be our own.
    if (error instanceof StoreError && error.mayHaveLanded) throw error;
    await changeSet?.discard();
    await refuseIfRedeployed(stack, from);
    throw error;
  }
  if (!/^(CREATE|UPDATE|IMPORT)_COMPLETE$/.test(events.at(-1)?.status ?? ''))
    throw deployFailure(plan, events);
}

/** `stale` was listed before our change, so whoever else uploaded any of it is refused. What a later deploy uses stays. */
async function clearOut(stack: CloudStack, bucket: CodeBucket, stale: string[]): Promise<void> {
  const { state, template } = await viewOf(stack);
  if (repairOf(state)) return;
  const inUse = FUNCTION_NAMES.map((name) => codeOfFunction(template, name)?.S3Key);
  await bucket.delete(stale.filter((key) => !inUse.includes(key)));
}

/** `lastStep` runs once nothing but another deploy can stop the change from beginning. */
export async function updateStack(plan: DeployPlan, lastStep: () => Promise<void>): Promise<void> {
  const { aws, template, artifacts, kept } = plan;
  const stack = openStack(aws, plan.stage);
  let from = plan.view.template;
  if (!from?.Resources[BUCKET_ID]) {
    say('Making a bucket for the code.');
    const first = withBucketOf(template, from);
    await change(plan, from, { TemplateBody: templateText(first) });
    from = first;
  }
  const bucket = await ownBucket(stack, aws);
  const stale = await bucket?.keys();
  if (!bucket || !stale)
    throw deployRefusal(
      `the stack's bucket${bucket ? ` ${bucket.name}` : ''} has been deleted`,
      'Make a bucket of that name again. Or run `noon-lockdown destroy`, which keeps the ledger and the secrets, and then `noon-lockdown setup`.',
    );
  say('Uploading the code.');
  await Promise.all(artifacts.map(({ key, zip }) => bucket.put(key, zip)));
  say(`Changing the stack ${stack.name}. This takes a few minutes.`);
  // An import changes no setting, so a kept table that lacks its protection gets it by a second change.
  for (const next of kept && !kept.isProtected ? [withoutProtection(template), template] : [template]) {
    const text = templateText(next);
    const key = contentName('template', text, 'json');
    await bucket.put(key, text);
    const input = {
      TemplateURL: await bucket.urlOf(key),
      ImportExistingResources: kept && !from.Resources.Ledger,
    };
    await change(plan, from, input, lastStep);
    from = next;
  }
  await tolerate(terminalLog, 'clear old code out of the bucket', clearOut(stack, bucket, stale));
}
