import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withoutMembers } from './members.ts';
import { allResponders, type Account, type Policy } from './policy.ts';

const SETTINGS_PATH = '.build/policy.json';
const ACCOUNTS_PATH = '.build/accounts.json';

interface Settings {
  settings: Omit<Policy, 'accounts'>;
  hasOneResponder: boolean;
}

/** A checked policy as the files that go into each function's package, by their paths there. */
export function bakedFiles(policy: Policy): Record<string, string> {
  const { accounts, ...settings } = withoutMembers(policy);
  const head: Settings = { settings, hasOneResponder: allResponders(policy).length === 1 };
  return { [SETTINGS_PATH]: JSON.stringify(head), [ACCOUNTS_PATH]: JSON.stringify(accounts) };
}

/** Checks nothing again. The accounts are read on first use, which a cold start puts behind the login. */
export function bakedPolicyIn(textOf: (path: string) => string): {
  policy: Policy;
  hasOneResponder: boolean;
} {
  const read = (path: string): unknown => JSON.parse(textOf(path));
  const { settings, hasOneResponder } = read(SETTINGS_PATH) as Settings;
  let accounts: Account[] | undefined;
  const policy = {
    ...settings,
    get accounts(): Account[] {
      return (accounts ??= read(ACCOUNTS_PATH) as Account[]);
    },
  };
  return { policy, hasOneResponder };
}

export function readBakedPolicy(root: string): ReturnType<typeof bakedPolicyIn> {
  return bakedPolicyIn((path) => readFileSync(join(root, path), 'utf8'));
}
