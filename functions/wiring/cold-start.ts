import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { homeOf, stackFromEnvironment } from '../../lib/aws/stack-names.ts';
import { Dialer } from '../../lib/net/dialer.ts';
import { readBakedPolicy } from '../../lib/policy/baked.ts';
import { findAccount } from '../../lib/policy/policy.ts';
import { ordersIn } from '../../lib/triggers/event-part.ts';
import { readEvent } from '../../lib/triggers/read-event.ts';
import type { Handler } from './handler.ts';
import type { Handle } from './invocation.ts';

/** A login that takes longer to leave holds up nothing else. */
const LOGIN_HEAD_START_MS = 400;

/** Resolves once a request to Noon has left the process. */
function requestSent(): Promise<void> {
  const channel = 'undici:request:bodySent';
  return new Promise((resolve) => {
    const finish = (): void => {
      unsubscribe(channel, finish);
      setImmediate(resolve);
    };
    subscribe(channel, finish);
    setTimeout(finish, LOGIN_HEAD_START_MS);
  });
}

/**
 * A function as it runs on Lambda. A cold lockdown waits four times for Noon: to connect, for the handshake,
 * the login and the removal. So it dials first, and loads one part of its code in each of the first three
 * waits: the client for the secret, then undici, then the rest.
 */
export function coldStart(loadHandle: () => Promise<Handle>): Handler {
  const { policy, hasOneResponder } = readBakedPolicy(process.env.LAMBDA_TASK_ROOT ?? '.');
  const stack = stackFromEnvironment(process.env);

  const start = async (event: unknown, remainingMs: number): Promise<Handler> => {
    const [order] = ordersIn(readEvent(event, policy, { id: '-', home: homeOf(stack) }), 'lockdown');
    const dialer = policy.noon.proxySecret ? undefined : new Dialer(new URL(policy.noon.baseUrl));
    if (order) await dialer?.reach('dialled');

    const { createResponders, openLoginPorts } = await import('./login.ts');
    const login = openLoginPorts(policy, {}, dialer);
    const responders = createResponders(policy, login);
    if (order) {
      const account = hasOneResponder ? undefined : findAccount(policy, order.accounts[0] ?? '');
      const responder = responders(account?.responder ?? policy.responder);
      // The lockdown joins this login, and is the one to report its failure.
      responder.session({ deadline: Date.now() + remainingMs / 2 }).catch(() => undefined);
      await requestSent();
    }

    const [handle, { wireHandler }] = await Promise.all([loadHandle(), import('./handler.ts')]);
    return wireHandler(handle, { policy, stack, responders }, login);
  };

  let starting: Promise<Handler> | undefined;
  return async (event, context) =>
    (await (starting ??= start(event, context.getRemainingTimeInMillis())))(event, context);
}
