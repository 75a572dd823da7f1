import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import dynalite from 'dynalite';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import {
  DEFAULT_STAGE,
  KEY_FUNCTION_NAMES,
  resourceName,
  stackName,
  type StackInfo,
} from '../../lib/aws/stack-names.ts';
import { systemClock } from '../../lib/util/clock.ts';
import packageJson from '../../package.json' with { type: 'json' };
import { json, listenOnLoopback, send, type Answer, type Listener } from '../http.ts';
import { answerTrails, type StandInTrail, type TrailInput } from './cloudtrail.ts';
import { describeAlarms, setAlarmState, type AlarmsInput, type StandInAlarm } from './cloudwatch.ts';
import { createLedgerTable } from './create-table.ts';
import { EcsStandIn, type EcsInput } from './ecs.ts';
import { answerEvents, type EventsInput, type StandInRule } from './event-bridge.ts';
import { isolateFromAws } from './isolate.ts';
import { SecretsManagerStandIn, type SecretsInput } from './secrets-manager.ts';
import { SnsStandIn } from './sns.ts';
import { arnOf, AWS_ACCOUNT, AwsFault, faultAnswer, REGION, xmlAnswer } from './wire.ts';

export interface AwsCall {
  service: string;
  region: string;
  accessKeyId: string;
  userAgent?: string;
  /** Empty for services that do not name it in a header. */
  operation: string;
}

const topic = (name: string): string => arnOf('sns', `${stackName(DEFAULT_STAGE)}-${name}`);

/** Every AWS service that the product calls, behind one loopback port, on the real wire protocols. */
export class LocalAws {
  readonly stack: StackInfo = {
    version: packageJson.version,
    stage: DEFAULT_STAGE,
    region: REGION,
    triggerTopicArn: topic('trigger'),
    followUpTopicArn: topic('follow-up'),
    notificationTopicArn: topic('notifications'),
    failureQueueUrls: [],
    roleArns: KEY_FUNCTION_NAMES.map(
      (name) => `arn:aws:iam::${AWS_ACCOUNT}:role/${resourceName(DEFAULT_STAGE, name)}-role`,
    ),
  };
  readonly sns = new SnsStandIn([
    this.stack.triggerTopicArn,
    this.stack.followUpTopicArn,
    this.stack.notificationTopicArn,
  ]);
  readonly alarms: StandInAlarm[] = [];
  readonly rules: StandInRule[] = [];
  readonly trails: StandInTrail[] = [
    { Name: 'main', IsLogging: true, EventSelectors: [{ ReadWriteType: 'All' }] },
  ];
  readonly failureQueue: unknown[] = [];
  readonly calls: AwsCall[] = [];
  fault: (call: AwsCall) => 'hang' | 'denied' | 'throttled' | undefined = () => undefined;
  invoke: (functionName: string, event: unknown) => Promise<unknown> = () =>
    Promise.reject(new Error('Nothing is deployed'));
  private readonly dynamoDb = dynalite({ createTableMs: 0 });

  private constructor(
    readonly secrets: SecretsManagerStandIn,
    readonly ecs: EcsStandIn,
    readonly door: Listener,
  ) {}

  static async start(clock = systemClock): Promise<LocalAws> {
    const door = await listenOnLoopback((request, response) => aws.serve(request, response));
    const aws: LocalAws = new LocalAws(new SecretsManagerStandIn(clock), new EcsStandIn(clock), door);
    aws.stack.failureQueueUrls = [`${aws.url}/${AWS_ACCOUNT}/${stackName(DEFAULT_STAGE)}-failures`];
    isolateFromAws(aws.url);
    await createLedgerTable(resourceName(DEFAULT_STAGE, 'ledger'), aws.settings);
    aws.calls.length = 0;
    return aws;
  }

  get url(): string {
    return this.door.url;
  }

  get settings(): AwsSettings {
    return {
      endpoint: this.url,
      region: REGION,
      credentials: { accessKeyId: 'drill', secretAccessKey: 'drill' },
    };
  }

  close(): void {
    this.door.close();
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, accessKeyId = '', region = '', service = ''] =
      /=([^/]+)\/[^/]+\/([^/]+)\/([^/]+)\/aws4_request/.exec(request.headers.authorization ?? '') ?? [];
    const call = {
      service,
      region,
      accessKeyId,
      userAgent: request.headers['user-agent'],
      operation: String(request.headers['x-amz-target'] ?? '').replace(/^.*\./, ''),
    };
    this.calls.push(call);
    const fault = this.fault(call);
    if (fault === 'hang') return;
    try {
      if (fault === 'denied') throw new AwsFault('AccessDeniedException', 'The stand-in was told to refuse');
      if (fault === 'throttled') throw new AwsFault('ThrottlingException', 'Rate exceeded');
      if (service === 'dynamodb') this.dynamoDb.emit('request', request, response);
      else send(response, await this.answer(call, request.url ?? '', await text(request)));
    } catch (error) {
      if (!(error instanceof AwsFault)) throw error;
      send(response, faultAnswer(service, error));
    }
  }

  private async answer({ service, region, operation }: AwsCall, path: string, body: string): Promise<Answer> {
    switch (service) {
      case 'secretsmanager':
        return json(200, this.secrets.handle(operation, JSON.parse(body) as SecretsInput));
      case 'sns':
        return this.sns.handle(new URLSearchParams(body));
      case 'ecs':
        return json(200, this.ecs.handle(operation, JSON.parse(body) as EcsInput));
      case 'sts':
        return xmlAnswer(
          'GetCallerIdentity',
          `<Arn>arn:aws:iam::${AWS_ACCOUNT}:user/drill</Arn><Account>${AWS_ACCOUNT}</Account>`,
        );
      case 'sqs':
        return json(200, { Attributes: { ApproximateNumberOfMessages: String(this.failureQueue.length) } });
      case 'monitoring':
        if (operation === 'DescribeAlarms')
          return json(200, describeAlarms(this.alarms, region, JSON.parse(body) as AlarmsInput));
        return setAlarmState(this.alarms, operation, body, (message) =>
          this.sns.send(this.stack.triggerTopicArn, message),
        );
      case 'events':
        return json(
          200,
          answerEvents(
            this.rules.filter((rule) => rule.region === region),
            operation,
            JSON.parse(body) as EventsInput,
          ),
        );
      case 'cloudtrail':
        return json(200, answerTrails(this.trails, operation, JSON.parse(body) as TrailInput));
      case 'lambda':
        if (!path.includes('/invocations'))
          throw new AwsFault('UnknownOperationException', 'It only invokes');
        return this.invokeFunction(path.split('/')[3] ?? '', JSON.parse(body || '{}'));
      default:
        throw new AwsFault('UnknownOperationException', `There is no stand-in for ${service}`);
    }
  }

  private async invokeFunction(name: string, event: unknown): Promise<Answer> {
    try {
      return json(200, await this.invoke(name, event));
    } catch (error) {
      if (error instanceof AwsFault) throw error;
      const { name: errorType, message: errorMessage } = error as Error;
      return json(200, { errorType, errorMessage }, { 'x-amz-function-error': 'Unhandled' });
    }
  }
}
