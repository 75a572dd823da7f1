import { randomUUID } from 'node:crypto';
import type { Clock } from '../../lib/util/clock.ts';
import { arnOf, AwsFault } from './wire.ts';

interface Tag {
  Key: string;
  Value: string;
}

interface Secret {
  name: string;
  arn: string;
  values: Map<string, string>;
  /** Stage to version id. */
  stages: Map<string, string>;
  createdAt: number;
  changedAt: number;
  lag: number;
  tags: Tag[];
  deletedAt?: number;
  /** Its tags and its deletion after each change of them, for a list that lags. */
  past: { at: number; tags: Tag[]; deletedAt?: number }[];
  /** The current version before the last change of it, and when that was. */
  replaced?: { versionId: string; at: number };
}

export interface SecretsInput {
  SecretId?: string;
  SecretIdList?: string[];
  Name?: string;
  SecretString?: string;
  ClientRequestToken?: string;
  VersionStage?: string;
  VersionStages?: string[];
  MoveToVersionId?: string;
  RemoveFromVersionId?: string;
  Tags?: Tag[];
  Filters?: { Key: string; Values: string[] }[];
  IncludePlannedDeletion?: boolean;
  MaxResults?: number;
  NextToken?: string;
}

const CURRENT = 'AWSCURRENT';
const NOT_FOUND = new AwsFault(
  'ResourceNotFoundException',
  "Secrets Manager can't find the specified secret.",
);
const MAX_LABELS = 20;
const LONGEST_LAG_MS = 30_000;
const TAG_VALUE = /^[\p{L}\p{Z}\p{N}_.:/=+@-]{0,256}$/u;
const WRITES = /^(Create|Put|Update|Tag|Delete|Restore)/;

function attach(secret: Secret, stage: string, versionId: string, now: number): void {
  const { stages } = secret;
  const holder = stages.get(stage);
  if (stage === CURRENT && holder && holder !== versionId) {
    stages.set('AWSPREVIOUS', holder);
    secret.replaced = { versionId: holder, at: now };
  }
  stages.set(stage, versionId);
}

function withTags(tags: Tag[], added: Tag[] = []): Tag[] {
  if (!added.every(({ Value }) => TAG_VALUE.test(Value)))
    throw new AwsFault('InvalidParameterException', 'Bad tag');
  return [...tags.filter(({ Key }) => !added.some((tag) => tag.Key === Key)), ...added];
}

function refuseIfDeleted({ deletedAt }: Secret): void {
  if (deletedAt !== undefined)
    throw new AwsFault('InvalidRequestException', 'The secret is marked for deletion');
}

function stagesOf(secret: Secret, versionId: string): string[] {
  return [...secret.stages].flatMap(([stage, holder]) => (holder === versionId ? stage : []));
}

/** The operations that the product uses, with AWS's rules for tokens and stages. */
export class SecretsManagerStandIn {
  /** So many of the reads that closely follow a change give the value from before it. */
  staleReads = 0;
  /** A secret that was just created is "not found" by so many of the next describes and updates. */
  lagAfterCreate = 0;
  /** A list shows the secrets as they were this long ago. AWS allows itself five minutes. */
  listLagMs = 5 * 60_000;
  /** AWS takes 50 of each kind. Here all kinds share the limit. */
  writesPerSecond = Infinity;
  private recentWrites: number[] = [];
  /** By name: the primary's region for a replica, or `denied` where a resource policy forbids writes. */
  readonly readOnly = new Map<string, string>();
  private readonly secrets = new Map<string, Secret>();

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** As a person would in the console. */
  set(name: string, value: string): void {
    const operation = this.secrets.has(name) ? 'PutSecretValue' : 'CreateSecret';
    this.handle(operation, {
      Name: name,
      SecretId: name,
      SecretString: value,
      ClientRequestToken: randomUUID(),
    });
  }

  delete(name: string): void {
    this.secrets.delete(name);
  }

