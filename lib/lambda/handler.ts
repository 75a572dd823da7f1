import middy from '@middy/core';
import type { Context } from 'aws-lambda';
import { homeOf, type StackInfo } from '../core/stack-names.ts';
import type { Log } from '../core/stores.ts';
import type { Policy } from '../policy/policy.ts';
import type { Handle } from './invocation.ts';
import type { Responders } from './noon-access.ts';
import type { Ports } from './ports.ts';
import { createServices } from './services.ts';

export interface InvocationLog extends Log {
  begin(context: Context): void;
  flush(): void;
}

export interface Deployment {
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
  { policy, stack, ports, log, responders }: Deployment,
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
