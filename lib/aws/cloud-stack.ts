import { setTimeout as sleep } from 'node:timers/promises';
import {
  CloudFormationClient,
  ContinueUpdateRollbackCommand,
  DeleteStackCommand,
  DescribeStackResourceCommand,
  DescribeStacksCommand,
  GetTemplateCommand,
  paginateDescribeStackEvents,
  RollbackStackCommand,
  waitForStackCreateComplete,
  waitForStackDeleteComplete,
  waitForStackUpdateComplete,
  type StackEvent,
  type StackStatus,
} from '@aws-sdk/client-cloudformation';
import { StoreError } from '../util/problem.ts';
import { HOUR, SECOND } from '../util/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained, storeError } from './store-error.ts';

/** In seconds. A waiter shows nothing and retries every error, so it gets short turns. */
const WAITER_TURN = { minDelay: 0.2, maxDelay: 2, maxWaitTime: 4 };

/** A stack's CREATE_FAILED and UPDATE_FAILED are mostly followed by a rollback. */
const ENDING = /_COMPLETE$|(ROLLBACK|DELETE)_FAILED$/;

export interface StackState {
  id: string;
  status: StackStatus;
  tags: Record<string, string>;
  parameters: Record<string, string>;
  /** The role under which CloudFormation works on it. */
  role?: string;
}

/** Of a resource, or of the stack itself, whose `id` is its name. */
export interface ResourceReport {
  id: string;
  status: string;
  reason: string;
}

/** Work that CloudFormation broke off because something else failed is reported as failed too. */
export const hasFailed = ({ status, reason }: ResourceReport): boolean =>
  status.endsWith('FAILED') && !/^Resource \w+ cancell?ed/i.test(reason);

/** A stack in review has had a change set and nothing more. It stays so until one is carried out. */
export const isBusy = (status = ''): boolean =>
  status.endsWith('_IN_PROGRESS') && status !== 'REVIEW_IN_PROGRESS';

export const PATIENCE_MS = HOUR;

export const stillAtWork = (name: string): StoreError =>
  new StoreError(
    'aws-failed',
    `CloudFormation is still at work on the stack ${name} after an hour.`,
    "See the stack's events in the CloudFormation console.",
    { retryable: true, mayHaveLanded: true },
  );

function unlessMissing(error: unknown): undefined {
  if (!String(error).includes('does not exist')) throw error;
}

function waiterFor(status = ''): typeof waitForStackUpdateComplete {
  if (status.startsWith('DELETE')) return waitForStackDeleteComplete;
  return /^(CREATE|ROLLBACK)/.test(status) ? waitForStackCreateComplete : waitForStackUpdateComplete;
}

export class CloudStack {
  readonly client: CloudFormationClient;

  /** `onEvent` hears what happens to the resources while a change of ours is under way, and then undefined. */
  constructor(
    settings: AwsSettings,
    readonly name: string,
    private readonly onEvent: (event: ResourceReport | undefined) => void,
  ) {
    // An account's stacks share one low rate limit, and a deploy asks for minutes on end.
    this.client = new CloudFormationClient(clientConfig(settings, 15 * SECOND, 6));
  }

  /** Undefined if there is no such stack. */
  state(): Promise<StackState | undefined> {
    return explained('aws', `look at the stack ${this.name}`, async () => {
      const command = new DescribeStacksCommand({ StackName: this.name });
      const [stack] = (await this.client.send(command).catch(unlessMissing))?.Stacks ?? [];
      if (!stack?.StackStatus || stack.StackStatus === 'DELETE_COMPLETE') return undefined;
      const {
        StackId: id = this.name,
        StackStatus: status,
        RoleARN: role,
        Tags = [],
        Parameters = [],
      } = stack;
      const tags = Object.fromEntries(Tags.map(({ Key = '', Value = '' }) => [Key, Value]));
      const parameters = Object.fromEntries(
        Parameters.map(({ ParameterKey = '', ParameterValue = '' }) => [ParameterKey, ParameterValue]),
      );
      return { id, status, tags, parameters, role };
    });
  }

  templateText(): Promise<string | undefined> {
    return explained('aws', `read the template of the stack ${this.name}`, async () => {
      const command = new GetTemplateCommand({ StackName: this.name, TemplateStage: 'Original' });
      return (await this.client.send(command).catch(unlessMissing))?.TemplateBody;
    });
  }

