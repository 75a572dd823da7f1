import type { AwsSettings } from '../aws/client-config.ts';
import { stackFromEnvironment } from '../core/stack-names.ts';
import { readBakedPolicy } from '../policy/baked.ts';
import { assemble } from './assemble.ts';
import type { Handler } from './handler.ts';
import type { Handle } from './invocation.ts';
import { openLoginPorts } from './noon-access.ts';

/** A function that never calls Noon, and so has no race to run when it starts cold. */
export function deployedHelper(handleWith: (aws: AwsSettings) => Handle): Handler {
  const { policy } = readBakedPolicy(process.env.LAMBDA_TASK_ROOT ?? '.');
  const ports = openLoginPorts(policy, {});
  return assemble(handleWith(ports.aws), { policy, stack: stackFromEnvironment(process.env) }, ports);
}
