import { readKeyFile } from '../../lib/key-files/key-file.ts';
import { projectChoiceOf } from '../../lib/policy/managed-secret.ts';
import { responderRowName } from '../../lib/policy/responder-names.ts';
import { Problem } from '../../lib/util/problem.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { keyFileOption, WHICH_RESPONDER } from '../shared/flags.ts';
import { warnUnlessOutOfGit } from '../shared/git-ignore.ts';
import { finishingFirst, localIncident, tellLocally } from '../shared/local-run.ts';
import { printReport } from '../shared/print-report.ts';
import { enrollOne, slotFor } from './enrolment.ts';
import { removeThroughStack } from './leaked-keys.ts';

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
  const managed = await slotFor(stack, name, options);
  const key = await readKeyFile(options.keyFile, projectChoiceOf(managed));
  await warnUnlessOutOfGit([options.keyFile]);
  const run = await stack.startLocalRun();
  const incident = await localIncident(stack, 'enroll');
  return finishingFirst(async () => {
    const results = await tellLocally(run, [await enrollOne(stack, run, name, key, options, incident)]);
    // A seller's unfinished lockdown may have been for the responder's key.
    const names = new Set([managed.name, responderRowName(managed.responder.secret)]);
    if (results[0]?.outcome === 'enrolled') results.push(...(await removeThroughStack(stack, [...names])));
    return printReport('enroll', { id: incident.id, results }, options, stack);
  });
}

export const command = defineCommand({
  summary: 'store a key that YOU made in the portal; ends a lock',
  flags,
  examples: ['enroll --responder --key-file key.json', 'enroll shop --key-file key.json'],
  run: enroll,
});
