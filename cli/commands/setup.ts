import { readFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { regionOf } from '../../lib/aws/stack.ts';
import { SnsTopics } from '../../lib/aws/topics.ts';
import { Problem } from '../../lib/core/problem.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { SECOND } from '../../lib/core/time.ts';
import { readKeyFile, type NoonKey } from '../../lib/key-files/key-file.ts';
import { addressFault } from '../../lib/policy/addresses.ts';
import { describeTrigger } from '../../lib/policy/changes.ts';
import { loadPolicy } from '../../lib/policy/load.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { exampleFault } from '../../lib/policy/placeholders.ts';
import { describeTarget, selectNames, type Account, type Policy } from '../../lib/policy/policy.ts';
import { policyText } from '../../lib/policy/write.ts';
import { nameOfOwner } from '../../lib/rules/key-owner.ts';
import { askList, canAsk } from '../ask.ts';
import { personsSettings } from '../aws-settings.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../command.ts';
import { deployPolicy } from '../deploy/deploy-policy.ts';
import { deployedPolicy } from '../deploy/deployed-policy.ts';
import { requireRegion } from '../deploy/place.ts';
import { DeployedStack } from '../deployed-stack.ts';
import type { CheckResult } from '../doctor/check.ts';
import { enrollFirst } from '../enrolment.ts';
import { incidentId, YES } from '../flags.ts';
import { finishingFirst, localIncident, tellLocally } from '../local-run.ts';
import { isExample } from '../policy-template.ts';
import { EXIT, print, printJson, say } from '../terminal.ts';
import { examine } from './doctor.ts';
import { channelOf, savePolicy, seedFlags, writePolicy } from './init.ts';

const flags = defineFlags((command) => seedFlags(command).addOption(YES));
type SetupOptions = OptionsOf<typeof flags>;

const REHEARSAL_WAIT_MS = 60 * SECOND;
/** While one of these fails, a lockdown would too. */
const VITAL = /^(login|ledger|secrets|probe)/;

async function askRegion(options: SetupOptions): Promise<string> {
  const fault = (text: string): string | undefined =>
    /^[a-z]+(-[a-z]+)+-\d$/.test(text) ? undefined : 'is not like eu-west-1';
  const isLacking = canAsk() && !(await regionOf(personsSettings(options)));
  const [region = options.region] = isLacking
    ? await askList('Which AWS region should the stack run in?', fault, true)
    : [];
  return requireRegion({ ...options, region });
}

/** A policy that is there already is the user's, and is left as it is. */
async function ensurePolicy(path: string, key: NoonKey, options: SetupOptions): Promise<void> {
  const existing = await readFile(path, 'utf8').catch(() => undefined);
  if (existing !== undefined && !isExample(existing)) {
    const ignored = options.name ?? options.allowedIp ?? options.email;
    return say(
      `Using ${path}, which is there already.${ignored ? ' To change its name, addresses or e-mails, edit it and deploy.' : ''}`,
    );
  }
  const deployed = await deployedPolicy(options, personsSettings(options));
  if (deployed) {
    accountIn(deployed, await channelOf(key, options), 'The deployed policy');
    await savePolicy(path, policyText(deployed));
    return say(`The stack is there already, so its policy is now in ${path}.`);
  }
  const asks = canAsk() && !options.yes;
  const ask = (
    given: string[] | undefined,
    question: string,
    fault: typeof addressFault,
  ): Promise<string[]> | string[] => given ?? (asks ? askList(question, fault) : []);
  const allowedIp = await ask(
    options.allowedIp,
    "Your application's public IP addresses, to which new keys are locked (Enter to skip):",
    (address) => addressFault(address) ?? exampleFault(address),
  );
  const email = await ask(options.email, 'Who is told of a lockdown? E-mail addresses:', (text) =>
    /^[^@]+@[^@]+\.\w+$/.test(text) ? undefined : 'is no e-mail address',
  );
  await writePolicy(path, key, { ...options, allowedIp, email });
  say(`Wrote ${path}.`);
}

function accountIn(policy: Policy, channelIdentifier: string, path: string): Account {
  const name = nameOfOwner(policy, { channelIdentifier });
  const account = policy.accounts.find((candidate) => candidate.name === name);
  if (account) return account;
  throw new Problem(
    'bad-usage',
    `${path} has no account with this key's identifier, ${channelIdentifier}.`,
    'To guard one more account, use `noon-lockdown add FILE`.',
  );
}

async function enrollBoth(stack: DeployedStack, account: Account, key: NoonKey): Promise<void> {
  const run = await stack.startLocalRun();
  const incident = await localIncident(stack, 'setup');
  for (const name of [undefined, ...(account.secret ? [account.name] : [])]) {
    const [result] = await finishingFirst(async () => {
      const entry = await enrollFirst(stack, run, name, key, { verify: true }, incident);
      return tellLocally(run, entry ? [entry] : []);
    });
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
    if ((await ledger.history(name, 20)).some(({ incident }) => incident.id === id)) return true;
  return false;
}

function leftToDo(
  { policy }: DeployedStack,
  account: Account,
  findings: CheckResult[],
  path: string,
): string[] {
  const observing = policy.triggers.filter(({ mode }) => mode === 'observe').map(describeTrigger);
  return [
    ...findings
      .filter(({ status, check }) => status !== 'ok' && check !== 'triggers')
      .map(({ check, detail, cure = '' }) => `${check}: ${detail} ${cure}`.trim()),
    ...(account.secret
      ? [
          `Start your application with \`noon-lockdown run --secret ${account.secret} -- COMMAND\`, or give it the key another way (docs/applications.md). Then delete the key file.`,
        ]
      : []),
    ...(account.allowedIps
      ? []
      : [
          `Give ${account.name} allowedIps in ${path} and deploy, or it cannot get a new key after a lockdown.`,
        ]),
    ...(observing.length > 0
      ? [
          `These triggers only observe: ${listNames(observing)}. Once you trust one, set its mode to enforce and run \`noon-lockdown deploy\`.`,
        ]
      : []),
  ];
}

async function setup(given: SetupOptions): Promise<number> {
  const path = policyPath();
  const step = (place: number, title: string): void => say(`\n[${place}/5] ${title}`);
  const key = await readKeyFile(given.keyFile);
  const options = {
    ...given,
    region: await askRegion(given),
    channelIdentifier: await channelOf(key, given),
  };
  step(1, 'Policy');
  await ensurePolicy(path, key, options);
  const account = accountIn((await loadPolicy(path)).policy, options.channelIdentifier, path);
  step(2, 'Deploy');
  await deployPolicy(path, options, { isSetup: true });
  step(3, 'Store the keys');
  const stack = await DeployedStack.open(options);
  await enrollBoth(stack, account, key);
  step(4, 'Probe');
  const findings = await examine(stack, { probe: true });
  step(5, 'Rehearse an alarm');
  const isRehearsed = await rehearse(stack, account);

  const isReady =
    isRehearsed && !findings.some(({ status, check }) => status === 'failed' && VITAL.test(check));
  const todo = [
    ...(isRehearsed
      ? []
      : ['The rehearsed alarm did not reach the function within a minute. Run `noon-lockdown doctor`.']),
    ...leftToDo(stack, account, findings, path),
  ];
  const enforcing = stack.policy.triggers.filter(
    (trigger) => trigger.mode === 'enforce' && selectNames(stack.policy, trigger).includes(account.name),
  );
  if (options.json)
    printJson({ ready: isReady, account: account.name, enforcing: enforcing.map(describeTrigger), todo });
  else {
    const by =
      enforcing.length > 0
        ? `${count(enforcing.length, 'trigger')} can fire it too.`
        : 'No trigger fires it by itself yet.';
    const who = `${account.name} (${describeTarget(account)})`;
    print(
      isReady
        ? `\nGuarded: ${who}. \`noon-lockdown lock ${account.name}\` revokes its keys. ${by}`
        : `\nNOT guarded yet: ${who}. Mend what failed, and run setup again.`,
    );
    print(['Left to do:', ...todo.map((item, index) => `  ${index + 1}. ${item}`)].join('\n'));
  }
  return isReady ? EXIT.ok : EXIT.notWell;
}

export const command = defineCommand({
  summary: 'guard your first account, starting from its key file',
  flags,
  examples: [
    'setup --key-file key.json',
    'setup --key-file key.json --region eu-west-1 --allowed-ip 203.0.113.10 --email oncall@example.com --yes',
  ],
  run: setup,
});
