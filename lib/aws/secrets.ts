import {
  BatchGetSecretValueCommand,
  CreateSecretCommand,
  DeleteSecretCommand,
  DescribeSecretCommand,
  GetSecretValueCommand,
  ListSecretsCommand,
  PutSecretValueCommand,
  RestoreSecretCommand,
  SecretsManagerClient,
  TagResourceCommand,
  UpdateSecretVersionStageCommand,
  type SecretValueEntry,
  type Tag,
} from '@aws-sdk/client-secrets-manager';
import pMap from 'p-map';
import { chunks, groupBy } from '../util/lists.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { parseSecretId } from './secret-id.ts';
import {
  CURRENT,
  type SecretDescription,
  type Secrets,
  type SecretVersion,
  type Tags,
} from './secret-store.ts';
import { explained, isAwsError, storeError } from './store-error.ts';

const NOT_FOUND = 'ResourceNotFoundException';

// BatchGetSecretValue takes 20 names, and 100 calls a second.
const BATCH_SIZE = 20;
const BATCHES_AT_ONCE = 4;

function unlessNotFound(error: unknown): undefined {
  if (isAwsError(error, NOT_FOUND)) return undefined;
  throw error;
}

const regionOf = (secret: string): string | undefined => parseSecretId(secret).region;

const toTagList = (tags: Tags): Tag[] => Object.entries(tags).map(([Key, Value]) => ({ Key, Value }));

const fromTagList = (list: Tag[] = []): Tags =>
  Object.fromEntries(list.map(({ Key = '', Value = '' }) => [Key, Value]));

function toVersion(entry: SecretValueEntry): SecretVersion {
  return {
    value: entry.SecretString ?? entry.SecretBinary ?? '',
    versionId: entry.VersionId ?? '',
    stages: entry.VersionStages ?? [],
  };
}

export class SecretsManagerStore implements Secrets {
  private readonly clients = new Map<string | undefined, SecretsManagerClient>();

  constructor(private readonly settings: AwsSettings) {}

  read(secret: string, stage = CURRENT): Promise<SecretVersion | undefined> {
    return explained('secrets', `read the secret ${secret}`, () =>
      this.clientFor(secret)
        .send(new GetSecretValueCommand({ SecretId: secret, VersionStage: stage }))
        .then(toVersion, unlessNotFound),
    );
  }

  async readEach(secrets: string[], take: Parameters<Secrets['readEach']>[1]): Promise<void> {
    const readBatch = async (batch: string[]): Promise<void> => {
      const command = new BatchGetSecretValueCommand({ SecretIdList: batch });
      const answer = await this.clientFor(batch[0] ?? '')
        .send(command)
        .catch(() => undefined);
      for (const secret of batch) {
        const entry = answer?.SecretValues?.find(({ Name, ARN }) => Name === secret || ARN === secret);
        const missing = answer?.Errors?.some(
          ({ SecretId, ErrorCode }) => SecretId === secret && ErrorCode === NOT_FOUND,
        );
        if (entry || missing) take(secret, entry && toVersion(entry));
        // Read alone, a secret that the batch could not give shows its own cause.
        else
          take(
            secret,
            await this.read(secret).catch((error: unknown) => storeError('secrets', 'read', error)),
          );
      }
    };
    const batches = [...groupBy(new Set(secrets), regionOf).values()].flatMap((same) =>
      chunks(same, BATCH_SIZE),
    );
    await pMap(batches, readBatch, { concurrency: BATCHES_AT_ONCE });
  }

