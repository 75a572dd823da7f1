import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { allResponders, type Account, type Policy } from './policy.ts';

const SETTINGS_PATH = '.build/policy.json';
const ACCOUNTS_PATH = '.build/accounts.json';

interface Settings {
  settings: Omit<Policy, 'accounts'>;
  hasOneResponder: boolean;
}

/** Writes a checked policy where packaging picks it up. */
export async function bakePolicy(policy: Policy, root: string): Promise<void> {
  const { accounts, ...settings } = policy;
  const head: Settings = { settings, hasOneResponder: allResponders(policy).length === 1 };
  await writeFile(join(root, SETTINGS_PATH), JSON.stringify(head));
  await writeFile(join(root, ACCOUNTS_PATH), JSON.stringify(accounts));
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
