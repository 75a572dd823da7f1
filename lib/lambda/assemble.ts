import { setFlagsFromString } from 'node:v8';
import { createHandler, type Deployment, type Handler } from './handler.ts';
import type { Handle } from './invocation.ts';
import type { LoginPorts } from './noon-access.ts';
import { openPorts } from './ports.ts';
import { powertoolsLog } from './powertools-log.ts';

/** Past this many accounts Noon's rate limit sets the pace, and the processor has time to collect garbage. */
const LARGE_FLEET = 1500;

/** The rest of a deployed function, around the parts that its cold start made first. */
export function assemble(
  handle: Handle,
  early: Omit<Deployment, 'ports' | 'log'>,
  login: LoginPorts,
): Handler {
  const { policy, stack } = early;
  // Left alone, V8 lets a fleet's garbage grow to several times its live data.
  if (policy.accounts.length > LARGE_FLEET)
    setFlagsFromString('--semi-space-growth-factor=1 --heap-growing-percent=40');
  return createHandler(handle, {
    ...early,
    ports: openPorts(policy, stack, {}, login),
    log: powertoolsLog(stack.stage),
  });
}
