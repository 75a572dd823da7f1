import { Problem } from '../../lib/core/problem.ts';
import { readKeyFile } from '../../lib/key-files/key-file.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { enrollOne, slotFor } from '../enrolment.ts';
import { keyFileOption, WHICH_RESPONDER } from '../flags.ts';
import { finishingFirst, finishLocally, localIncident } from '../local-run.ts';

const flags = defineFlags((command) =>
  command
    .argument('[account]', "whose application's key it is")
    .addOption(keyFileOption('the key').makeOptionMandatory())
    .option('--responder', 'set up the responder; with a key of a guarded account, it gets a separate one')
    .addOption(WHICH_RESPONDER)
    .option('--as-is', 'with --responder: store this very key, and make no other')
    .option('--no-verify', 'do not log in first, for a key that is locked to other addresses'),
);
type EnrollOptions = OptionsOf<typeof flags>;

async function enroll(name: string | undefined, options: EnrollOptions): Promise<number> {
  if ((name === undefined) !== Boolean(options.responder))
    throw new Problem('bad-usage', 'Name one account, or else say --responder.', '');
  if (!options.responder && (options.secret ?? options.asIs)) {
    throw new Problem(
      'bad-usage',
      '--secret and --as-is go with --responder only.',
      "An account's secret is the one in the policy.",
    );
  }
  const stack = await DeployedStack.open(options);
  const { responder } = await slotFor(stack, name, options);
  const key = await readKeyFile(options.keyFile, responder.projectCode);
  const run = await stack.startLocalRun();
  const incident = await localIncident(stack, 'enroll');
  return finishingFirst(async () =>
    finishLocally(stack, run, await enrollOne(stack, run, name, key, options, incident), options),
  );
}

export const command = defineCommand({
  summary: 'store a key that YOU made in the portal; ends a lock',
  flags,
  examples: ['enroll --responder --key-file key.json', 'enroll shop --key-file key.json'],
  run: enroll,
});
