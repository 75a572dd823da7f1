import { homeOf, stackFromEnvironment } from '../core/stack-names.ts';
import { afterNextRequest } from '../noon/transport.ts';
import { readBakedPolicy } from '../policy/baked.ts';
import { findAccount } from '../policy/policy.ts';
import { readEvent } from '../triggers/read-event.ts';
import { ordersIn } from '../triggers/reading.ts';
import type { Handler } from './handler.ts';
import type { Handle } from './invocation.ts';
import { createResponders, openLoginPorts } from './noon-access.ts';

/** The longest that the way to the login has the processor to itself. */
const HEAD_START_MS = 60;

/**
 * A function as it runs on Lambda. A cold lockdown's longest chain is secret, login, removal, so the
 * login starts first, and everything else loads while it is on the wire.
 */
export function deployed(loadHandle: () => Promise<Handle>): Handler {
  const { policy, hasOneResponder } = readBakedPolicy(process.env.LAMBDA_TASK_ROOT ?? '.');
  const stack = stackFromEnvironment(process.env);
  const login = openLoginPorts(policy, {});
  const responders = createResponders(policy, login);

  const startLogin = async (event: unknown, remainingMs: number): Promise<void> => {
    const [first] = ordersIn(
      readEvent(event, policy, { id: '-', bySns: false, home: homeOf(stack) }),
      'lockdown',
    );
    if (!first) return;
    const account = hasOneResponder ? undefined : findAccount(policy, first.accounts[0] ?? '');
    // The lockdown joins this login, and is the one to report its failure.
    responders(account?.responder ?? policy.responder)
      .session({ deadline: Date.now() + remainingMs / 2 })
      .catch(() => undefined);
    await afterNextRequest(HEAD_START_MS);
  };

  const loadRest = async (): Promise<Handler> => {
    const [handle, { assemble }] = await Promise.all([loadHandle(), import('./assemble.ts')]);
    return assemble(handle, { policy, stack, responders }, login);
  };

  let loading: Promise<Handler> | undefined;
  return async (event, context) => {
    loading ??= startLogin(event, context.getRemainingTimeInMillis()).then(loadRest);
    return (await loading)(event, context);
  };
}
