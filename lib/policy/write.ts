import { stringify } from 'yaml';
import { isMap, isSameData } from '../util/lists.ts';
import { lastMoment } from './changes.ts';
import { parsePolicy } from './load.ts';
import type { Account, Group, Policy } from './policy.ts';

const LEAST = 'responder: { secret: r }\naccounts: { a: { userCode: u } }';

function withoutDefaults(values: object, defaults: object): object {
  const kept = Object.entries(values).flatMap(([key, value]: [string, unknown]): [string, unknown][] => {
    const usual = (defaults as Record<string, unknown>)[key];
    if (isSameData(value, usual)) return [];
    return [[key, isMap(value) && isMap(usual) ? withoutDefaults(value, usual) : value]];
  });
  return Object.fromEntries(kept);
}

function written({ revokeAt, ...entry }: Group): object {
  return { ...entry, revokeAfter: revokeAt === undefined ? undefined : lastMoment(revokeAt) };
}

/** Leaves out what the account would take from its groups anyway, so that it goes on following them. */
function ownSettings(account: Omit<Account, 'name'>, groups: Record<string, Group>): object {
  const defaults: object = { groups: [], reissue: 'manual' };
  const own = Object.entries(account).filter(([key, value]) => {
    const given = account.groups.map((group) => groups[group]?.[key as keyof Group]).filter(Boolean);
    const usual = given.length > 0 ? given : [defaults[key as keyof object]];
    return !usual.every((other) => isSameData(other, value));
  });
  return written(Object.fromEntries(own));
}

/** A policy as a file that loads to the same policy. Defaults are left out, and the stack never had the comments. */
export function policyText(
  { responder, groups, accounts, triggers, ...settings }: Policy,
  region?: string,
): string {
  const entries = accounts.map(({ name, ...account }) => [name, ownSettings(account, groups ?? {})] as const);
  const file = {
    region,
    responder,
    groups: groups && new Map(Object.entries(groups).map(([name, group]) => [name, written(group)])),
    accounts: entries.length > 0 ? new Map(entries) : undefined,
    triggers: triggers.map((trigger) => withoutDefaults(trigger, { accounts: [], groups: [] })),
    ...withoutDefaults(settings, parsePolicy(LEAST).policy),
  };
  return stringify(file, { aliasDuplicateObjects: false, lineWidth: 0 });
}
