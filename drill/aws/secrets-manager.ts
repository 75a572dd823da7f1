import { randomUUID } from 'node:crypto';
import { arnOf, AwsFault } from './wire.ts';

interface Secret {
  name: string;
  arn: string;
  values: Map<string, string>;
  /** Stage to version id. */
  stages: Map<string, string>;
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
}

const CURRENT = 'AWSCURRENT';

function attach({ stages }: Secret, stage: string, versionId: string): void {
  const holder = stages.get(stage);
  if (stage === CURRENT && holder && holder !== versionId) stages.set('AWSPREVIOUS', holder);
  stages.set(stage, versionId);
}

function stagesOf(secret: Secret, versionId: string): string[] {
  return [...secret.stages].flatMap(([stage, holder]) => (holder === versionId ? stage : []));
}

/** The operations that the product uses, with AWS's rules for tokens and stages. */
export class SecretsManagerStandIn {
  private readonly secrets = new Map<string, Secret>();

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

  get(name: string, stage = CURRENT): string | undefined {
    const secret = this.secrets.get(name);
    return secret?.values.get(secret.stages.get(stage) ?? '');
  }

  handle(operation: string, input: SecretsInput): object {
    if (operation === 'CreateSecret') return this.create(input);
    if (operation === 'BatchGetSecretValue') return this.batchGet(input.SecretIdList ?? []);
    const secret = this.find(input.SecretId ?? '');
    if (operation === 'GetSecretValue') return this.value(secret, input.VersionStage);
    if (operation === 'PutSecretValue') return this.put(secret, input);
    if (operation === 'UpdateSecretVersionStage') return this.move(secret, input);
    if (operation !== 'DescribeSecret') throw new AwsFault('UnknownOperationException', operation);
    const versions = [...secret.stages.values()].map((id) => [id, stagesOf(secret, id)] as const);
    return { ARN: secret.arn, Name: secret.name, VersionIdsToStages: Object.fromEntries(versions) };
  }

  private find(id: string): Secret {
    const secret = this.secrets.get(id.replace(/^arn:.*:secret:(.+?)(-AbCdEf)?$/, '$1'));
    if (!secret)
      throw new AwsFault('ResourceNotFoundException', "Secrets Manager can't find the specified secret.");
    return secret;
  }

  private create(input: SecretsInput): object {
    const name = input.Name ?? '';
    const existing = this.secrets.get(name);
    if (existing && !existing.values.has(input.ClientRequestToken ?? ''))
      throw new AwsFault('ResourceExistsException', `${name} exists`);
    const secret = existing ?? {
      name,
      arn: arnOf('secretsmanager', `secret:${name}-AbCdEf`),
      values: new Map(),
      stages: new Map(),
    };
    this.secrets.set(name, secret);
    return input.SecretString === undefined ? { ARN: secret.arn, Name: name } : this.put(secret, input);
  }

  private value(secret: Secret, stage = CURRENT): object {
    const VersionId = secret.stages.get(stage);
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
        attach(secret, stage, id);
      secret.values.set(id, SecretString);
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
    if (to) attach(secret, stage, to);
    else secret.stages.delete(stage);
    return { ARN: secret.arn, Name: secret.name };
  }
}
