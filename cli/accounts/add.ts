import { existsSync } from 'node:fs';
import pMap from 'p-map';
import { endEarlierStays } from '../../lib/accounts/change-policy.ts';
import type { NoonKey } from '../../lib/key-files/key-file.ts';
import { seeAll, whyTaken, type Seen } from '../../lib/keys/first-key.ts';
import { makeEntry } from '../../lib/ledger/context.ts';
import { makeIncident } from '../../lib/ledger/incident.ts';
import { failed } from '../../lib/ledger/report.ts';
import type { Entry } from '../../lib/ledger/row-schema.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { managedSecretOf, type ManagedSecret } from '../../lib/policy/managed-secret.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { byName, findAccount, openGroupsIn, withAnyOf, type Policy } from '../../lib/policy/policy.ts';
import type { Run } from '../../lib/run/run.ts';
import type { Identity } from '../../lib/util/identity.ts';
import { chunks } from '../../lib/util/lists.ts';
import { count } from '../../lib/util/text.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { enrollFirst } from '../keys/enrolment.ts';
import { personsSettings } from '../shared/aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { collect, incidentId, YES } from '../shared/flags.ts';
import { warnUnlessOutOfGit } from '../shared/git-ignore.ts';
import { finishingFirst, localIncident, tellLocally } from '../shared/local-run.ts';
import { summarize } from '../shared/print-report.ts';
import { EXIT, print, printJson, say, showBar, showProgress, terminalLog } from '../shared/terminal.ts';
import { carryOut } from './deploy/deploy-policy.ts';
import { deployedPolicy } from './deploy/deployed-policy.ts';
import { requireRegion } from './deploy/place.ts';
import { confirmDeploy, planDeploy, type DeployPlan } from './deploy/plan.ts';
import { refuseIfReplaced } from './deploy/refusals.ts';
import { showPlan } from './deploy/show-plan.ts';
import { addMembers } from './fleet/add-members.ts';
import { planAdditions, refuseAll } from './fleet/additions.ts';
import { readNewAccounts, type GivenAccount, type NewAccount } from './fleet/new-accounts.ts';
import { madeUpNames, nextSteps, warnOfGaps } from './fleet/news.ts';
import { PolicyFile } from './fleet/policy-file.ts';

const flags = defineFlags((command) =>
  command
    .argument('<sources...>', 'key files, folders of them, or a CSV')
    .option('--name <name>', 'for one key file: what you call the shop')
    .option('--allowed-ip <address>', 'or anywhere; for accounts that give none; may be repeated', collect)
    .option(
      '--group <name>',
      'a group for all of them; may be repeated. An open one takes them with no deploy',
      collect,
    )
    .option('--policy-only', 'stop after the edit')
    .option('--no-verify', 'do not log in first, for keys that are locked to other addresses')
    .addOption(YES),
);
type AddOptions = OptionsOf<typeof flags>;

/** Secrets Manager creates 50 secrets a second. */
const AT_ONCE = 8;
/** What is read for a batch is then seconds old at most. */
const PER_RUN = 100;

const isIn = (policy: Policy, identity: Identity): boolean => withAnyOf(policy, identity) !== undefined;

/** Asks Noon about each key before anything is changed, and learns the identifier where the file lacks it. */
async function verify(newAccounts: GivenAccount[], { noon }: Policy): Promise<string[]> {
  let done = 0;
  const check = async (newAccount: GivenAccount): Promise<string[]> => {
    const { key, where, channelIdentifier, userCode } = newAccount;
    if (!key) return [];
    try {
      const owner = await connectWithKey(noon.baseUrl, key).identify({
        budget: { deadline: Date.now() + 2 * MINUTE },
      });
      newAccount.provenAs = owner;
      newAccount.channelIdentifier ??= owner.channelIdentifier;
      const isOther =
        (channelIdentifier && channelIdentifier.toLowerCase() !== owner.channelIdentifier?.toLowerCase()) ||
        (userCode && userCode !== owner.userCode);
      return isOther ? [`${where}: Noon says that its key is of ${owner.channelIdentifier}`] : [];
    } catch (error) {
      const { retryable, error: cause } = failed('', error);
      if (retryable) throw error;
      return [`${where}: ${cause}. If the key is locked to other addresses, add --no-verify`];
    } finally {
      showBar('Trying the keys', ++done, newAccounts.length);
    }
  };
  return (await pMap(newAccounts, check, { concurrency: AT_ONCE }).finally(() => showProgress(''))).flat();
}

