import { mkdtemp } from 'node:fs/promises';
import { join } from 'node:path';
import { GetFunctionConfigurationCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { GetObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { AwsFault } from '../../../drill/aws/wire.ts';
import { json } from '../../../drill/http.ts';
import type { ClientConfig } from '../../../lib/aws/client-config.ts';
import { HostProcess } from '../packaged/host-process.ts';
import type { HostReply } from '../packaged/host.ts';
import { unzipInto } from '../packaged/package.ts';
import { declared, type Stack, type Stacks } from './stacks.ts';
import type { Reply } from './wire.ts';

interface Declaration {
  FunctionName: string;
  Handler: string;
  Code: { S3Bucket: { Ref: string }; S3Key: string };
}

/** One deploy of one function. */
interface Version {
  bundle: string;
  env: NodeJS.ProcessEnv;
  idle: HostProcess[];
}

/** Runs the zips that were uploaded, with the variables that were deployed. A busy instance takes no second event. */
export class Functions {
  readonly nodeVersions = new Set<string>();
  private readonly versions = new Map<string, Promise<Version>>();
  private readonly instances: HostProcess[] = [];

  /** `folder` holds the bundled host, and `environment` is what Lambda would add. */
  constructor(
    private readonly config: ClientConfig,
    private readonly stacks: Stacks,
    private readonly folder: string,
    private readonly environment: NodeJS.ProcessEnv,
  ) {}

  get logs(): string {
    return this.instances.map(({ output }) => output).join('');
  }

  async invoke(name: string, event: unknown): Promise<HostReply> {
    const { bundle, env, idle } = await this.versionOf(name);
    const instance = idle.pop() ?? new HostProcess(this.folder, bundle, env);
    if (!this.instances.includes(instance)) this.instances.push(instance);
    const reply = await instance.invoke(event);
    idle.push(instance);
    this.nodeVersions.add(reply.nodeVersion);
    return reply;
  }

  /** Lambda's Invoke, for a caller who waits. */
  async answer(name: string, payload: string): Promise<Reply> {
    const { report = null, error } = await this.invoke(name, JSON.parse(payload || '{}'));
    if (error === undefined) return json(200, report);
    const [errorType, ...message] = error.split(': ');
    return json(
      200,
      { errorType, errorMessage: message.join(': ') },
      { 'x-amz-function-error': 'Unhandled' },
    );
  }

  /** The next event starts cold. */
  stop(): void {
    for (const instance of this.instances) instance.stop();
    this.versions.clear();
  }

  private async versionOf(name: string): Promise<Version> {
    for (const stack of await this.stacks.all()) {
      const found = declared<Declaration>(stack, 'AWS::Lambda::Function').find(
        ({ FunctionName }) => FunctionName === name,
      );
      if (!found) continue;
      const key = `${stack.id} ${found.Code.S3Key}`;
      const version = this.versions.get(key) ?? this.unpack(stack, found);
      this.versions.set(key, version);
      return version;
    }
    throw new AwsFault('ResourceNotFoundException', `Function not found: ${name}`, 404);
  }

  private async unpack(
    { physicalIds }: Stack,
    { FunctionName, Handler, Code }: Declaration,
  ): Promise<Version> {
    const { Body } = await new S3Client(this.config).send(
      new GetObjectCommand({ Bucket: physicalIds.get(Code.S3Bucket.Ref), Key: Code.S3Key }),
    );
    const root = await mkdtemp(join(this.folder, `${FunctionName}-`));
    await unzipInto(root, (await Body?.transformToByteArray()) ?? new Uint8Array());
    const { Environment } = await new LambdaClient(this.config).send(
      new GetFunctionConfigurationCommand({ FunctionName }),
    );
    return {
      bundle: join(root, Handler.replace(/\.handler$/, '.js')),
      env: { ...Environment?.Variables, ...this.environment, LAMBDA_TASK_ROOT: root },
      idle: [],
    };
  }
}
