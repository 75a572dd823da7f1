import { stringify } from 'yaml';
import { isMap, isSameData } from '../util/lists.ts';
import { lastMoment } from './changes.ts';
import { parsePolicy } from './load.ts';
import type { Policy } from './policy.ts';

const LEAST = 'responder: { secret: r }\naccounts: { a: { userCode: u } }';

function withoutDefaults(values: object, defaults: object): object {
  const kept = Object.entries(values).flatMap(([key, value]: [string, unknown]): [string, unknown][] => {
    const usual = (defaults as Record<string, unknown>)[key];
    if (isSameData(value, usual)) return [];
    return [[key, isMap(value) && isMap(usual) ? withoutDefaults(value, usual) : value]];
  });
  return Object.fromEntries(kept);
}

/** A policy as a file that loads to the same policy. Defaults are left out, and the stack never had the comments. */
export function policyText({ responder, accounts, triggers, ...settings }: Policy, region?: string): string {
  const entries = accounts.map(({ name, revokeAt, ...entry }): [string, object] => [
    name,
    {
      ...withoutDefaults(entry, { groups: [], reissue: 'manual' }),
      revokeAfter: revokeAt === undefined ? undefined : lastMoment(revokeAt),
    },
  ]);
  const file = {
    region,
    responder,
    accounts: new Map(entries),
    triggers: triggers.map((trigger) => withoutDefaults(trigger, { accounts: [], groups: [] })),
    ...withoutDefaults(settings, parsePolicy(LEAST).policy),
  };
  return stringify(file, { aliasDuplicateObjects: false, lineWidth: 0 });
}
