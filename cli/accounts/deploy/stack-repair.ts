// The way out of each state that a deploy or a removal can leave the stack in.
import {
  hasFailed,
  isBusy,
  type CloudStack,
  type ResourceReport,
  type StackState,
} from '../../../lib/aws/cloud-stack.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { say } from '../../shared/terminal.ts';
import { listReasons } from './failure.ts';

/** `delete`: the stack was never whole, so it holds nothing. `destroy`: it may hold something, so a person must ask for that. */
type Repair = 'wait' | 'delete' | 'roll-back' | 'destroy';

const REPAIRS: Record<StackState['status'], Repair | undefined> = {
  CREATE_COMPLETE: undefined,
  UPDATE_COMPLETE: undefined,
  UPDATE_ROLLBACK_COMPLETE: undefined,
  IMPORT_COMPLETE: undefined,
  IMPORT_ROLLBACK_COMPLETE: undefined,
  DELETE_COMPLETE: undefined,
  CREATE_IN_PROGRESS: 'wait',
  ROLLBACK_IN_PROGRESS: 'wait',
  UPDATE_IN_PROGRESS: 'wait',
  UPDATE_COMPLETE_CLEANUP_IN_PROGRESS: 'wait',
  UPDATE_ROLLBACK_IN_PROGRESS: 'wait',
  UPDATE_ROLLBACK_COMPLETE_CLEANUP_IN_PROGRESS: 'wait',
  IMPORT_IN_PROGRESS: 'wait',
  IMPORT_ROLLBACK_IN_PROGRESS: 'wait',
  DELETE_IN_PROGRESS: 'wait',
  REVIEW_IN_PROGRESS: 'delete',
  CREATE_FAILED: 'delete',
  ROLLBACK_COMPLETE: 'delete',
  ROLLBACK_FAILED: 'delete',
  UPDATE_FAILED: 'roll-back',
  UPDATE_ROLLBACK_FAILED: 'roll-back',
  DELETE_FAILED: 'destroy',
  IMPORT_ROLLBACK_FAILED: 'destroy',
};

const PLANS: Record<Repair, string> = {
  wait: 'A deploy waits for that to end, and may then find other changes.',
  delete: 'A first deploy did not finish, so the stack is deleted and made anew.',
  'roll-back': 'An update failed, so that is rolled back first.',
  destroy: 'CloudFormation can only delete it.',
};

/** Where a command of the AWS CLI is to act. */
export interface AwsFlags {
  region: string;
  profile?: string;
}

export const repairOf = (state: StackState | undefined): Repair | undefined => state && REPAIRS[state.status];

export function describeRepair(state: StackState | undefined): string | undefined {
  const repair = repairOf(state);
  return repair && `The stack is ${state?.status}. ${PLANS[repair]}`;
}

export function settled(stack: CloudStack, state: StackState | undefined): Promise<StackState | undefined> {
  if (!isBusy(state?.status)) return Promise.resolve(state);
  say(`CloudFormation is at work on the stack ${stack.name} (${state?.status}). Waiting for it.`);
  return stack.settle();
}

export function refuseIfBeyondRepair({ name }: CloudStack, state: StackState | undefined): void {
  if (repairOf(state) !== 'destroy') return;
  throw new Problem(
    'deploy-failed',
    `Nothing was deployed: the stack ${name} is ${state?.status}. ${PLANS.destroy}`,
    'Run `noon-lockdown destroy`, which keeps the ledger and the secrets, and then the same command again.',
  );
}

export function awsCommand(action: string, { name }: CloudStack, { region, profile }: AwsFlags): string {
  return `aws cloudformation ${action} --stack-name ${name} --region ${region}${profile ? ` --profile ${profile}` : ''}`;
}

/** Refuses a delete or a rollback that has failed, with what holds it up and the command that goes past that. */
export function refuseIfStuck(stack: CloudStack, events: ResourceReport[], flags: AwsFlags): void {
  const { status = '' } = events.findLast(({ id }) => id === stack.name) ?? {};
  if (!status.endsWith('_FAILED')) return;
  const isDelete = status === 'DELETE_FAILED';
  // CloudFormation refuses to skip a resource whose update it only cancelled.
  const blocking = [...new Map(events.map((event) => [event.id, event])).values()].filter(
    (last) => last.id !== stack.name && hasFailed(last),
  );
  const command = [
    awsCommand(isDelete ? 'delete-stack' : 'continue-update-rollback', stack, flags),
    isDelete ? '--retain-resources' : '--resources-to-skip',
    ...blocking.map(({ id }) => id),
  ].join(' ');
  const fate = isDelete ? 'leave them behind, to be deleted by hand' : 'leave them as they are';
  throw new Problem(
    'deploy-failed',
    [`The stack ${stack.name} is ${status}.`, ...listReasons(blocking)].join('\n'),
    blocking.length > 0
      ? `Mend that, and run the same command again. If it cannot be mended, first ${fate}:\n  ${command}`
      : "Mend what the stack's events show in the CloudFormation console, and run the same command again.",
  );
}

/** Leaves a stack that can be updated, or none. `role` is the one that CloudFormation should use. */
export async function repairStack(
  stack: CloudStack,
  state: StackState,
  flags: AwsFlags,
  role = state.role,
): Promise<void> {
  const isDelete = repairOf(state) === 'delete';
  say(isDelete ? `Deleting the unfinished stack ${stack.name}.` : `Rolling ${stack.name} back.`);
  refuseIfStuck(stack, await (isDelete ? stack.delete(state, role) : stack.rollBack(state, role)), flags);
}
