import { setTimeout as sleep } from 'node:timers/promises';
import {
  CloudFormationClient,
  ContinueUpdateRollbackCommand,
  DeleteStackCommand,
  DescribeStackResourceCommand,
  DescribeStacksCommand,
  paginateListStackResources,
  RollbackStackCommand,
  type StackStatus,
} from '@aws-sdk/client-cloudformation';
import { StoreError } from '../core/problem.ts';
import { MINUTE, SECOND } from '../core/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

const WAIT_MS = 15 * MINUTE;
const POLL_MS = 3 * SECOND;

export interface StackState {
  status: StackStatus;
  tags: Record<string, string>;
  /** The role under which CloudFormation works on it. */
  role?: string;
}

export interface FailedResource {
  id: string;
  status: string;
  reason: string;
}

/** A stack in review has had a change set and nothing more. It stays so until one is carried out. */
export const isBusy = (status = ''): boolean =>
  status.endsWith('_IN_PROGRESS') && status !== 'REVIEW_IN_PROGRESS';

export function unlessMissing(error: unknown): undefined {
  if (!String(error).includes('does not exist')) throw error;
}

/** The calls on a stack that Serverless does not make. */
export class CloudStack {
  readonly client: CloudFormationClient;

  constructor(
    settings: AwsSettings,
    readonly name: string,
  ) {
    this.client = new CloudFormationClient(clientConfig(settings, 15 * SECOND));
  }

  /** Undefined if there is no such stack. */
  state(): Promise<StackState | undefined> {
    return explained('aws', `look at the stack ${this.name}`, async () => {
      const command = new DescribeStacksCommand({ StackName: this.name });
      const [stack] = (await this.client.send(command).catch(unlessMissing))?.Stacks ?? [];
      if (!stack?.StackStatus || stack.StackStatus === 'DELETE_COMPLETE') return undefined;
      const tags = (stack.Tags ?? []).map(({ Key = '', Value = '' }) => [Key, Value] as const);
      return { status: stack.StackStatus, tags: Object.fromEntries(tags), role: stack.RoleARN };
    });
  }

  /** Undefined if the stack has no such resource. */
  resourceStatus(LogicalResourceId: string): Promise<string | undefined> {
    return explained('aws', `look at the stack ${this.name}`, async () => {
      const command = new DescribeStackResourceCommand({ StackName: this.name, LogicalResourceId });
      return (await this.client.send(command).catch(unlessMissing))?.StackResourceDetail?.ResourceStatus;
    });
  }

  failedResources(): Promise<FailedResource[]> {
    return explained('aws', `list the resources of the stack ${this.name}`, async () => {
      const found: FailedResource[] = [];
      for await (const page of paginateListStackResources({ client: this.client }, { StackName: this.name }))
        for (const resource of page.StackResourceSummaries ?? []) {
          const { LogicalResourceId: id = '', ResourceStatus: status, ResourceStatusReason = '' } = resource;
          if (status?.endsWith('_FAILED')) found.push({ id, status, reason: ResourceStatusReason });
        }
      return found;
    });
  }

  /** Waits for whatever CloudFormation is doing to the stack, and gives the state that it ends in. */
  settle(): Promise<StackState | undefined> {
    return this.poll(
      () => this.state(),
      (state) => isBusy(state?.status),
    );
  }

  async delete(RoleARN: string | undefined): Promise<StackState | undefined> {
    await explained('aws', `delete the stack ${this.name}`, () =>
      this.client.send(new DeleteStackCommand({ StackName: this.name, RoleARN })),
    );
    return this.settle();
  }

  /** Takes a failed update back, or goes on with a rollback that failed. */
  async rollBack(from: StackStatus, RoleARN: string | undefined): Promise<StackState | undefined> {
    const input = { StackName: this.name, RoleARN };
    await explained<unknown>('aws', `roll the stack ${this.name} back`, () =>
      from === 'UPDATE_FAILED'
        ? this.client.send(new RollbackStackCommand(input))
        : this.client.send(new ContinueUpdateRollbackCommand(input)),
    );
    return this.settle();
  }

  async poll<T>(look: () => Promise<T>, isUnderWay: (seen: T) => boolean): Promise<T> {
    const giveUpAt = Date.now() + WAIT_MS;
    for (let tries = 1; Date.now() < giveUpAt; tries++) {
      const seen = await look();
      if (!isUnderWay(seen)) return seen;
      await sleep(Math.min(tries * 100, POLL_MS));
    }
    throw new StoreError(
      'aws-failed',
      `CloudFormation is still at work on the stack ${this.name} after ${WAIT_MS / MINUTE} minutes.`,
      'Run the same command again later.',
      { retryable: true, mayHaveLanded: true },
    );
  }
}