  list(prefix: string, NextToken?: string): ReturnType<Secrets['list']> {
    const command = new ListSecretsCommand({
      Filters: [{ Key: 'name', Values: [prefix] }],
      IncludePlannedDeletion: true,
      MaxResults: 100,
      NextToken,
    });
    return explained('secrets', `list the secrets under ${prefix}`, async () => {
      const { SecretList = [], NextToken: next } = await this.clientFor(prefix).send(command);
      const secrets = SecretList.map(({ Name = '', Tags, DeletedDate }) => ({
        name: Name,
        tags: fromTagList(Tags),
        isDeleted: DeletedDate !== undefined,
      }));
      return { secrets: secrets.filter(({ name }) => name.startsWith(prefix)), next };
    });
  }

  tag(secret: string, tags: Tags): Promise<void> {
    return explained('secrets', `tag the secret ${secret}`, async () => {
      await this.clientFor(secret).send(new TagResourceCommand({ SecretId: secret, Tags: toTagList(tags) }));
    });
  }

  scheduleDeletion(secret: string): Promise<void> {
    return explained('secrets', `delete the secret ${secret}`, async () => {
      await this.clientFor(secret).send(new DeleteSecretCommand({ SecretId: secret }));
    });
  }

  restore(secret: string): Promise<void> {
    return explained('secrets', `restore the secret ${secret}`, async () => {
      await this.clientFor(secret).send(new RestoreSecretCommand({ SecretId: secret }));
    });
  }

  put(
    secret: string,
    value: string | Uint8Array,
    versionId: string,
    stage: string,
    tags?: Tags,
  ): Promise<boolean> {
    const version = {
      ...(typeof value === 'string' ? { SecretString: value } : { SecretBinary: value }),
      ClientRequestToken: versionId,
    };
    return explained('secrets', `write the secret ${secret}`, async () => {
      try {
        const { VersionStages = [] } = await this.clientFor(secret).send(
          new PutSecretValueCommand({ SecretId: secret, ...version, VersionStages: [stage] }),
        );
        return VersionStages.includes(CURRENT);
      } catch (error) {
        if (!isAwsError(error, NOT_FOUND) || secret.startsWith('arn:')) throw error;
        await this.clientFor(secret).send(
          new CreateSecretCommand({ Name: secret, ...version, Tags: tags && toTagList(tags) }),
        );
        return true;
      }
    });
  }

  moveStage(secret: string, stage: string, { from, to }: { from?: string; to?: string }): Promise<void> {
    const input = { SecretId: secret, VersionStage: stage, RemoveFromVersionId: from, MoveToVersionId: to };
    return explained('secrets', `update the secret ${secret}`, async () => {
      await this.clientFor(secret).send(new UpdateSecretVersionStageCommand(input));
    });
  }

  describe(secret: string): Promise<SecretDescription> {
    return explained('secrets', `describe the secret ${secret}`, async () => {
      const described = await this.clientFor(secret)
        .send(new DescribeSecretCommand({ SecretId: secret }))
        .catch(unlessNotFound);
      const versions = Object.entries(described?.VersionIdsToStages ?? {});
      return {
        arn: described?.ARN,
        tags: fromTagList(described?.Tags),
        isDeleted: described?.DeletedDate !== undefined,
        stages: new Map(versions.flatMap(([version, stages]) => stages.map((stage) => [stage, version]))),
        createdAt: described?.CreatedDate?.getTime(),
        changedAt: described?.LastChangedDate?.getTime(),
        replicaOf:
          described?.PrimaryRegion === regionOf(described?.ARN ?? '') ? undefined : described?.PrimaryRegion,
      };
    });
  }

  /** The SDK keeps credentials that have no expiry for ever, though their file may have been rewritten. */
  async renewCredentials(): Promise<void> {
    for (const { config } of this.clients.values()) await config.credentials({ forceRefresh: true });
  }

  /** A secret answers only in the region that its ARN names. */
  private clientFor(secret: string): SecretsManagerClient {
    const region = regionOf(secret) ?? this.settings.region;
    const client =
      this.clients.get(regionOf(secret)) ??
      new SecretsManagerClient(clientConfig({ ...this.settings, region }));
    this.clients.set(regionOf(secret), client);
    return client;
  }
}
