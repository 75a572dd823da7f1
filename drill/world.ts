import { stringify } from 'yaml';
import { handleAccounts } from '../functions/handlers/accounts.ts';
import { handleChannels } from '../functions/handlers/channels.ts';
import { handleLockdown } from '../functions/handlers/lockdown.ts';
import { handleReissue } from '../functions/handlers/reissue.ts';
import { handleRestart, openEcs } from '../functions/handlers/restart.ts';
import { cloudWatchAlarms, handleSweep } from '../functions/handlers/sweep.ts';
import { createHandler, type Handler } from '../functions/wiring/handler.ts';
import type { Handle } from '../functions/wiring/invocation.ts';
import type { InvocationLog } from '../functions/wiring/log.ts';
import { openLoginPorts } from '../functions/wiring/login.ts';
import { openPorts, type Ports } from '../functions/wiring/services.ts';
import type { Alarms } from '../lib/aws/alarms.ts';
import { FUNCTION_NAMES, resourceName, type FunctionName } from '../lib/aws/stack-names.ts';
import { parseKeyFile } from '../lib/key-files/key-file.ts';
import type { Report } from '../lib/ledger/report.ts';
import { fetchWeb, type Web } from '../lib/net/web.ts';
import { connectWithKey } from '../lib/noon/connect.ts';
import { NoonError } from '../lib/noon/errors.ts';
import { parsePolicy } from '../lib/policy/load.ts';
import type { Policy } from '../lib/policy/policy.ts';
import type { Ecs } from '../lib/restarts/ecs.ts';
import { systemClock, type Clock } from '../lib/util/clock.ts';
import { snsEvent } from './alarm-events.ts';
import { LAMBDA_TIMEOUT_MS, lambdaContext } from './aws/lambda-context.ts';
import { LocalAws } from './aws/local-aws.ts';
import type { Published } from './aws/sns.ts';
import { AwsFault } from './aws/wire.ts';
import type { KeyFile } from './noon/directory.ts';
import { NoonSimulator } from './noon/simulator.ts';
import type { Switches } from './noon/switches.ts';

export const ADDRESS = { functions: '198.51.100.7', shop: '203.0.113.10', intruder: '192.0.2.66' };

/** With those that only one function has. */
type AllPorts = Ports & { alarms: Alarms; ecs: Ecs; web: Web };

function handleOf(name: FunctionName, { alarms, ecs, web }: AllPorts): Handle {
  const helpers = { channels: handleChannels(web), restart: handleRestart(ecs) };
  const withKeys = { lockdown: handleLockdown, reissue: handleReissue, sweep: handleSweep(alarms) };
  return { ...withKeys, accounts: handleAccounts, ...helpers }[name];
}

/** Noon, AWS and the real handlers, all on loopback. */
export class World {
  readonly logs: string[] = [];
  readonly metrics: string[] = [];
  /** Published to a topic that a function subscribes to, and not yet delivered. */
  readonly undelivered: { to: FunctionName; event: unknown }[] = [];
  /** Stands between each new instance and the outside. */
  wrapPorts = (ports: AllPorts): AllPorts => ports;
  lambdaTimeoutMs = LAMBDA_TIMEOUT_MS;
  private deployment: { policy: Policy; ports: AllPorts } | undefined;
  private warm = new Map<FunctionName, Handler>();

  private constructor(
    readonly clock: Clock,
    readonly noon: NoonSimulator,
    readonly aws: LocalAws,
  ) {
    aws.sns.onPublish = (published) => this.route(published);
    aws.invoke = (functionName, event) => {
      const name = FUNCTION_NAMES.find(
        (candidate) => resourceName(aws.stack.stage, candidate) === functionName,
      );
      if (!name) throw new AwsFault('ResourceNotFoundException', `Function not found: ${functionName}`, 404);
      return this.invoke(name, event);
    };
  }

  static async start(switches: Partial<Switches> = {}, clock = systemClock): Promise<World> {
    return new World(clock, new NoonSimulator(clock, switches), await LocalAws.start(clock));
  }

