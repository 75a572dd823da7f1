// The first step of `setup`: the user's policy, the deployed one, or a new one.
import { access, constants } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { describeAlarms } from '../../../lib/aws/alarms.ts';
import { withStackSetting } from '../../../lib/policy/edit.ts';
import { parsePolicy } from '../../../lib/policy/load.ts';
import { withAnyOf, type Account, type Policy } from '../../../lib/policy/policy.ts';
import { policyText } from '../../../lib/policy/write.ts';
import { describeTrails } from '../../../lib/secret-reads/trails.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { tolerate } from '../../../lib/util/tolerate.ts';
import { unwritable } from '../../../lib/util/unwritable.ts';
import { deployedPolicy } from '../../accounts/deploy/deployed-policy.ts';
import { PolicyFile } from '../../accounts/fleet/policy-file.ts';
import { EXAMPLE_ALARM, type FirstTriggers } from '../../accounts/policy-template.ts';
import { personsSettings } from '../../shared/aws-settings.ts';
import { say, terminalLog } from '../../shared/terminal.ts';
import { askHosting, type Hosting } from './application.ts';
import { firstPolicy, hasOwnPolicy, savePolicy, type SeedOptions } from './first-policy.ts';
import { askAboutRenewal, askAddresses, askEmails } from './questions.ts';

type PolicyOptions = SeedOptions & { region: string; channelIdentifier: string };

const OTHER_FOLDER = 'Run setup in a folder of your own, or name a file in one with LOCKDOWN_POLICY.';

/** Before any question, so that no answer is wasted. */
export async function requireWritable(path: string): Promise<void> {
  if (await hasOwnPolicy(path)) return;
  const trying = access(path, constants.W_OK).catch(() => access(dirname(path), constants.W_OK));
  await trying.catch((error: unknown) => {
    throw unwritable(resolve(path), error, OTHER_FOLDER);
  });
}

export function accountIn(policy: Policy, channelIdentifier: string, path: string): Account {
  const account = withAnyOf(policy, { channelIdentifier });
  if (account) return account;
  throw new Problem(
    'bad-usage',
    `${path} has no account with this key's identifier, ${channelIdentifier}.`,
    "To guard one more account, run `noon-lockdown add FILE` in the policy's folder.",
  );
}

/** A trigger is of use only if it can fire, and if someone hears what it observes. */
async function usableTriggers(options: PolicyOptions, emails: string[]): Promise<FirstTriggers> {
  const aws = personsSettings(options);
  const [alarms = [], trails = []] = await Promise.all([
    tolerate(terminalLog, 'look for an alarm', describeAlarms(aws, { AlarmNames: [EXAMPLE_ALARM] })),
    emails.length > 0 ? tolerate(terminalLog, 'look for a CloudTrail trail', describeTrails(aws)) : [],
  ]);
  return {
    alarm: alarms.length > 0,
    secretRead: trails.some(({ isLogging, takesReads }) => isLogging && takesReads),
  };
}

async function writeNewPolicy(
  path: string,
  options: PolicyOptions,
  hosting: Hosting | undefined,
): Promise<void> {
  const allowedIp = options.allowedIp ?? (hosting && (await askAddresses(hosting)));
  const isRenewed = hosting && (await askAboutRenewal());
  const email = options.email ?? (hosting ? await askEmails() : []);
  const triggers = await usableTriggers(options, email);
  const { text } = firstPolicy(
    options.channelIdentifier,
    { ...options, allowedIp, email },
    { triggers, isRenewed },
  );
  await savePolicy(path, text, OTHER_FOLDER);
  say(`Wrote ${path}, which says what is guarded.`);
}

/** A policy that is there already is the user's, and is left as it is. Gives where the application runs, if it asked. */
export async function ensurePolicy(
  path: string,
  options: PolicyOptions,
  mayAsk: boolean,
): Promise<Hosting | undefined> {
  const isThere = await hasOwnPolicy(path);
  const deployed = isThere ? undefined : await deployedPolicy(options, personsSettings(options));
  if (isThere) {
    const ignored = options.name ?? options.allowedIp ?? options.email;
    say(
      `Using ${path}, which is there already.${ignored ? ' To change its name, addresses or e-mails, edit it and deploy.' : ''}`,
    );
  } else if (deployed) {
    accountIn(deployed, options.channelIdentifier, 'The deployed policy');
    await savePolicy(path, policyText(deployed, options.region), OTHER_FOLDER);
    say(`The stack is there already, so its policy is now in ${path}.`);
  }
  const hosting = mayAsk ? await askHosting() : undefined;
  if (!isThere && !deployed) await writeNewPolicy(path, options, hosting);
  return hosting;
}

/** So that no teammate is asked again. It goes before the first setting, unless the file's form allows no such line. */
export async function noteRegion(path: string, region: string): Promise<void> {
  const note = async (): Promise<void> => {
    const file = await PolicyFile.open(path);
    if (parsePolicy(file.text).region) return;
    const text = file.text.replace(/^(?=\w+:)/m, `region: ${region}\n`);
    if (parsePolicy(text).region !== region) return;
    await file.save(text);
    say(`Added the region to ${path}.`);
  };
  await tolerate(terminalLog, 'add the region to the policy', note());
}

/** False if the policy cannot be given that figure. */
export async function lowerMemory(path: string, megabytes: number): Promise<boolean> {
  const lower = async (): Promise<boolean> => {
    const file = await PolicyFile.open(path);
    const text = withStackSetting(file.text, 'memoryMb', megabytes);
    if (parsePolicy(text).policy.stack.memoryMb !== megabytes) return false;
    await file.save(text);
    say(
      `This AWS account allows a function ${megabytes} MB, so stack.memoryMb in ${path} now says that. Deploying again.`,
    );
    return true;
  };
  return (await tolerate(terminalLog, 'lower the memory in the policy', lower())) ?? false;
}
