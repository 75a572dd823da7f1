import { unlock as endLock } from '../../lib/workflows/lockdown/unlock.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { finishLocally, localIncident } from '../local-run.ts';
import { confirm, type GlobalOptions } from '../terminal.ts';

export async function unlock(
  name: string,
  options: GlobalOptions & { reason?: string; yes?: boolean },
): Promise<number> {
  const stack = await DeployedStack.open(options);
  const account = await stack.account(name);
  const { status } = await stack.ledger.read(name);
  if (status !== 'active' && status !== 'locked' && process.stdin.isTTY)
    await confirm(
      `${name} is ${status}, NOT contained. Its keys may work, and nothing will try again.`,
      options.yes,
    );
  const run = await stack.startLocalRun();
  const entry = await endLock(run, account, await localIncident(stack, 'unlock', options.reason));
  return finishLocally(stack, run, entry, options);
}
