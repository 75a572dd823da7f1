import { secretFolder } from '../../../lib/aws/stack-names.ts';
import { isAnywhere } from '../../../lib/policy/addresses.ts';
import { withAccounts, type AccountEntries } from '../../../lib/policy/edit.ts';
import { parsePolicy } from '../../../lib/policy/load.ts';
import { nameFromIdentifier } from '../../../lib/policy/made-up-name.ts';
import { PolicyError } from '../../../lib/policy/policy-error.ts';
import { findAccount } from '../../../lib/policy/policy.ts';
import { foldLabel } from '../../../lib/util/account-label.ts';
import { identifiersOf } from '../../../lib/util/identity.ts';
import { isSameData } from '../../../lib/util/lists.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { plainText } from '../../../lib/util/text.ts';
import { say } from '../../shared/terminal.ts';
import { EXPIRY_DAYS } from '../policy-template.ts';
import type { GivenAccount, NewAccount } from './new-accounts.ts';
import type { PolicyFile } from './policy-file.ts';

const MAX_SHOWN = 50;

export function refuseAll(faults: string[]): void {
  if (faults.length === 0) return;
  const why = faults.length === 1 ? 'this mistake' : `these ${faults.length} mistakes`;
  const heading = `Nothing was added, because of ${why}${faults.length > MAX_SHOWN ? ` (the first ${MAX_SHOWN} are shown)` : ''}:`;
  throw new Problem(
    'bad-usage',
    [heading, ...faults.slice(0, MAX_SHOWN)].join('\n  '),
    `Correct ${faults.length === 1 ? 'it' : 'them'}, and run the command again.`,
  );
}

/** The policy's own checks, with each fault laid at the row that brought it. */
function faultsIn(text: string, newAccounts: Map<string, NewAccount>): string[] {
  try {
    parsePolicy(text);
    return [];
  } catch (error) {
    if (!(error instanceof PolicyError)) throw error;
    return error.issues.map(({ path = [], message }) => {
      const [, name = '', field = ''] = path;
      return `${newAccounts.get(String(name))?.where ?? 'The policy'}: ${field} ${plainText(message, 300)}`;
    });
  }
}

/** Sorts the newcomers into those that the policy has and those that it lacks, and gives its text with the latter. */
export function planAdditions(
  file: PolicyFile,
  given: GivenAccount[],
  stage: string,
): { newAccounts: NewAccount[]; added: string[]; text: string; faults: string[] } {
  const owners = new Map(
    file.policy.accounts.flatMap((account) =>
      identifiersOf(account).map((identifier) => [identifier, account.name]),
    ),
  );
  const accepted = new Map<string, NewAccount>();
  const entries: AccountEntries = new Map();
  const faults: string[] = [];
  // A name that we make up gives way to every name and label of the user's, even in a later row.
  const taken = new Set(
    [...file.policy.accounts, ...given].flatMap(({ name = '', label = '' }) => [name, label].map(foldLabel)),
  );
  for (const one of given) {
    const { where, label, channelIdentifier, userCode, allowedIps, groups } = one;
    const identifiers = [...identifiersOf(one), ...identifiersOf(one.provenAs ?? {})];
    const [owner, second] = new Set(identifiers.flatMap((identifier) => owners.get(identifier) ?? []));
    const name =
      (one.isNamed ? (one.name ?? owner) : (owner ?? one.name)) ??
      nameFromIdentifier(one, (candidate) => taken.has(candidate.toLowerCase()));
    taken.add(name.toLowerCase());
    const [existing, earlier] = [findAccount(file.policy, name), accepted.get(name)];
    const isRepeat =
      earlier &&
      owner === name &&
      earlier.key?.keyId === one.key?.keyId &&
      (!one.isNamed || earlier.label === label) &&
      isSameData([earlier.allowedIps, earlier.groups], [allowedIps, groups]);
    if (isRepeat) continue;
    if (earlier) faults.push(`${where}: ${name} is also in ${earlier.where}`);
    else if (second !== undefined)
      faults.push(`${where}: ${owner} and ${second} in the policy are both this account`);
    else if (owner !== undefined && owner !== name)
      faults.push(`${where}: that is the account ${owner} already`);
    else if (existing && owner !== name)
      faults.push(`${where}: the name ${name} belongs to another account in the policy`);
    else {
      accepted.set(name, { ...one, name });
      for (const identifier of identifiers) owners.set(identifier, name);
      const listed = (items: string[]): string[] | undefined => (items.length > 0 ? items : undefined);
      if (!existing)
        entries.set(name, {
          label,
          channelIdentifier,
          userCode,
          secret: one.key && `${secretFolder(stage)}shops/${name}`,
          allowedIps: listed(allowedIps),
          expiresAfterDays: isAnywhere(allowedIps) ? EXPIRY_DAYS : undefined,
          groups: listed(groups),
        });
      else if (
        !isSameData(listed(allowedIps) ?? existing.allowedIps, existing.allowedIps) ||
        groups.some((group) => !existing.groups.includes(group)) ||
        (one.isNamed && label !== undefined && label !== existing.label) ||
        (one.key && !existing.secret)
      )
        say(
          `Warning: ${where}: ${name} is in the policy with other settings, which stay. To change them, edit the policy.`,
        );
    }
  }
  const text = withAccounts(file.text, entries);
  return {
    newAccounts: [...accepted.values()],
    added: [...entries.keys()],
    text,
    faults: [...faults, ...faultsIn(text, accepted)],
  };
}