interface Keyed {
  managed: ManagedSecret;
  key: NoonKey;
  provenAs?: Identity;
}

/** Each newcomer that has a key and a secret to keep it in, with a run that has time left for it. */
async function forEachKey(
  stack: DeployedStack,
  policy: Policy,
  newAccounts: NewAccount[],
  label: string,
  work: (run: Run, newcomer: Keyed, seen: Seen | undefined) => Promise<void>,
): Promise<void> {
  const keyed = newAccounts.flatMap(({ name, key, provenAs }) => {
    const account = findAccount(policy, name);
    const managed = account && managedSecretOf(policy, account);
    return key && managed ? { managed, key, provenAs } : [];
  });
  let done = 0;
  for (const batch of chunks(keyed, PER_RUN)) {
    showBar(label, done, keyed.length);
    const run = await stack.startLocalRun(policy);
    const seen = await tolerate(
      terminalLog,
      'read them in a batch',
      seeAll(
        run,
        batch.map(({ managed }) => managed),
      ),
    );
    const step = (one: Keyed): Promise<void> =>
      work(run, one, seen?.get(one.managed.name)).then(() => showBar(label, ++done, keyed.length));
    await pMap(batch, step, { concurrency: AT_ONCE });
  }
  showProgress('');
}

/** A name that was used before has kept its secret, perhaps with the former customer's key. */
async function refuseTakenSecrets(
  plan: DeployPlan,
  newAccounts: NewAccount[],
  options: AddOptions,
): Promise<void> {
  const arriving = new Set(plan.arriving.map(({ name }) => name));
  const fresh = newAccounts.filter(({ name, key }) => key && arriving.has(name));
  if (plan.isFirst || fresh.length === 0) return;
  const faults: string[] = [];
  await forEachKey(
    await DeployedStack.openListed(options),
    plan.policy,
    fresh,
    'Looking at the secrets',
    async (run, { managed, key }, seen) => {
      const taken = await whyTaken(run, managed, key, seen);
      if (taken) faults.push(`${managed.name}: ${taken.message} ${taken.cure}`);
    },
  );
  refuseAll(faults);
}

async function enrollAll(newAccounts: NewAccount[], options: AddOptions): Promise<Entry[]> {
  const stack = await DeployedStack.openListed(options);
  refuseIfReplaced(
    stack.policy,
    newAccounts.map(({ name }) => name),
  );
  const incident = await localIncident(stack, 'add');
  const entries: Entry[] = [];
  return finishingFirst(async (isStopping) => {
    await forEachKey(
      stack,
      stack.policy,
      newAccounts,
      'Storing the keys',
      async (run, { managed: { name }, key, provenAs }, seen) => {
        if (isStopping()) return;
        const entry = await enrollFirst(
          stack,
          run,
          name,
          key,
          { ...options, seen, provenAs },
          incident,
        ).catch((error: unknown) => makeEntry(run, { action: 'enroll', incident }, failed(name, error)));
        if (entry) entries.push(entry);
      },
    );
    if (entries.length > 0) await tellLocally(await stack.startLocalRun(), entries);
    return entries;
  });
}

/** The deployed policy with the newcomers that it lacks, under their names or any other. */
function withNewAccounts(deployed: Policy, policy: Policy, newAccounts: NewAccount[]): Policy {
  const lacking = newAccounts
    .flatMap(({ name }) => findAccount(policy, name) ?? [])
    .filter((account) => !findAccount(deployed, account.name) && !isIn(deployed, account));
  return { ...deployed, accounts: [...deployed.accounts, ...lacking].sort(byName) };
}

