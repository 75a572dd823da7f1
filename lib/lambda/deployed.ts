import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BAKED_POLICY_PATH, stackFromEnvironment } from '../core/stack-names.ts';
import type { Policy } from '../policy/policy.ts';
import type { Deployment } from './handler.ts';
import { powertoolsLog } from './powertools-log.ts';
import { openPorts } from './services.ts';

/** The function's surroundings on Lambda. The policy was checked when it was packaged, and not again. */
export function deployed(): Deployment {
  const policy = JSON.parse(
    readFileSync(join(process.env.LAMBDA_TASK_ROOT ?? '.', BAKED_POLICY_PATH), 'utf8'),
  ) as Policy;
  const stack = stackFromEnvironment(process.env);
  return { policy, stack, ports: openPorts(policy, stack, {}), log: powertoolsLog(stack.stage) };
}
