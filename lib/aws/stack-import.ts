// Brings a table into a stack, which Serverless cannot do.
import { randomUUID } from 'node:crypto';
import {
  CreateChangeSetCommand,
  DescribeChangeSetCommand,
  DescribeStackEventsCommand,
  ExecuteChangeSetCommand,
  GetTemplateCommand,
  type CreateChangeSetInput,
} from '@aws-sdk/client-cloudformation';
import { isBusy, type CloudStack, type StackState } from './cloud-stack.ts';
import { explained } from './store-error.ts';

export interface TableImport {
  logicalId: string;
  tableName: string;
  resource: object;
}

type StackRules = Pick<StackState, 'tags' | 'role'>;

/** A stack needs one resource, and this one is nothing. The deploy that follows drops it. */
const EMPTY_STACK = { Resources: { Placeholder: { Type: 'AWS::CloudFormation::WaitConditionHandle' } } };

function rulesInput({ tags, role }: StackRules): Pick<CreateChangeSetInput, 'Tags' | 'RoleARN'> {
  const Tags = Object.entries(tags).map(([Key, Value]) => ({ Key, Value }));
  return { Tags: Tags.length > 0 ? Tags : undefined, RoleARN: role };
}

async function templateOf({ client, name }: CloudStack): Promise<{ Resources?: object }> {
  const command = new GetTemplateCommand({ StackName: name, TemplateStage: 'Original' });
  return JSON.parse((await client.send(command)).TemplateBody || '{}') as object;
}

async function holdsOnlyPlaceholder(stack: CloudStack): Promise<boolean> {
  const { Resources = {} } = (await stack.state()) ? await templateOf(stack) : {};
  return Object.keys(Resources).join() === Object.keys(EMPTY_STACK.Resources).join();
}

async function lastFailure({ client, name }: CloudStack): Promise<string | undefined> {
  const { StackEvents = [] } = await client.send(new DescribeStackEventsCommand({ StackName: name }));
  return StackEvents.find(({ ResourceStatus }) => ResourceStatus?.endsWith('_FAILED'))?.ResourceStatusReason;
}

/** Gives CloudFormation's reason if it turns the change down or rolls it back. */
async function applyChangeSet(
  stack: CloudStack,
  input: Omit<CreateChangeSetInput, 'StackName' | 'ChangeSetName'>,
): Promise<string | undefined> {
  const { client } = stack;
  // A new name each time, since a run that was cut short may have left its change set. Carrying one out drops the rest.
  const token = `import-${randomUUID()}`;
  const changeSet = { StackName: stack.name, ChangeSetName: token };
  await client.send(new CreateChangeSetCommand({ ...changeSet, ...input, ClientToken: token }));
  const made = await stack.poll(
    () => client.send(new DescribeChangeSetCommand(changeSet)),
    ({ Status }) => Status === 'CREATE_PENDING' || isBusy(Status),
  );
  if (made.Status !== 'CREATE_COMPLETE') return made.StatusReason ?? `the change set is ${made.Status}`;
  await client.send(new ExecuteChangeSetCommand({ ...changeSet, ClientRequestToken: token }));
  const { status } =
    (await stack.poll(
      () => stack.state(),
      (state) => state?.status.endsWith('_IN_PROGRESS') === true,
    )) ?? {};
  if (status === `${input.ChangeSetType}_COMPLETE`) return undefined;
  return (await lastFailure(stack)) ?? `the stack is ${status}`;
}

/** Makes the stack if there is none, with the `wanted` tags and role. Gives CloudFormation's reason if it fails. */
export function importTable(
  stack: CloudStack,
  { logicalId, tableName, resource }: TableImport,
  wanted: StackRules,
): Promise<string | undefined> {
  return explained('aws', `import the table ${tableName}`, async () => {
    // One that a failed import left may have the very role that made it fail.
    if (await holdsOnlyPlaceholder(stack)) await stack.delete(wanted.role);
    // An import may change nothing else: no other resource, output, tag or role. So those two must be there first.
    const rules = rulesInput(wanted);
    if ((rules.Tags ?? rules.RoleARN) && !(await stack.state())) {
      const TemplateBody = JSON.stringify(EMPTY_STACK);
      const failure = await applyChangeSet(stack, { ...rules, ChangeSetType: 'CREATE', TemplateBody });
      if (failure !== undefined) return failure;
    }
    const state = await stack.state();
    const present = state ? await templateOf(stack) : {};
    const Resources = { ...present.Resources, [logicalId]: { ...resource, DeletionPolicy: 'Retain' } };
    return applyChangeSet(stack, {
      ...(state && rulesInput(state)),
      ChangeSetType: 'IMPORT',
      TemplateBody: JSON.stringify({ ...present, Resources }),
      Capabilities: ['CAPABILITY_NAMED_IAM'],
      ResourcesToImport: [
        {
          ResourceType: 'AWS::DynamoDB::Table',
          LogicalResourceId: logicalId,
          ResourceIdentifier: { TableName: tableName },
        },
      ],
    });
  });
}
