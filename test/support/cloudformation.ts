// CloudFormation and its bucket are mocked here, to reach states and races at will. The packaged tests run on moto.
import * as cloudFormation from '@aws-sdk/client-cloudformation';
import * as s3 from '@aws-sdk/client-s3';
import { mockClient } from 'aws-sdk-client-mock';
import { strFromU8, unzipSync } from 'fflate';
import { onTestFinished } from 'vitest';
import { bakedPolicyIn } from '../../lib/policy/baked.ts';

/** From CloudFormation's guide: the states in which a stack takes an update. */
const UPDATABLE = /^(CREATE|UPDATE|IMPORT|UPDATE_ROLLBACK|IMPORT_ROLLBACK)_COMPLETE$/;
export const BUCKET_ONLY = { Resources: { ServerlessDeploymentBucket: { Type: 'AWS::S3::Bucket' } } };

export const awsError = (name, message) =>
  Object.assign(new Error(message), { name, $metadata: { httpStatusCode: 400 } });

export function mock(client) {
  const mocked = mockClient(client);
  onTestFinished(() => mocked.restore());
  return mocked;
}

const codeKeyIn = (template) => template?.Resources.LockdownLambdaFunction?.Properties.Code.S3Key;

/** `ahead` holds what becomes of it at each further look, and `end` how the next repair or removal ends. */
class Stack {
  ahead = [];
  events = [];
  objects = new Map();
  changeSets = new Map();
  /** Each change set that was carried out, and each repair and removal. */
  executed = [];
  changes = [];

  constructor(name, { deploys, onDeleted }) {
    Object.assign(this, { name, deploys, onDeleted });
  }

  report(LogicalResourceId, ResourceStatus, ResourceStatusReason) {
    this.events.unshift({
      EventId: this.events.length,
      LogicalResourceId,
      ResourceStatus,
      ResourceStatusReason,
    });
  }

  become(next = {}) {
    Object.assign(this, next);
    if (!('status' in next)) return;
    this.report(this.name, next.status ?? 'DELETE_COMPLETE');
    if (next.status) return;
    Object.assign(this, { template: undefined, RoleARN: undefined, Tags: undefined });
    this.changeSets.clear();
    if (this.name.endsWith('prod')) this.onDeleted();
  }

  require(allowed) {
    if (!this.status) throw awsError('ValidationError', `Stack with id ${this.name} does not exist`);
    if (!allowed.test(this.status)) throw awsError('ValidationError', `Stack is in ${this.status} state.`);
  }

  begin(call, { RoleARN }, status, end) {
    this.changes.push([call, RoleARN]);
    this.become({ status });
    for (const event of this.reports ?? []) this.report(...event);
    this.ahead = [this.end ?? end];
  }

  changeSet(arn) {
    if (!this.changeSets.has(arn)) throw awsError('ChangeSetNotFoundException', 'It does not exist');
    return this.changeSets.get(arn);
  }

  DescribeStacks() {
    const { status, Tags, RoleARN, Parameters } = this;
    this.become(this.ahead.shift());
    if (!status) throw awsError('ValidationError', `Stack with id ${this.name} does not exist`);
    return { Stacks: [{ StackId: `id/${this.name}`, StackStatus: status, Tags, RoleARN, Parameters }] };
  }

  DescribeStackResource({ LogicalResourceId: id }) {
    this.require(/./);
    if (!this.template?.Resources[id]) throw awsError('ValidationError', `Resource ${id} does not exist`);
    return { StackResourceDetail: { PhysicalResourceId: this.name } };
  }

  GetTemplate() {
    this.require(/./);
    return { TemplateBody: JSON.stringify(this.template) };
  }

  /** Two to a page, so that a deploy's take several. */
  DescribeStackEvents({ NextToken = 0 }) {
    const next = NextToken + 2;
    return { StackEvents: this.events.slice(NextToken, next), NextToken: next < this.events.length && next };
  }

  DeleteStack(input) {
    const isInUse = this.template?.Resources.ServerlessDeploymentBucket && this.objects.size > 0;
    this.begin('DeleteStack', input, 'DELETE_IN_PROGRESS', { status: isInUse ? 'DELETE_FAILED' : undefined });
  }

  rollBack(call, input, from) {
    this.require(from);
    this.begin(call, input, 'UPDATE_ROLLBACK_IN_PROGRESS', { status: 'UPDATE_ROLLBACK_COMPLETE' });
  }

  RollbackStack = (input) => this.rollBack('RollbackStack', input, /^UPDATE_FAILED$/);
  ContinueUpdateRollback = (input) =>
    this.rollBack('ContinueUpdateRollback', input, /^UPDATE_ROLLBACK_FAILED$/);

