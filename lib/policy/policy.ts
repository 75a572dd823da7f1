import { foldLabel, type LabelFinder } from '../util/account-label.ts';
import { identifiersOf, type Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { plainText, suggestion } from '../util/text.ts';
import type { PolicyData } from './schema.ts';

/** They say nothing of the rule whose labels they carry. */
export const GRAFANAS_OWN_ALERTS = ['TestAlert', 'DatasourceNoData', 'DatasourceError'];

export type ResponderPolicy = PolicyData['responder'];
export type Trigger = PolicyData['triggers'][number];
export type Channel = NonNullable<PolicyData['notifications']['channels']>[number];

export interface Account extends Omit<PolicyData['accounts'][string], 'revokeAfter'> {
  name: string;
  revokeAt?: number;
}

/** A checked policy with every default filled in. It is plain JSON, as baked into the functions. */
export interface Policy extends Omit<PolicyData, 'accounts' | 'region'> {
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

export function responderOf(policy: Policy, account: Account): ResponderPolicy {
  return account.responder ?? policy.responder;
}

export function responderId({ secret, projectCode }: ResponderPolicy): string {
  return `${secret} ${projectCode ?? ''}`;
}

export function allResponders(policy: Policy): ResponderPolicy[] {
  const responders = [policy.responder, ...policy.accounts.flatMap((account) => account.responder ?? [])];
  return [...new Map(responders.map((responder) => [responderId(responder), responder])).values()];
}

/** The secrets that hold keys. */
export function secretsOf(policy: Policy): string[] {
  return [...new Set([...allResponders(policy), ...policy.accounts].flatMap(({ secret }) => secret ?? []))];
}

/** Without the account, and without the triggers and groups that had no other. */
export function policyWithout(policy: Policy, name: string): Policy {
  const rest = { ...policy, accounts: policy.accounts.filter((account) => account.name !== name) };
  const groups = groupNames(rest);
  const triggers = policy.triggers.map((trigger) => ({
    ...trigger,
    accounts: trigger.accounts.filter((other) => other !== name),
    groups: trigger.groups.filter((group) => groups.has(group)),
  }));
  return {
    ...rest,
    triggers: triggers.filter((trigger) => trigger.accounts.length + trigger.groups.length > 0),
  };
}

export function groupNames(policy: Policy): Set<string> {
  return new Set(policy.accounts.flatMap((account) => account.groups));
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

/** The names that a selection stands for, each once. Names that the policy lacks are kept. */
export function selectNames(policy: Policy, { accounts = [], groups = [], all }: Selection): string[] {
  if (!all && groups.length === 0) return [...new Set(accounts)];
  const members = policy.accounts.filter(
    (account) => all || account.groups.some((group) => groups.includes(group)),
  );
  return [...new Set([...accounts, ...members.map((account) => account.name)])];
}

/** Whether a name fits a trigger's pattern: itself, or its start followed by `*`. */
export function fits(pattern: string | undefined, name: string): boolean {
  return pattern?.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : pattern === name;
}

/** The settings that an account lacks before it can be given a new key, in words. Empty if it has both. */
export function missingForNewKey(account: Pick<Account, 'secret' | 'allowedIps'>): string {
  return (['secret', 'allowedIps'] as const).filter((key) => !account[key]).join(' and ');
}

export function hasAccessEnded(account: Account, now: number): boolean {
  return now >= (account.revokeAt ?? Infinity);
}

export function describeTarget(account: Account): string {
  return account.userCode ?? account.channelIdentifier ?? '';
}

export const describeChannel = ({ type, secret }: Channel): string => `${type} (${secret})`;

/** The identifier that a removal is sent to, in the form in which the ledger compares it. */
export function targetId(account: Account): string {
  return describeTarget(account).toLowerCase();
}

/** Splits `arn:aws:cloudwatch:REGION:ACCOUNT:alarm:NAME`. A plain name gives undefined. */
export function parseAlarmArn(text: string): { region: string; owner: string; name: string } | undefined {
  const [, region, owner, name] = /^arn:[^:]+:cloudwatch:([^:]+):([^:]+):alarm:(.+)$/.exec(text) ?? [];
  return region && owner && name ? { region, owner, name } : undefined;
}

export const servicesOf = (account: Account | undefined): string[] => [
  ...new Set(account?.restart?.map(({ ecsService }) => ecsService)),
];

/** For a key that has just become current, and for the result that says so. */
export function restartOf(account: Account | undefined): { restart?: string[] } {
  const restart = servicesOf(account);
  return restart.length > 0 ? { restart } : {};
}
