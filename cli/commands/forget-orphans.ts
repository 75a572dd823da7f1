import { forgetOrphans } from '../../lib/workflows/enroll/enroll.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { finishLocally, localIncident } from '../local-run.ts';
import type { GlobalOptions } from '../terminal.ts';

export async function forget(name: string, options: GlobalOptions): Promise<number> {
  const stack = await DeployedStack.open(options);
  await stack.subjects([name]);
  const incident = await localIncident(stack, 'forget-orphans');
  const run = await stack.startLocalRun();
  return finishLocally(stack, run, await forgetOrphans(run, name, incident), options);
}