  get deployed(): { policy: Policy; ports: AllPorts } {
    if (!this.deployment) throw new Error('Deploy a policy first');
    return this.deployment;
  }

  get notifications(): Published[] {
    return this.aws.sns.published.filter(({ topicArn }) => topicArn === this.aws.stack.notificationTopicArn);
  }

  /** The policy as YAML, aimed at the simulator. */
  async policyText(policy: { noon?: object; responder?: object }, baseUrl?: string): Promise<string> {
    const noon = { ...policy.noon, baseUrl: baseUrl ?? (await this.noon.urlFrom(ADDRESS.functions)) };
    return stringify({ ...policy, noon }, { aliasDuplicateObjects: false });
  }

  async deploy(file: object): Promise<void> {
    this.install(parsePolicy(await this.policyText(file)).policy);
  }

  install(policy: Policy): void {
    this.deployment = {
      policy,
      ports: {
        ...openPorts(this.aws.stack, openLoginPorts(policy, this.aws.settings)),
        clock: this.clock,
        alarms: cloudWatchAlarms(this.aws.settings),
        ecs: openEcs(this.aws.settings),
        web: fetchWeb,
      },
    };
    this.warm = new Map();
  }

  /** A new Lambda instance, with no session. */
  newInstance(name: FunctionName, wrap = this.wrapPorts, log = this.capturedLog()): Handler {
    const { policy, ports } = this.deployed;
    const wrapped = wrap(ports);
    return createHandler(handleOf(name, wrapped), { policy, stack: this.aws.stack, ports: wrapped, log });
  }

  /** A direct call to the warm instance, its report passed through JSON as Lambda would. */
  async invoke(name: FunctionName, event: unknown, requestId?: string): Promise<Report> {
    const handler = this.warm.get(name) ?? this.newInstance(name);
    this.warm.set(name, handler);
    return JSON.parse(
      JSON.stringify(await handler(event, lambdaContext(name, this.lambdaTimeoutMs, requestId))),
    ) as Report;
  }

  /** Delivers what the topics hold as Lambda does: three tries, then the failure queue. */
  async deliver(): Promise<Report[]> {
    const reports: Report[] = [];
    for (let next = this.undelivered.shift(); next; next = this.undelivered.shift()) {
      let report: Report | undefined;
      for (let tries = 0; tries < 3 && !report; tries++)
        report = await this.invoke(next.to, next.event).catch(() => undefined);
      if (report) reports.push(report);
      else this.aws.failureQueue.push(next.event);
    }
    return reports;
  }

  keyInSecret(secret: string): KeyFile {
    return JSON.parse(this.aws.secrets.get(secret) ?? '{}') as KeyFile;
  }

  /** Whether Noon lets this key in from this address, asked over HTTP. */
  async logsIn(keyFile: KeyFile, address: string): Promise<boolean> {
    const client = connectWithKey(
      await this.noon.urlFrom(address),
      parseKeyFile(JSON.stringify(keyFile)),
      this.clock,
    );
    try {
      await client.logInAfresh({ deadline: Infinity });
      return true;
    } catch (error) {
      if (error instanceof NoonError && !error.retryable) return false;
      throw error;
    }
  }

  async close(): Promise<void> {
    this.aws.close();
    await this.noon.close();
  }

  private route({ topicArn, message, attributes, id }: Published): void {
    if (topicArn === this.aws.stack.notificationTopicArn) return;
    const to = FUNCTION_NAMES.find(
      (name) => topicArn === this.aws.stack.followUpTopicArn && attributes.to === name,
    );
    this.undelivered.push({ to: to ?? 'lockdown', event: snsEvent(message, id) });
  }

  private capturedLog(): InvocationLog {
    const write = (message: string, details?: object): void =>
      void this.logs.push(JSON.stringify({ message, ...details }));
    return {
      begin: () => undefined,
      flush: () => undefined,
      info: write,
      warn: write,
      count: (metric) => void this.metrics.push(metric),
    };
  }
}
