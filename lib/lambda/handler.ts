import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics, MetricUnit } from '@aws-lambda-powertools/metrics';
import middy from '@middy/core';
import type { Context } from 'aws-lambda';
import type { AwsSettings } from '../aws/client-config.ts';
import {
  homeOf,
  METRIC_NAMESPACE,
  stackFromEnvironment,
  stackName,
  type StackInfo,
} from '../core/stack-names.ts';
import type { Log } from '../core/stores.ts';
import { readBakedPolicy } from '../policy/baked.ts';
import type { Policy } from '../policy/policy.ts';
import type { Handle } from './invocation.ts';
import { openLoginPorts, type LoginPorts, type Responders } from './noon-access.ts';
import { createServices, openPorts, type Ports } from './services.ts';

/** Events are never logged, whatever Powertools' own settings say: one might hold a pasted key. */
export function powertoolsLog(stage: string): InvocationLog {
  const serviceName = stackName(stage);
  const logger = new Logger({ serviceName });
  const metrics = new Metrics({ serviceName, namespace: METRIC_NAMESPACE });
  return {
    begin: (context) => logger.addContext(context),
    info: (message, details = {}) => logger.info(message, details),
    warn: (message, details = {}) => logger.warn(message, details),
    count: (metric, amount) => void metrics.addMetric(metric, MetricUnit.Count, amount),
    flush: () => void (metrics.hasStoredMetrics() && metrics.publishStoredMetrics()),
  };
}

export interface InvocationLog extends Log {
  begin(context: Context): void;
  flush(): void;
}

export interface HandlerParts {
  policy: Policy;
  stack: StackInfo;
  ports: Ports;
  log: InvocationLog;
  /** Given when a login is already under way. */
  responders?: Responders;
}

export type Handler = (event: unknown, context: Context) => Promise<unknown>;

/** A broken log must never stop a revocation. */
function harmless<A extends unknown[]>(call: (...args: A) => void): (...args: A) => void {
  return (...args) => {
    try {
      call(...args);
    } catch {
      // There is nowhere left to report it.
    }
  };
}

export function createHandler(
  handle: Handle,
  { policy, stack, ports, log, responders }: HandlerParts,
): Handler {
  const services = createServices(
    policy,
    stack,
    ports,
    {
      info: harmless((...args) => log.info(...args)),
      warn: harmless((...args) => log.warn(...args)),
      count: harmless((...args) => log.count(...args)),
    },
    responders,
  );
  const home = homeOf(stack);
  const flush = harmless(() => log.flush());
  const end = (): void => {
    // Lambda now freezes the process. A connection that dies meanwhile would hold up the next lockdown.
    ports.hangUp();
    flush();
  };
  // The workflows keep their own deadline, early enough to record and tell.
  return middy<unknown, unknown>({ timeoutEarlyInMillis: 0 })
    .before(harmless(({ context }) => log.begin(context)))
    .after(end)
    .onError(end)
    .handler((event, context) =>
      handle(event, {
        services,
        stack,
        delivery: { id: context.awsRequestId, home, ownRoles: stack.roleArns },
        remainingMs: context.getRemainingTimeInMillis(),
      }),
    );
}

/** The rest of a deployed function, around the parts that its cold start made first. */
export function assemble(
  handle: Handle,
  early: Omit<HandlerParts, 'ports' | 'log'>,
  login: LoginPorts,
): Handler {
  const { stack } = early;
  return createHandler(handle, {
    ...early,
    ports: openPorts(stack, login),
    log: powertoolsLog(stack.stage),
  });
}

/** A function that never calls Noon, and so has no race to run when it starts cold. */
export function deployedHelper(handleWith: (aws: AwsSettings) => Handle): Handler {
  const { policy } = readBakedPolicy(process.env.LAMBDA_TASK_ROOT ?? '.');
  const ports = openLoginPorts(policy, {});
  return assemble(handleWith(ports.aws), { policy, stack: stackFromEnvironment(process.env) }, ports);
}
