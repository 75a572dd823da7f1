// CloudFormation is mocked here, to reach the states that a run cut short leaves. The packaged tests run the whole of it.
import * as cloudFormation from '@aws-sdk/client-cloudformation';
import { mockClient } from 'aws-sdk-client-mock';
import { onTestFinished } from 'vitest';
import { startDeployer } from './in-process.ts';

/** From CloudFormation's guide: the states in which a stack takes an update. */
export const UPDATABLE = /^(CREATE|UPDATE|IMPORT|UPDATE_ROLLBACK|IMPORT_ROLLBACK)_COMPLETE$/;

export const awsError = (name, message) =>
  Object.assign(new Error(message), { name, $metadata: { httpStatusCode: 400 } });

export function mock(client) {
  const mocked = mockClient(client);
  onTestFinished(() => mocked.restore());
  return mocked;
}

/** `ahead` holds what becomes of the stack at each further look, and `end` how the next change to it ends. */
export async function startWithStack(given = {}, options) {
  const desk = await startDeployer(options);
  const stack = { ahead: [], imports: [], changes: [], ...given };
  const begin = (status, end) => Object.assign(stack, { status, ahead: [stack.end ?? end] });
  const requireStatus = (allowed) => {
    if (!allowed.test(stack.status)) throw awsError('ValidationError', `Stack is in ${stack.status} state.`);
  };
  const rollBack = (from) => () => (
    requireStatus(from),
    begin('UPDATE_ROLLBACK_IN_PROGRESS', { status: 'UPDATE_ROLLBACK_COMPLETE' })
  );
  const answers = {
    DescribeStacks() {
      const { status, Tags, RoleARN } = stack;
      Object.assign(stack, stack.ahead.shift());
      if (!status) throw awsError('ValidationError', 'Stack with id x does not exist');
      return { Stacks: [{ StackStatus: status, Tags, RoleARN }] };
    },
    DescribeStackResource({ LogicalResourceId: id }) {
      if (stack.areResourcesHidden) throw awsError('AccessDenied', 'Not authorized');
      if (id === 'Ledger' && stack.ledger) return { StackResourceDetail: { ResourceStatus: stack.ledger } };
      const isThere = stack.status && stack.status !== 'REVIEW_IN_PROGRESS';
      const missing = isThere ? `Resource ${id} does not exist for stack x` : "Stack 'x' does not exist";
      throw awsError('ValidationError', missing);
    },
    ListStackResources: () => ({ StackResourceSummaries: stack.resources }),
    GetTemplate: () => ({ TemplateBody: JSON.stringify(stack.template) }),
    DeleteStack: () =>
      begin('DELETE_IN_PROGRESS', { status: undefined, template: undefined, ledger: undefined }),
    RollbackStack: rollBack(/^UPDATE_FAILED$/),
    ContinueUpdateRollback: rollBack(/^UPDATE_ROLLBACK_FAILED$/),
    CreateChangeSet(input) {
      if (stack.error) throw stack.error;
      if (stack.status && stack.status !== 'REVIEW_IN_PROGRESS') requireStatus(UPDATABLE);
      stack.status ??= 'REVIEW_IN_PROGRESS';
      return stack.imports.push(input);
    },
    DescribeChangeSet: () => stack.changeSet ?? { Status: 'CREATE_COMPLETE' },
    ExecuteChangeSet: () =>
      begin('IMPORT_IN_PROGRESS', { status: 'IMPORT_COMPLETE', ledger: 'IMPORT_COMPLETE' }),
    DescribeStackEvents: () => ({
      StackEvents: [
        { ResourceStatus: 'IMPORT_ROLLBACK_COMPLETE' },
        { ResourceStatus: 'IMPORT_FAILED', ResourceStatusReason: 'Not authorized to TagResource' },
      ],
    }),
  };
  const mocked = mock(cloudFormation.CloudFormationClient);
  for (const [name, answer] of Object.entries(answers))
    mocked.on(cloudFormation[`${name}Command`]).callsFake(async (input) => {
      if (/^(Delete|Rollback|Continue)/.test(name)) stack.changes.push([name, input.RoleARN]);
      return answer(input);
    });
  const metByServerless = [];
  desk.deploys.mockImplementation(async () => (metByServerless.push(stack.status), true));
  return { ...desk, stack, metByServerless };
}
