import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  CloudFormationClient,
  CreateChangeSetCommand,
  DeleteStackCommand,
  DescribeChangeSetCommand,
  DescribeStackEventsCommand,
  DescribeStackResourceCommand,
  DescribeStacksCommand,
  ExecuteChangeSetCommand,
  GetTemplateCommand,
} from '@aws-sdk/client-cloudformation';
import { StoreError } from '../core/problem.ts';
import { MINUTE, SECOND } from '../core/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

const WAIT_MS = 15 * MINUTE;
const POLL_MS = 3 * SECOND;
/** A stack that has had a change set and nothing more. It stays so until one is carried out. */
const IN_REVIEW = 'REVIEW_IN_PROGRESS';

export interface TableImport {
  logicalId: string;
  tableName: string;
  resource: object;
}

const isBusy = (status = ''): boolean => status.endsWith('_IN_PROGRESS');

function unlessMissing(error: unknown): undefined {
  if (!String(error).includes('does not exist')) throw error;
}

/** The calls that bring a table into a stack, which Serverless cannot do. */
export class StackImporter {
  private readonly client: CloudFormationClient;

  constructor(
    settings: AwsSettings,
    private readonly name: string,
  ) {
    this.client = new CloudFormationClient(clientConfig(settings, 15 * SECOND));
  }

  /** Undefined if there is no such stack. */
  status(): Promise<string | undefined> {
    return explained('aws', `look at the stack ${this.name}`, async () => {
      const command = new DescribeStacksCommand({ StackName: this.name });
      return (await this.client.send(command).catch(unlessMissing))?.Stacks?.[0]?.StackStatus;
    });
  }

  /** Undefined if the stack has no such resource. */
  resourceStatus(LogicalResourceId: string): Promise<string | undefined> {
    return explained('aws', `look at the stack ${this.name}`, async () => {
      const command = new DescribeStackResourceCommand({ StackName: this.name, LogicalResourceId });
      return (await this.client.send(command).catch(unlessMissing))?.StackResourceDetail?.ResourceStatus;
    });
  }

  /** Waits for whatever CloudFormation is doing to the stack, and gives the status that it ends in. */
  settle(): Promise<string | undefined> {
    return this.poll(
      () => this.status(),
      (status) => isBusy(status) && status !== IN_REVIEW,
    );
  }

  async delete(): Promise<void> {
    await explained('aws', `delete the stack ${this.name}`, () =>
      this.client.send(new DeleteStackCommand({ StackName: this.name })),
    );
    await this.settle();
  }

  /** Makes the stack if there is none. Gives CloudFormation's reason if it turns the import down or rolls it back. */
  importTable({ logicalId, tableName, resource }: TableImport): Promise<string | undefined> {
    return explained('aws', `import the table ${tableName}`, async () => {
      // An import may change nothing else: no other resource, output or tag.
      const present = await this.template();
      const Resources = { ...present.Resources, [logicalId]: { ...resource, DeletionPolicy: 'Retain' } };
      // A new name each time, since a run that was cut short may have left its change set. Carrying one out drops the rest.
      const token = `import-${randomUUID()}`;
      const changeSet = { StackName: this.name, ChangeSetName: token };
      await this.client.send(
        new CreateChangeSetCommand({
          ...changeSet,
          ClientToken: token,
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
        }),
      );
      const made = await this.poll(
        () => this.client.send(new DescribeChangeSetCommand(changeSet)),
        ({ Status }) => Status === 'CREATE_PENDING' || isBusy(Status),
      );
      if (made.Status !== 'CREATE_COMPLETE') return made.StatusReason ?? `the change set is ${made.Status}`;
      await this.client.send(new ExecuteChangeSetCommand({ ...changeSet, ClientRequestToken: token }));
      const status = await this.poll(() => this.status(), isBusy);
      return status === 'IMPORT_COMPLETE'
        ? undefined
        : ((await this.lastFailure()) ?? `the stack is ${status}`);
    });
  }

  private async template(): Promise<{ Resources?: object }> {
    const status = await this.status();
    if (status === undefined || status === IN_REVIEW) return {};
    const command = new GetTemplateCommand({ StackName: this.name, TemplateStage: 'Original' });
    return JSON.parse((await this.client.send(command)).TemplateBody || '{}') as object;
  }

  private async lastFailure(): Promise<string | undefined> {
    const { StackEvents = [] } = await this.client.send(
      new DescribeStackEventsCommand({ StackName: this.name }),
    );
    return StackEvents.find(({ ResourceStatus }) => ResourceStatus?.endsWith('_FAILED'))
      ?.ResourceStatusReason;
  }

  private async poll<T>(look: () => Promise<T>, isUnderWay: (seen: T) => boolean): Promise<T> {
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
