import { unlock as endLock } from '../../lib/workflows/lockdown/unlock.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { REASON } from '../flags.ts';
import { namesFor } from '../key-owner.ts';
import { finishLocally, localIncident } from '../local-run.ts';
import { confirm } from '../terminal.ts';

const flags = defineFlags((command) =>
  command
    .argument('<account>', 'its name or its label')
    .addOption(REASON)
    .option('-y, --yes', 'do not ask, even if the account is not contained'),
);

async function unlock(text: string, options: OptionsOf<typeof flags>): Promise<number> {
  const stack = await DeployedStack.open(options);
  const [name = text] = await namesFor(stack, [text]);
  const account = await stack.account(name);
  const { status } = await stack.ledger.read(name);
  if (status !== 'active' && status !== 'locked' && process.stdin.isTTY)
    await confirm(
      `${name} (${stack.place}) is ${status}, NOT contained. Its keys may work, and nothing will try again.`,
      options.yes,
    );
  const run = await stack.startLocalRun();
  const entry = await endLock(run, account, await localIncident(stack, 'unlock', options.reason));
  return finishLocally(stack, run, entry, options);
}

export const command = defineCommand({
  summary: 'end a lock with NO new key, so that you can make your own',
  flags,
  examples: ['unlock shop --reason "new key from the portal"'],
  run: unlock,
});