  CreateChangeSet(input) {
    const isNew = input.ChangeSetType === 'CREATE';
    if (isNew && !this.status) this.become({ status: 'REVIEW_IN_PROGRESS' });
    this.require(isNew ? /^REVIEW_IN_PROGRESS$/ : UPDATABLE);
    const text = input.TemplateBody ?? this.objects.get(input.TemplateURL.split('/').slice(4).join('/'));
    if (!text) throw awsError('ValidationError', 'S3 error: The specified key does not exist');
    const template = JSON.parse(text);
    // The world's table is there from the start.
    const isTaken =
      this.name.endsWith('prod') && template.Resources.Ledger && !this.template?.Resources.Ledger;
    const StatusReason =
      this.objection ??
      (isTaken && !input.ImportExistingResources
        ? 'AWS::EarlyValidation::ResourceExistenceCheck'
        : undefined) ??
      (JSON.stringify(template) === JSON.stringify(this.template) ? "It didn't contain changes." : undefined);
    const Id = `${this.name}/${input.ChangeSetName}`;
    this.changeSets.set(Id, {
      input,
      template,
      Status: StatusReason ? 'FAILED' : 'CREATE_COMPLETE',
      StatusReason,
    });
    return { Id, StackId: `id/${this.name}` };
  }

  /** The first look finds it unfinished. */
  DescribeChangeSet({ ChangeSetName }) {
    const changeSet = this.changeSet(ChangeSetName);
    return changeSet.isSeen ? changeSet : ((changeSet.isSeen = true), { Status: 'CREATE_PENDING' });
  }

  DeleteChangeSet = ({ ChangeSetName }) => void this.changeSets.delete(ChangeSetName);
  DescribeEvents = () => ({ OperationEvents: this.validations });

  /** New code goes through `deploys`, which may give false or a reason to have it rolled back. */
  async ExecuteChangeSet({ ChangeSetName }) {
    const { input, template, Status } = this.changeSet(ChangeSetName);
    if (Status !== 'CREATE_COMPLETE') throw awsError('InvalidChangeSetStatusException', `It is ${Status}`);
    const { ChangeSetType: type, Tags, RoleARN = this.RoleARN } = input;
    const [before, key] = [this.template, codeKeyIn(template)];
    this.changeSets.clear();
    this.executed.push({ ...input, template });
    this.become({ status: `${type}_IN_PROGRESS`, template, Tags, RoleARN });
    const files = key && this.objects.has(key) && unzipSync(this.objects.get(key));
    const outcome =
      key === codeKeyIn(before) ||
      (files ? await this.deploys(bakedPolicyIn((path) => strFromU8(files[path])).policy) : 'No such key');
    if (outcome === true) {
      for (const id of Object.keys(template.Resources).slice(0, 3)) this.report(id, `${type}_COMPLETE`);
      this.ahead = [{ status: `${type}_COMPLETE` }];
      return;
    }
    this.report('LockdownLambdaFunction', 'UPDATE_FAILED', outcome || 'It broke');
    this.report('SweepLambdaFunction', 'UPDATE_FAILED', 'Resource update cancelled');
    this.report(this.name, 'UPDATE_FAILED');
    this.become({ status: 'UPDATE_ROLLBACK_IN_PROGRESS' });
    this.ahead = [{ status: 'UPDATE_ROLLBACK_COMPLETE', template: before }];
  }

  PutObject = ({ Key, Body }) => void this.objects.set(Key, Body);
  GetObject = ({ Key }) => ({ Body: { transformToByteArray: () => this.objects.get(Key) } });
  DeleteObjects = ({ Delete }) => Delete.Objects.forEach(({ Key }) => this.objects.delete(Key));

  ListObjectsV2() {
    if (this.isBucketGone) throw awsError('NoSuchBucket', 'It does not exist');
    return { Contents: [...this.objects.keys()].map((Key) => ({ Key })) };
  }
}

/** Gives the stacks by name. A stack's bucket has its name. `beforeCall` may wait or throw. */
export function mockCloudFormation(hooks) {
  const stacks = new Map();
  const cloud = {
    beforeCall: () => undefined,
    stack: (name) => stacks.get(name) ?? stacks.set(name, new Stack(name, hooks)).get(name),
  };
  for (const client of [cloudFormation.CloudFormationClient, s3.S3Client])
    mock(client).send.callsFake(async ({ constructor, input }) => {
      const call = constructor.name.replace(/Command$/, '');
      await cloud.beforeCall(call, input);
      const name = (input.StackName ?? input.Bucket)?.replace('id/', '') ?? input.ChangeSetName.split('/')[0];
      return (await cloud.stack(name)[call](input)) ?? {};
    });
  return cloud;
}
