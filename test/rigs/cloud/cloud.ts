import { rmSync } from 'node:fs';
import { mkdtemp } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeAlarms, type AlarmsInput, type StandInAlarm } from '../../../drill/aws/cloudwatch.ts';
import { localAwsEnvironment } from '../../../drill/aws/isolate.ts';
import { AwsFault, faultAnswer, REGION } from '../../../drill/aws/wire.ts';
import { json, listenOnLoopback, type Listener } from '../../../drill/http.ts';
import { clientConfig, type AwsSettings, type ClientConfig } from '../../../lib/aws/client-config.ts';
import { MINUTE } from '../../../lib/util/time.ts';
import { bundleLikeAFunction } from '../packaged/package.ts';
import { CloudFormation } from './cloudformation.ts';
import { Functions } from './functions.ts';
import { Guard } from './guard.ts';
import { Moto } from './moto.ts';
import { answerSecrets } from './secrets.ts';
import { Stacks } from './stacks.ts';
import { Tables } from './tables.ts';
import { Templates } from './templates.ts';
import { Topics } from './topics.ts';
import { readRequest, type AwsRequest, type Reply } from './wire.ts';

/** An AWS account on loopback that runs what is deployed to it: moto, behind a front that fills its gaps. */
export class Cloud {
  readonly settings: AwsSettings;
  /** For an SDK client of a test's own. */
  readonly config: ClientConfig;
  /** All that a process needs to reach this account, and nothing beyond it. */
  readonly environment: Record<string, string>;
  readonly stacks: Stacks;
  readonly functions: Functions;
  readonly topics: Topics;
  /** moto does not speak the protocol that the SDK uses for CloudWatch. */
  readonly alarms: StandInAlarm[] = [];
  /** Crashes of moto or the front, and events that never got through. The product might retry past them. */
  readonly faults: string[] = [];
  isDenied: (request: AwsRequest) => boolean = () => false;
  private readonly cloudFormation: CloudFormation;

  private constructor(
    private readonly folder: string,
    readonly guard: Guard,
    private readonly moto: Moto,
    private readonly front: Listener,
    extra: Record<string, string>,
  ) {
    const credentials = { accessKeyId: 'rig', secretAccessKey: 'rig' };
    this.settings = { endpoint: front.url, region: REGION, credentials };
    this.config = clientConfig(this.settings, MINUTE, 1);
    this.environment = { ...extra, ...localAwsEnvironment(front.url), ...guard.environment };
    this.stacks = new Stacks(this.config);
    this.functions = new Functions(this.config, this.stacks, folder, this.environment);
    this.topics = new Topics(moto, this.stacks, this.functions, (fault) => this.faults.push(fault));
    const templates = new Templates(this.config, folder);
    this.cloudFormation = new CloudFormation(moto, this.stacks, templates, new Tables(this.config));
  }

  /** `extra` goes into the environment of the functions too, as for a certificate to trust. */
  static async start(extra: Record<string, string> = {}): Promise<Cloud> {
    const folder = await mkdtemp(join(tmpdir(), 'noon-lockdown-cloud-'));
    await bundleLikeAFunction('test/rigs/packaged/host.ts', join(folder, 'host.js'));
    const guard = await Guard.in(folder);
    const moto = await Moto.start(guard);
    const front = await listenOnLoopback((request, response) => cloud.serve(request, response));
    const cloud: Cloud = new Cloud(folder, guard, moto, front, extra);
    return cloud;
  }

  close(): void {
    this.functions.stop();
    this.front.close();
    this.moto.stop();
    rmSync(this.folder, { recursive: true, maxRetries: 5 });
  }

  private async serve(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const request = await readRequest(incoming);
    const { service, action, path } = request;
    const { status, headers, body } = await this.answer(request).catch((error: unknown): Reply => {
      if (!(error instanceof AwsFault)) return { status: 500, body: String(error) };
      // CloudFormation words its errors as SNS does.
      return faultAnswer(service === 'cloudformation' ? 'sns' : service, error);
    });
    if (status >= 500) this.faults.push(`${service} ${action || path}: ${String(body).slice(0, 2000)}`);
    response.writeHead(status, headers).end(body);
  }

  private async answer(request: AwsRequest): Promise<Reply> {
    const { service, action, region, path, body } = request;
    if (this.isDenied(request))
      throw new AwsFault('AccessDenied', `Not authorized to perform ${action}`, 403);
    if (service === 'cloudformation') return this.cloudFormation.answer(request);
    if (service === 'secretsmanager') return answerSecrets(this.moto, request);
    if (service === 'sns') return this.topics.answer(request);
    if (action === 'DescribeAlarms')
      return json(200, describeAlarms(this.alarms, region, JSON.parse(String(body)) as AlarmsInput));
    const invoked = service === 'lambda' && /\/functions\/([^/]+)\/invocations/.exec(path)?.[1];
    return invoked ? this.functions.answer(invoked, String(body)) : this.moto.answer(request);
  }
}
