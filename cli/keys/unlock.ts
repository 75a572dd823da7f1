import type { Row } from '../../lib/ledger/row-schema.ts';
import { responderAccount } from '../../lib/lockdown/responder-account.ts';
import { unlock as endLock } from '../../lib/lockdown/unlock.ts';
import { allResponders } from '../../lib/policy/policy.ts';
import { responderRowName } from '../../lib/policy/responder-names.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { REASON } from '../shared/flags.ts';
import { namesFor } from '../shared/key-owner.ts';
import { finishLocally, localIncident } from '../shared/local-run.ts';
import { confirm } from '../shared/terminal.ts';

const flags = defineFlags((command) =>
  command
    .argument('<account>', 'its name or its label, or responder:SECRET')
    .addOption(REASON)
    .option('-y, --yes', 'do not ask, even if the account is not contained'),
);

async function unlock(text: string, options: OptionsOf<typeof flags>): Promise<number> {
  const stack = await DeployedStack.open(options);
  const run = await stack.startLocalRun();
  const responder = allResponders(stack.policy).find(({ secret }) => responderRowName(secret) === text);
  const [name = text] = responder ? [] : await namesFor(stack, [text]);
  const account = responder ? responderAccount(run, responder, {}) : await stack.account(name);
  const confirmCallingOff = ({ status }: Row): Promise<void> => {
    const state = status === 'locked' ? 'may NOT be locked' : `is ${status}, NOT contained`;
    const warning = `${name} (${stack.place}) ${state}. Its keys may work, and nothing will try again.`;
    return confirm(warning, options.yes, `${warning} To call its lockdown off all the same, add --yes.`);
  };
  const incident = await localIncident(stack, 'unlock', options.reason);
  const entry = await endLock(run, account, incident, confirmCallingOff);
  return finishLocally(stack, run, entry, options);
}

export const command = defineCommand({
  summary: 'end a lock with NO new key, so that you can make your own',
  flags,
  examples: ['unlock shop --reason "new key from the portal"'],
  run: unlock,
});
