import { makeIncident } from '../../lib/core/incident.ts';
import { forgetOrphans } from '../../lib/workflows/enroll.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { finishLocally } from '../local-run.ts';
import { incidentId } from '../selection.ts';
import type { GlobalOptions } from '../terminal.ts';

export async function forget(name: string, options: GlobalOptions): Promise<number> {
  const stack = await DeployedStack.open(options);
  stack.subjects([name]);
  const incident = makeIncident({
    id: incidentId(),
    source: 'The forget-orphans command',
    requestedBy: await stack.caller,
  });
  const run = stack.startLocalRun();
  return finishLocally(stack, run, await forgetOrphans(run, name, incident), options);
}
