import { createHandler, type Deployment, type Handler } from './handler.ts';
import type { Handle } from './invocation.ts';
import type { LoginPorts } from './noon-access.ts';
import { openPorts } from './ports.ts';
import { powertoolsLog } from './powertools-log.ts';

/** The rest of a deployed function, around the parts that its cold start made first. */
export function assemble(
  handle: Handle,
  early: Omit<Deployment, 'ports' | 'log'>,
  login: LoginPorts,
): Handler {
  const { stack } = early;
  return createHandler(handle, {
    ...early,
    ports: openPorts(stack, login),
    log: powertoolsLog(stack.stage),
  });
}