  get(name: string, stage = CURRENT): string | undefined {
    const secret = this.secrets.get(name);
    return secret?.values.get(secret.stages.get(stage) ?? '');
  }

  handle(operation: string, input: SecretsInput): object {
    if (WRITES.test(operation)) this.countWrite();
    if (operation === 'CreateSecret') return this.create(input);
    if (operation === 'ListSecrets') return this.list(input);
    if (operation === 'BatchGetSecretValue') return this.batchGet(input.SecretIdList ?? []);
    const secret = this.find(input.SecretId ?? '');
    const readOnly = this.readOnly.get(secret.name);
    if (operation !== 'GetSecretValue' && secret.lag > 0 && secret.lag--) throw NOT_FOUND;
    if (readOnly && /^(Put|Update)/.test(operation)) {
      throw readOnly === 'denied'
        ? new AwsFault('AccessDeniedException', 'Denied by a resource policy')
        : new AwsFault('InvalidParameterException', 'Operation not permitted on a replica secret');
    }
    if (operation === 'RestoreSecret') return this.change(secret, { deletedAt: undefined });
    if (operation !== 'DescribeSecret') refuseIfDeleted(secret);

    if (operation === 'DeleteSecret') return this.change(secret, { deletedAt: this.clock.now() });
    if (operation === 'TagResource') return this.change(secret, { tags: withTags(secret.tags, input.Tags) });
    if (operation === 'GetSecretValue') return this.value(secret, input.VersionStage);
    if (operation === 'PutSecretValue') return this.put(secret, input);
    if (operation === 'UpdateSecretVersionStage') return this.move(secret, input);
    if (operation !== 'DescribeSecret') throw new AwsFault('UnknownOperationException', operation);
    const versions = [...secret.stages.values()].map((id) => [id, stagesOf(secret, id)] as const);
    return {
      ARN: secret.arn,
      Name: secret.name,
      PrimaryRegion: readOnly === 'denied' ? undefined : readOnly,
      CreatedDate: secret.createdAt / 1000,
      LastChangedDate: secret.changedAt / 1000,
      VersionIdsToStages: Object.fromEntries(versions),
      Tags: secret.tags,
      DeletedDate: secret.deletedAt && secret.deletedAt / 1000,
    };
  }

  private countWrite(): void {
    if (this.writesPerSecond === Infinity) return;

    const now = this.clock.now();
    this.recentWrites = this.recentWrites.filter((at) => now - at < 1000);
    if (this.recentWrites.length >= this.writesPerSecond)
      throw new AwsFault('ThrottlingException', 'Rate exceeded');
    this.recentWrites.push(now);
  }

  private change(secret: Secret, change: Partial<Pick<Secret, 'tags' | 'deletedAt'>>): object {
    const { tags, deletedAt } = Object.assign(secret, change, { changedAt: this.clock.now() });
    secret.past.push({ at: secret.changedAt, tags, deletedAt });
    return { ARN: secret.arn, Name: secret.name };
  }

  private list({
    Filters = [],
    IncludePlannedDeletion,
    MaxResults = 100,
    NextToken = '0',
  }: SecretsInput): object {
    const [prefix = ''] = Filters.find(({ Key }) => Key === 'name')?.Values ?? [];
    const asOf = this.clock.now() - this.listLagMs;
    const [all, SecretList] = [[...this.secrets.values()], [] as object[]];

    let at = Number(NextToken);
    for (; at < all.length && SecretList.length < MaxResults; at++) {
      const { name, arn, past } = all[at] as Secret;
      const seen = name.startsWith(prefix) ? past.findLast((state) => state.at <= asOf) : undefined;
      if (seen && (IncludePlannedDeletion || !seen.deletedAt))
        SecretList.push({
          Name: name,
          ARN: arn,
          Tags: seen.tags,
          DeletedDate: seen.deletedAt && seen.deletedAt / 1000,
        });
    }
    return { SecretList, NextToken: at < all.length ? String(at) : undefined };
  }

