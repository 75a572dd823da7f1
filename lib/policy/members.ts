// The members of open groups, which are stored, as accounts of a policy.
import { parseSecretId } from '../aws/secret-id.ts';
import type { Member } from './member-schema.ts';
import {
  byName,
  findAccount,
  openGroups,
  withAnyOf,
  type Account,
  type Group,
  type Policy,
} from './policy.ts';

/** No name in a policy has this, so it can tell a member from a listed account that has taken its name. */
const ALIAS_MARK = '~';

export const memberNameOf = (name: string): string => name.split(ALIAS_MARK)[0] ?? name;

export const secretPrefixOf = ({ name, secret }: Member): string => secret.slice(0, -name.length);

/** Undefined where the policy has dropped or closed the group, or moved its secrets. */
export function openGroupOf(policy: Policy, { name, group, secret }: Member): Group | undefined {
  const terms = policy.groups?.[group];
  return `${terms?.secretPrefix}${name}` === secret ? terms : undefined;
}

export function toAccount(policy: Policy, member: Member): Account {
  const { name, label, channelIdentifier, userCode, secret, group, isUnconfirmed } = member;
  const { secretPrefix: _prefix, reissue, ...terms } = openGroupOf(policy, member) ?? {};
  return {
    ...terms,
    name: findAccount(policy, name) ? [name, group].join(ALIAS_MARK) : name,
    label,
    channelIdentifier,
    userCode,
    secret,
    groups: [group],
    reissue: reissue && !isUnconfirmed ? reissue : 'manual',
    member,
  };
}

export function withoutMembers(policy: Policy): Policy {
  return { ...policy, accounts: policy.accounts.filter(({ member }) => !member) };
}

/** `listed` has no members yet. An account that is both, as in the middle of a move, counts as listed. */
export function withMembers(listed: Policy, members: Iterable<Member>): Policy {
  const accounts = [...members]
    .filter((member) => !member.removal && !withAnyOf(listed, member))
    .map((member) => toAccount(listed, member));
  return accounts.length > 0
    ? { ...listed, accounts: [...listed.accounts, ...accounts].sort(byName) }
    : listed;
}

/** The names of the members whose secret this may be. An ARN's last six characters may be AWS's suffix. */
export function memberNamesIn(policy: Policy, secretId: string): string[] {
  const { name, stem } = parseSecretId(secretId);
  return openGroups(policy).flatMap(({ secretPrefix }) =>
    [name, stem].filter((one) => one.startsWith(secretPrefix)).map((one) => one.slice(secretPrefix.length)),
  );
}
