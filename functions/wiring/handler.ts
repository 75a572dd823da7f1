import middy from '@middy/core';
import type { Context } from 'aws-lambda';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { homeOf, stackFromEnvironment, type StackInfo } from '../../lib/aws/stack-names.ts';
import { readBakedPolicy } from '../../lib/policy/baked.ts';
import type { Policy } from '../../lib/policy/policy.ts';
import { logError } from '../../lib/util/tolerate.ts';
import { RetryWanted, type Handle } from './invocation.ts';
import { neverThrowing, powertoolsLog, type InvocationLog } from './log.ts';
import { createResponders, openLoginPorts, type LoginPorts, type Responders } from './login.ts';
import { createServices, openPorts, type Ports } from './services.ts';

export interface HandlerParts {
  policy: Policy;
  stack: StackInfo;
  ports: Ports;
  log: InvocationLog;
  /** Given when a login is already under way. */
  responders?: Responders;
}

export type Handler = (event: unknown, context: Context) => Promise<unknown>;

export function createHandler(
  handle: Handle,
  { policy, stack, ports, responders = createResponders(policy, ports), ...parts }: HandlerParts,
): Handler {
  const log = neverThrowing(parts.log);
  const end = (): void => {
    // Lambda now freezes the process. A connection that dies meanwhile would hold up the next lockdown.
    ports.hangUp();
    log.flush();
  };
  // The workflows keep their own deadline, early enough to record and tell.
  return middy<unknown, unknown>({ timeoutEarlyInMillis: 0 })
    .before(({ context }) => log.begin(context))
    .after(end)
    .onError(({ error }) => {
      if (!(error instanceof RetryWanted)) logError(log, 'The invocation failed', error);
      end();
    })
    .handler((event, context) => {
      // A copy, since the invocation adds members to it.
      const services = createServices({ ...policy }, stack, ports, log, responders);
      const delivery = { id: context.awsRequestId, home: homeOf(stack), ownRoles: stack.roleArns };
      return handle(event, { services, stack, delivery, remainingMs: context.getRemainingTimeInMillis() });
    });
}

/** A deployed function. `early` and `login` are what its cold start has made already. */
export function wireHandler(
  handle: Handle,
  early: Omit<HandlerParts, 'ports' | 'log'>,
  login: LoginPorts,
): Handler {
  return createHandler(handle, {
    ...early,
    ports: openPorts(early.stack, login),
    log: powertoolsLog(early.stack.stage),
  });
}

/** A deployed function that never calls Noon, and so needs no early login. */
export function wireHelper(handleWith: (aws: AwsSettings) => Handle): Handler {
  const { policy } = readBakedPolicy(process.env.LAMBDA_TASK_ROOT ?? '.');
  const ports = openLoginPorts(policy, {});
  return wireHandler(handleWith(ports.aws), { policy, stack: stackFromEnvironment(process.env) }, ports);
}