  private find(id: string): Secret {
    const secret = this.secrets.get(id.replace(/^arn:.*:secret:(.+?)(-AbCdEf)?$/, '$1'));
    if (!secret) throw NOT_FOUND;
    return secret;
  }

  private create(input: SecretsInput): object {
    const name = input.Name ?? '';
    const existing = this.secrets.get(name);
    if (existing) refuseIfDeleted(existing);
    if (existing && !existing.values.has(input.ClientRequestToken ?? ''))
      throw new AwsFault('ResourceExistsException', `${name} exists`);
    const secret = existing ?? {
      name,
      arn: arnOf('secretsmanager', `secret:${name}-AbCdEf`),
      values: new Map(),
      stages: new Map(),
      createdAt: this.clock.now(),
      changedAt: this.clock.now(),
      lag: this.lagAfterCreate,
      tags: [],
      past: [],
    };
    if (!existing) this.change(secret, { tags: withTags([], input.Tags) });
    this.secrets.set(name, secret);
    return input.SecretString === undefined ? { ARN: secret.arn, Name: name } : this.put(secret, input);
  }

  private value(secret: Secret, stage = CURRENT): object {
    refuseIfDeleted(secret);
    const { replaced } = secret;
    const isLagging = stage === CURRENT && replaced && this.clock.now() - replaced.at < LONGEST_LAG_MS;
    const VersionId =
      isLagging && this.staleReads > 0 && this.staleReads-- ? replaced.versionId : secret.stages.get(stage);
    if (!VersionId) throw new AwsFault('ResourceNotFoundException', `No value for staging label: ${stage}`);
    return {
      ARN: secret.arn,
      Name: secret.name,
      VersionId,
      VersionStages: stagesOf(secret, VersionId),
      SecretString: secret.values.get(VersionId),
    };
  }

  private batchGet(ids: string[]): object {
    if (ids.length > 20) throw new AwsFault('InvalidParameterException', 'At most 20 secrets');
    const answer = { SecretValues: [] as object[], Errors: [] as object[] };
    for (const SecretId of ids) {
      try {
        answer.SecretValues.push(this.value(this.find(SecretId)));
      } catch (error) {
        answer.Errors.push({ SecretId, ErrorCode: (error as AwsFault).type });
      }
    }
    return answer;
  }

  private put(
    secret: Secret,
    { ClientRequestToken: id = '', SecretString = '', VersionStages = [CURRENT] }: SecretsInput,
  ): object {
    if (id.length < 32 || id.length > 64)
      throw new AwsFault('InvalidParameterException', 'Bad ClientRequestToken');
    const earlier = secret.values.get(id);
    if (earlier !== undefined && earlier !== SecretString)
      throw new AwsFault('ResourceExistsException', 'That version has another value');
    if (earlier === undefined) {
      for (const stage of secret.values.size === 0 ? [CURRENT, ...VersionStages] : VersionStages)
        attach(secret, stage, id, this.clock.now());
      secret.values.set(id, SecretString);
      secret.changedAt = this.clock.now();
    }
    return { ARN: secret.arn, Name: secret.name, VersionId: id, VersionStages: stagesOf(secret, id) };
  }

  private move(
    secret: Secret,
    { VersionStage: stage = '', MoveToVersionId: to, RemoveFromVersionId: from }: SecretsInput,
  ): object {
    const holder = secret.stages.get(stage);
    const isMisnamed = from ? from !== holder : holder !== undefined && holder !== to;
    if (isMisnamed || (to ? !secret.values.has(to) : stage === CURRENT)) {
      throw new AwsFault(
        'InvalidParameterException',
        `The staging label ${stage} is not where the request says`,
      );
    }
    if (!holder && secret.stages.size >= MAX_LABELS)
      throw new AwsFault('LimitExceededException', 'Too many labels');
    secret.changedAt = this.clock.now();
    if (to) attach(secret, stage, to, this.clock.now());
    else secret.stages.delete(stage);
    return { ARN: secret.arn, Name: secret.name };
  }
}
