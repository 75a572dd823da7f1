import { setTimeout as sleep } from 'node:timers/promises';
import { regionOf } from '../../lib/aws/caller.ts';
import { DEFAULT_STAGE } from '../../lib/aws/stack-names.ts';
import { SnsTopics } from '../../lib/aws/topics.ts';
import { readKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { historyOf } from '../../lib/ledger/history.ts';
import { describeTrigger } from '../../lib/policy/changes.ts';
import { loadPolicy } from '../../lib/policy/load.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { describeTarget, selectNames, type Account } from '../../lib/policy/policy.ts';
import { withLabel } from '../../lib/util/account-label.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count } from '../../lib/util/text.ts';
import { SECOND } from '../../lib/util/time.ts';
import { deployPolicy } from '../accounts/deploy/deploy-policy.ts';
import { MemoryCap } from '../accounts/deploy/failure.ts';
import { requireRegion } from '../accounts/deploy/place.ts';
import { enrollFirst } from '../keys/enrolment.ts';
import { canAsk } from '../shared/ask.ts';
import { personsSettings } from '../shared/aws-settings.ts';
import { defineCommand, defineFlags, type GlobalOptions, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { incidentId, keyFileOption, YES } from '../shared/flags.ts';
import { keepOutOfGit } from '../shared/git-ignore.ts';
import { finishingFirst, localIncident, tellLocally } from '../shared/local-run.ts';
import { rememberRegion } from '../shared/region.ts';
import { folded, listText } from '../shared/tables.ts';
import { EXIT, print, printJson, say, shellWord } from '../shared/terminal.ts';
import { examine } from './doctor.ts';
import { explainCheck, type CheckResult } from './doctor/check.ts';
import { moreProtection } from './doctor/protection.ts';
import { startedBy } from './setup/application.ts';
import { accountIn, ensurePolicy, lowerMemory, noteRegion, requireWritable } from './setup/ensure-policy.ts';
import { channelOf, seedFlags } from './setup/first-policy.ts';
import { isPassedProbe, leftToDo } from './setup/left-to-do.ts';
import { askKeyFile, askRegion } from './setup/questions.ts';

const flags = defineFlags((command) =>
  seedFlags(command).addOption(keyFileOption('a key of the account to guard')).addOption(YES),
);
type SetupOptions = OptionsOf<typeof flags>;

const REHEARSAL_WAIT_MS = 60 * SECOND;
/** While one of these fails, a lockdown would too. */
const VITAL = /^(login|ledger|secrets|probe)/;

/** What stands between "guarded" and a green `doctor`. */
function caveatsIn(findings: CheckResult[]): string[] {
  const failures = findings.filter(({ status }) => status === 'failed');
  const others = failures.filter(({ check }) => check !== 'notifications').length;
  return [
    ...(failures.length > others ? ['NOBODY would be told of a lockdown yet'] : []),
    ...(others > 0 ? [`${count(others, 'check')} of doctor FAILED`] : []),
  ];
}

async function keyFileOf({ keyFile }: SetupOptions): Promise<string> {
  if (keyFile !== undefined) return keyFile;
  if (canAsk()) return askKeyFile();
  throw new Problem('bad-usage', 'There is no terminal to ask for the key file on.', 'Give --key-file.');
}

/** Many new AWS accounts cap a function's memory, and only a deploy shows it. */
async function deployWithinCap(path: string, options: SetupOptions): Promise<void> {
  try {
    await deployPolicy(path, options, { isSetup: true });
  } catch (error) {
    if (!(error instanceof MemoryCap) || !(await lowerMemory(path, error.megabytes))) throw error;
    await deployPolicy(path, { ...options, yes: true }, { isSetup: true });
  }
}

async function enrollBoth(stack: DeployedStack, account: Account, key: NoonKey): Promise<void> {
  const run = await stack.startLocalRun();
  const incident = await localIncident(stack, 'setup');
  for (const name of [undefined, ...(account.secret ? [account.name] : [])]) {
    const [result] = await finishingFirst(async () => {
      const entry = await enrollFirst(stack, run, name, key, { verify: true }, incident);
      return tellLocally(run, entry ? [entry] : []);
    });
    if (result?.outcome === 'enrolled')
      say(
        name
          ? `Your key is in the secret ${account.secret}.`
          : `The responder is in the secret ${stack.policy.responder.secret}.`,
      );
    if (result?.outcome === 'adopted') say(`${result.reason} ${result.cure}`);
    if (result?.outcome === 'failed') throw new Problem(result.code, result.error, result.cure);
  }
}

/** A dry run takes an alarm's way through the topic, the function and the message, and cannot revoke whatever the policy says. */
async function rehearse({ aws, info, ledger }: DeployedStack, { name }: Account): Promise<boolean> {
  const id = incidentId();
  await new SnsTopics(info, aws).trigger({
    action: 'lockdown',
    accounts: [name],
    dryRun: true,
    id,
    reason: 'A rehearsal by setup',
  });
  for (const giveUpAt = Date.now() + REHEARSAL_WAIT_MS; Date.now() < giveUpAt; await sleep(SECOND / 2))
    if ((await historyOf(ledger, name, 20)).some(({ incident }) => incident.id === id)) return true;
  return false;
}

function howToUse(
  account: Account,
  triggers: number,
  findings: CheckResult[],
  { stage, profile }: GlobalOptions,
): string {
  const caveats = caveatsIn(findings);
  const but = caveats.length > 0 ? `, but ${caveats.join(', and ')}` : '';
  const hasFound = (code: string): boolean => findings.some((finding) => finding.code === code);
  const where = `${stage === DEFAULT_STAGE ? '' : ` --stage ${stage}`}${profile ? ` --profile ${shellWord(profile)}` : ''}`;
  return [
    withLabel(`Guarded: ${account.name} (${describeTarget(account)})${but}`, account.label),
    `  If its key leaks:    noon-lockdown lock ${account.name}${where}`,
    ...(account.secret && account.allowedIps
      ? [`  Then, for a new one: noon-lockdown reissue ${account.name}${where}`]
      : []),
    ...(hasFound('session-survives')
      ? ["  An intruder's session outlives a lock: deactivate the account in the portal too."]
      : []),
    ...(hasFound('session-dies')
      ? ['  The first lock locks the responder out too, so reissue then needs a key from the portal.']
      : []),
    ...(triggers > 0 ? [`  ${count(triggers, 'trigger')} can lock it too.`] : []),
  ].join('\n');
}

async function setup(given: SetupOptions): Promise<number> {
  const path = policyPath();
  const step = (place: number, title: string): void => say(`\n[${place}/5] ${title}`);
  await requireWritable(path);
  const keyFile = await keyFileOf(given);
  const key = await readKeyFile(keyFile);
  const gitTodo = await keepOutOfGit([keyFile]);
  const askedRegion = canAsk() && !(await regionOf(personsSettings(given))) ? await askRegion() : undefined;
  const options = {
    ...given,
    keyFile,
    region: askedRegion ?? (await requireRegion(given)),
    channelIdentifier: await channelOf(key, given),
  };
  step(1, 'Write down what to guard');
  const hosting = (await ensurePolicy(path, options, canAsk() && !options.yes)) ?? startedBy('COMMAND');
  const account = accountIn((await loadPolicy(path)).policy, options.channelIdentifier, path);
  if (askedRegion) await noteRegion(path, askedRegion);
  step(2, 'Deploy it to AWS');
  await deployWithinCap(path, options);
  await rememberRegion(options);
  step(3, 'Store the keys');
  const stack = await DeployedStack.open(options);
  await enrollBoth(stack, account, key);
  step(4, 'Make and remove a test key');
  const findings = await examine(stack, { probe: true });
  const probes = findings.filter(({ check }) => check.startsWith('probe'));
  const learnt = probes.map(explainCheck);
  say(
    folded(
      [probes.length > 0 && probes.every(isPassedProbe) ? 'Passed.' : 'FAILED.', ...learnt].join(' '),
      process.stderr,
    ),
  );
  step(5, 'Rehearse a lockdown, which revokes nothing');
  const isRehearsed = await rehearse(stack, account);
  say(isRehearsed ? 'Passed.' : 'FAILED.');

  const isReady =
    isRehearsed && !findings.some(({ status, check }) => status === 'failed' && VITAL.test(check));
  const { key: stored } = await stack.ledger.read(account.name);
  const todo = [
    ...gitTodo,
    ...(isRehearsed
      ? []
      : ['The rehearsed alarm did not reach the function within a minute. Run `noon-lockdown doctor`.']),
    ...leftToDo({
      stack,
      account,
      keySince: stored?.since,
      keyFile,
      isStored: stored?.id === key.keyId,
      hosting,
      findings,
    }),
  ];
  const advice = moreProtection(stack.policy, findings);
  const enforcing = stack.policy.triggers.filter(
    (trigger) => trigger.mode === 'enforce' && selectNames(stack.policy, trigger).includes(account.name),
  );
  if (options.json)
    printJson({
      ready: isReady,
      account: account.name,
      caveats: caveatsIn(findings),
      probe: learnt,
      enforcing: enforcing.map(describeTrigger),
      todo,
      advice,
    });
  else {
    const notYet = `NOT guarded yet: ${account.name} (${describeTarget(account)}). Mend what failed, and run setup again.`;
    print(`\n${isReady ? howToUse(account, enforcing.length, findings, options) : notYet}`);
    if (isReady && advice.length > 0) print(listText('\nTo add protection, when you like:', advice));
    if (todo.length > 0) print(listText('\nLeft to do:', todo));
  }
  return isReady ? EXIT.ok : EXIT.notWell;
}

export const command = defineCommand({
  summary: 'guard your first account, starting from its key file',
  flags,
  examples: [
    'setup',
    'setup --key-file key.json --region eu-west-1 --allowed-ip 203.0.113.10 --email oncall@example.com --yes',
  ],
  run: setup,
});