  /** Undefined if the stack has no such resource. */
  physicalId(LogicalResourceId: string): Promise<string | undefined> {
    return explained('aws', `look at the stack ${this.name}`, async () => {
      const command = new DescribeStackResourceCommand({ StackName: this.name, LogicalResourceId });
      return (await this.client.send(command).catch(unlessMissing))?.StackResourceDetail?.PhysicalResourceId;
    });
  }

  /** Waits for whatever CloudFormation is doing to the stack, and gives the state that it ends in. */
  async settle(
    isOver = (state: StackState | undefined): Promise<boolean> | boolean => !isBusy(state?.status),
  ): Promise<StackState | undefined> {
    for (const giveUpAt = Date.now() + PATIENCE_MS; Date.now() < giveUpAt;) {
      const state = await this.state();
      if (await isOver(state)) return state;
      const waiting = waiterFor(state?.status)(
        { client: this.client, ...WAITER_TURN },
        { StackName: this.name },
      );
      await Promise.all([waiting, sleep(WAITER_TURN.minDelay * SECOND)]);
    }
    throw stillAtWork(this.name);
  }

  /**
   * Starts a change and gives its events, oldest first. The last says how it ended, unless the stack has gone. The
   * stack's status cannot say that: it may still be that of the change before, or already that of the next.
   */
  async follow(stackId: string, doing: string, start: () => Promise<unknown>): Promise<ResourceReport[]> {
    let [newest] = await this.newestEvents(stackId, (_event, before) => before === 1);
    await explained('aws', doing, start);
    const events: ResourceReport[] = [];
    const isOver = async (state: StackState | undefined): Promise<boolean> => {
      const fresh = await this.newestEvents(stackId, ({ EventId }) => EventId === newest?.EventId);
      for (const event of fresh.reverse()) {
        const { LogicalResourceId: id = '', ResourceStatus: status = '' } = (newest = event);
        const report = { id, status, reason: event.ResourceStatusReason ?? event.HookStatusReason ?? '' };
        events.push(report);
        if (id !== this.name) this.onEvent(report);
        else if (ENDING.test(status)) return true;
      }
      const last = events.at(-1);
      return (
        state?.id !== stackId ||
        (last?.id === this.name && last.status === state.status && !isBusy(state.status))
      );
    };
    try {
      await this.settle(isOver);
      // So that the caller's next look agrees with the events.
      await this.settle();
      return events;
    } catch (error) {
      const { message, cure } = storeError('aws', `follow the stack ${this.name}`, error);
      const goesOn = `${cure}\nThe change has begun, and CloudFormation goes on with it. Run the same command again to finish.`;
      throw new StoreError('aws-failed', message, goesOn, { mayHaveLanded: true });
    } finally {
      this.onEvent(undefined);
    }
  }

  delete({ id }: StackState, RoleARN: string | undefined): Promise<ResourceReport[]> {
    return this.follow(id, `delete the stack ${this.name}`, () =>
      this.client.send(new DeleteStackCommand({ StackName: id, RoleARN })),
    );
  }

  /** Takes a failed update back, or goes on with a rollback that failed. */
  rollBack({ id, status }: StackState, RoleARN: string | undefined): Promise<ResourceReport[]> {
    const input = { StackName: id, RoleARN };
    return this.follow(id, `roll the stack ${this.name} back`, () =>
      status === 'UPDATE_FAILED'
        ? this.client.send(new RollbackStackCommand(input))
        : this.client.send(new ContinueUpdateRollbackCommand(input)),
    );
  }

  /** Newest first, up to the one that is not wanted. Only its id finds a stack that has been deleted. */
  private newestEvents(
    stackId: string,
    stopsAt: (event: StackEvent, before: number) => boolean,
  ): Promise<StackEvent[]> {
    return explained('aws', `read the events of the stack ${this.name}`, async () => {
      const events: StackEvent[] = [];
      for await (const page of paginateDescribeStackEvents({ client: this.client }, { StackName: stackId }))
        for (const event of page.StackEvents ?? []) {
          if (stopsAt(event, events.length)) return events;
          events.push(event);
        }
      return events;
    });
  }
}
