import { foldLabel, type LabelFinder } from '../util/account-label.ts';
import { identifiersOf, type Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { plainText, suggestion } from '../util/text.ts';
import type { Member } from './member-schema.ts';
import type { AccountEntry, GroupEntry, PolicyData } from './schema.ts';

/** They say nothing of the rule whose labels they carry. */
export const GRAFANAS_OWN_ALERTS = ['TestAlert', 'DatasourceNoData', 'DatasourceError'];

export type ResponderPolicy = PolicyData['responder'];
export type Trigger = PolicyData['triggers'][number];
export type Channel = NonNullable<PolicyData['notifications']['channels']>[number];

export interface Group extends Omit<GroupEntry, 'revokeAfter'> {
  revokeAt?: number;
}

/** A group that accounts join with no deploy. */
export interface OpenGroup extends Group {
  name: string;
  secretPrefix: string;
}

/** It has the settings that it takes from its groups. */
export interface Account extends Omit<AccountEntry, 'revokeAfter'> {
  name: string;
  reissue: 'auto' | 'manual';
  revokeAt?: number;
  /** Set if it is stored as a member of an open group, and not listed in the policy's file. */
  member?: Member;
}

/** A checked policy with every default filled in. It is plain JSON, as baked into the functions. */
export interface Policy extends Omit<PolicyData, 'accounts' | 'groups' | 'region'> {
  groups?: Record<string, Group>;
  /** Sorted by name. */
  accounts: Account[];
}

export const byName = (a: Account, b: Account): number => (a.name < b.name ? -1 : 1);

/** A binary search, so that a cold start builds no index. */
export function findAccount({ accounts }: Policy, name: string): Account | undefined {
  for (let low = 0, high = accounts.length; low < high;) {
    const middle = (low + high) >> 1;
    const account = accounts[middle];
    if (!account || account.name === name) return account;
    if (account.name < name) low = middle + 1;
    else high = middle;
  }
  return undefined;
}

export const labelsIn =
  (policy: Policy): LabelFinder =>
  (name) =>
    findAccount(policy, name)?.label;

/** Two shops may be called the same. */
export function accountsLabelled({ accounts }: Policy, text: string): Account[] {
  const wanted = foldLabel(text);
  return accounts.filter(({ label }) => label !== undefined && foldLabel(label) === wanted);
}

const indexes = new WeakMap<Account[], Map<string, Account>>();

/** The account that has this identifier, in lower case, as either of its two. */
export function accountWith({ accounts }: Policy, identifier: string): Account | undefined {
  const index =
    indexes.get(accounts) ??
    new Map(accounts.flatMap((account) => identifiersOf(account).map((one) => [one, account] as const)));
  indexes.set(accounts, index);
  return index.get(identifier);
}

export function withAnyOf(policy: Policy, identity: Identity): Account | undefined {
  return identifiersOf(identity)
    .map((identifier) => accountWith(policy, identifier))
    .find(Boolean);
}

/** Customers' names are often alike, so only a slip of the fingers counts: case, punctuation, or letters swapped, doubled or dropped. */
function isSlipOf(typed: string, name: string): boolean {
  const [a = '', b = ''] = [typed, name].map((text) => text.toLowerCase().replace(/[^a-z0-9]/g, ''));
  if (a.replace(/\D/g, '') !== b.replace(/\D/g, '')) return false;
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const isSwap = a[at] === b[at + 1] && a[at + 1] === b[at] && a.slice(at + 2) === b.slice(at + 2);
  const isDoubled = a[at] === a[at - 1] && a.slice(at + 1) === b.slice(at);
  return a === b || isSwap || isDoubled || (at < a.length && a.slice(at) === b.slice(at + 1));
}

export function unknownAccount(policy: Policy, name: string, suggest = true): Problem {
  const [meant, ...others] = suggest
    ? policy.accounts.filter((account) => isSlipOf(name.slice(0, 80), account.name))
    : [];
  const hint = meant && others.length === 0 ? ` Did you mean "${meant.name}"?` : '';
  const message = `The policy has no account "${plainText(name, 64)}".${hint}`;
  const isGroup = suggest && groupNames(policy).has(name);
  return new Problem(
    'unknown-account',
    message,
    isGroup
      ? `It is a group: say --group ${name}, or "groups" in a request.`
      : 'List the accounts with `noon-lockdown status`.',
  );
}

export function openGroups({ groups = {} }: Pick<Policy, 'groups'>): OpenGroup[] {
  return Object.entries(groups).flatMap(([name, { secretPrefix, ...terms }]) =>
    secretPrefix ? { ...terms, name, secretPrefix } : [],
  );
}

/** It has an open group that `other` lacks, or has under another prefix. */
export function hasOpenGroupBeyond(policy: Policy, other: Policy | undefined): boolean {
  return openGroups(policy).some(
    ({ name, secretPrefix }) => other?.groups?.[name]?.secretPrefix !== secretPrefix,
  );
}

/** The settings of every account, and of those that may yet join. */
export const allTerms = (policy: Policy): Group[] => [...policy.accounts, ...openGroups(policy)];

export function responderOf(policy: Policy, account: Pick<Account, 'responder'>): ResponderPolicy {
  return account.responder ?? policy.responder;
}

export function responderId({ secret, projectCode }: ResponderPolicy): string {
  return `${secret} ${projectCode ?? ''}`;
}

export function allResponders(policy: Policy): ResponderPolicy[] {
  const responders = [policy.responder, ...allTerms(policy).flatMap(({ responder }) => responder ?? [])];
  return [...new Map(responders.map((responder) => [responderId(responder), responder])).values()];
}

/** The secrets that hold keys. */
export function secretsOf(policy: Policy): string[] {
  return [...new Set([...allResponders(policy), ...policy.accounts].flatMap(({ secret }) => secret ?? []))];
}

/** Without these accounts, and without the triggers and groups that had no other. */
export function policyWithout(policy: Policy, names: string[]): Policy {
  const gone = new Set(names);
  const rest = { ...policy, accounts: policy.accounts.filter(({ name }) => !gone.has(name)) };
  const groups = groupNames(rest);
  const triggers = policy.triggers.map((trigger) => ({
    ...trigger,
    accounts: trigger.accounts.filter((name) => !gone.has(name)),
    groups: trigger.groups.filter((group) => groups.has(group)),
  }));
  return {
    ...rest,
    triggers: triggers.filter((trigger) => trigger.accounts.length + trigger.groups.length > 0),
  };
}

export function groupNames(policy: Policy): Set<string> {
  return new Set([
    ...policy.accounts.flatMap((account) => account.groups),
    ...openGroups(policy).map(({ name }) => name),
  ]);
}

export function unknownGroup(policy: Policy, name: string): Problem {
  const message = `The policy has no group "${plainText(name, 64)}".${suggestion(name, groupNames(policy))}`;
  return new Problem('unknown-group', message, 'List the groups with `noon-lockdown status`.');
}

export interface Selection {
  accounts?: string[];
  groups?: string[];
  all?: boolean;
}

export function openGroupsIn(policy: Policy, { groups = [], all }: Selection): OpenGroup[] {
  return openGroups(policy).filter(({ name }) => all === true || groups.includes(name));
}

/** The names that a selection stands for, each once. Names that the policy lacks are kept. */
export function selectNames(policy: Policy, { accounts = [], groups = [], all }: Selection): string[] {
  if (!all && groups.length === 0) return [...new Set(accounts)];
  const chosen = policy.accounts.filter(
    (account) => all || account.groups.some((group) => groups.includes(group)),
  );
  return [...new Set([...accounts, ...chosen.map((account) => account.name)])];
}

/** Whether a name fits a trigger's pattern: itself, or its start followed by `*`. */
export function fits(pattern: string | undefined, name: string): boolean {
  return pattern?.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : pattern === name;
}

/** The settings that an account lacks before it can be given a new key, in words. Empty if it has both. */
export function missingForNewKey(account: Pick<Account, 'secret' | 'allowedIps'>): string {
  return (['secret', 'allowedIps'] as const).filter((key) => !account[key]).join(' and ');
}

export function hasAccessEnded(account: Pick<Account, 'revokeAt'>, now: number): boolean {
  return now >= (account.revokeAt ?? Infinity);
}

export function describeTarget(account: Identity): string {
  return account.userCode ?? account.channelIdentifier ?? '';
}

export const describeChannel = ({ type, secret }: Channel): string => `${type} (${secret})`;

/** The identifier that a removal is sent to, in the form in which the ledger compares it. */
export function targetId(account: Identity): string {
  return describeTarget(account).toLowerCase();
}

/** Splits `arn:aws:cloudwatch:REGION:ACCOUNT:alarm:NAME`. A plain name gives undefined. */
export function parseAlarmArn(text: string): { region: string; owner: string; name: string } | undefined {
  const [, region, owner, name] = /^arn:[^:]+:cloudwatch:([^:]+):([^:]+):alarm:(.+)$/.exec(text) ?? [];
  return region && owner && name ? { region, owner, name } : undefined;
}

export const servicesOf = (account: Pick<Account, 'restart'> | undefined): string[] => [
  ...new Set(account?.restart?.map(({ ecsService }) => ecsService)),
];

/** For a key that has just become current, and for the result that says so. */
export function restartOf(account: Account | undefined): { restart?: string[] } {
  const restart = servicesOf(account);
  return restart.length > 0 ? { restart } : {};
}
