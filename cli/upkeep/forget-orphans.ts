import { forgetOrphans } from '../../lib/keys/enroll.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { finishLocally, localIncident } from '../shared/local-run.ts';

const flags = defineFlags((command) => command.argument('<account>'));

async function forget(name: string, options: OptionsOf<typeof flags>): Promise<number> {
  const stack = await DeployedStack.open(options);
  await stack.keyHolders([name]);
  const incident = await localIncident(stack, 'forget-orphans');
  const run = await stack.startLocalRun();
  return finishLocally(stack, run, await forgetOrphans(run, name, incident), options);
}

export const command = defineCommand({
  summary: 'end the reminders of a stray key that you have deleted',
  flags,
  examples: ['forget-orphans shop'],
  run: forget,
});