async function addListed(
  given: GivenAccount[],
  faults: string[],
  deployedOnce: () => Promise<Policy | undefined>,
  options: AddOptions,
): Promise<number> {
  const file = await PolicyFile.open(policyPath());
  // Bad rows are named without a word from AWS.
  const deployed = options.policyOnly || faults.length > 0 ? file.policy : await deployedOnce();
  const isKnown = (one: GivenAccount): boolean => deployed !== undefined && isIn(deployed, one);
  const lacksIdentifier = ({ channelIdentifier, userCode }: GivenAccount): boolean =>
    !channelIdentifier && !userCode;
  const toTry = given.filter(
    (one) => lacksIdentifier(one) || (options.verify && !options.policyOnly && !isKnown(one)),
  );
  faults.push(...(await verify(toTry, file.policy)));
  const {
    newAccounts,
    added,
    text,
    faults: clashes,
  } = planAdditions(
    file,
    given.filter((one) => !lacksIdentifier(one)),
    options.stage,
  );
  refuseAll([...faults, ...clashes]);

  const { policy } = parsePolicy(text);
  warnOfGaps(policy, added);
  await warnUnlessOutOfGit(given.flatMap(({ keyFile }) => keyFile ?? []));
  if (!options.policyOnly) showProgress('Comparing with the stack...');
  const plan = options.policyOnly
    ? undefined
    : await planDeploy(policy, options, {
        command: 'add',
        apply: (before) => withNewAccounts(before, policy, newAccounts),
      }).finally(() => showProgress(''));
  const needsDeploy = plan && !plan.isUpToDate;
  if (needsDeploy) {
    await refuseTakenSecrets(plan, newAccounts, options);
    showPlan(plan);
    await confirmDeploy(plan, options);
  }
  await file.save(text);
  if (needsDeploy)
    await carryOut(plan, options, () =>
      endEarlierStays(plan, makeIncident({ id: incidentId(), source: 'The add command' })),
    );
  const results = (plan ? await enrollAll(newAccounts, options) : []).map(({ result }) => result);

  const failures = results.filter(({ outcome }) => outcome !== 'enrolled' && outcome !== 'adopted');
  const enrolled = new Set(
    results.flatMap(({ account, outcome }) => (outcome === 'enrolled' ? account : [])),
  );
  const touched = new Set([...added, ...results.map(({ account }) => account)]);
  const keyed = newAccounts.flatMap(({ name, key }) => (key && touched.has(name) ? name : []));
  const unstored = keyed.filter((name) => !enrolled.has(name));
  if (options.json) printJson({ added, deployed: Boolean(needsDeploy), results });
  else {
    const stored = plan
      ? `, and stored ${count(enrolled.size, 'key')}`
      : '. Run the command again without --policy-only to deploy and store the keys';
    print(
      [
        `Added ${count(added.length, 'account')} to ${file.path} (${newAccounts.length - added.length} there already)${stored}.`,
        ...madeUpNames(newAccounts, given, added),
        ...results.flatMap((result) =>
          result.outcome === 'enrolled' ? [] : `${result.account}: ${summarize('enroll', result)}`,
        ),
        ...(plan ? nextSteps(plan, keyed, unstored) : []),
      ].join('\n'),
    );
  }
  if (failures.length > 0) say('Mend those, and run the same command again. It goes on from there.');
  return failures.length > 0 ? EXIT.notWell : EXIT.ok;
}

async function add(paths: string[], options: AddOptions): Promise<number> {
  const { given, faults } = await readNewAccounts(paths, options);

  let asking: Promise<Policy | undefined> | undefined;
  const ask = async (): Promise<Policy | undefined> => {
    const region = await requireRegion(options);
    showProgress('Asking the stack...');
    return deployedPolicy({ ...options, region }, personsSettings(options)).finally(() => showProgress(''));
  };
  const deployedOnce = (): Promise<Policy | undefined> => (asking ??= ask());

  const groups = given.flatMap((one) => one.groups);
  if (!options.policyOnly && !existsSync(policyPath())) refuseAll(faults);
  const deployed =
    !options.policyOnly && faults.length === 0 && groups.length > 0 ? await deployedOnce() : undefined;
  return deployed && openGroupsIn(deployed, { groups }).length > 0
    ? addMembers(given, options)
    : addListed(given, faults, deployedOnce, options);
}

export const command = defineCommand({
  summary: 'guard more accounts, from key files or a spreadsheet',
  flags,
  examples: ['add keys/ --group production --allowed-ip 203.0.113.10', 'add shops.csv --policy-only'],
  run: add,
});
