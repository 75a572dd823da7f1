// A group's terms: the settings that its accounts take from it.
import { isSameData, keysOf } from '../util/lists.ts';
import type { PolicyIssue } from './policy-error.ts';
import type { AccountEntry, GroupEntry, PolicyData } from './schema.ts';

type Terms = Omit<GroupEntry, 'secretPrefix'>;

const termsOf = ({ secretPrefix: _prefix, ...terms }: GroupEntry = {}): Terms => terms;

/** The order of a list means nothing. */
const comparable = (value: unknown): unknown =>
  Array.isArray(value) ? value.map((item) => JSON.stringify(item)).sort() : value;

function inherit(file: PolicyData, name: string, account: AccountEntry, issues: PolicyIssue[]): AccountEntry {
  const inherited = new Map<keyof Terms, { group: string; value: unknown }>();

  for (const group of account.groups) {
    const terms = termsOf(file.groups[group]);
    for (const key of keysOf<keyof Terms>(terms as Required<Terms>)) {
      const [value, first] = [terms[key], inherited.get(key)];
      if (value === undefined || account[key] !== undefined) continue;

      if (!first) inherited.set(key, { group, value });
      else if (!isSameData(comparable(first.value), comparable(value))) {
        const message = `has ${first.group} and ${group}, which disagree on ${key}. Make them agree, or give the account its own`;
        issues.push({ path: ['accounts', name, 'groups'], message });
      }
    }
  }
  return { ...account, ...Object.fromEntries([...inherited].map(([key, { value }]) => [key, value])) };
}

/** Gives each account the settings of its groups that it lacks itself. */
export function withInheritedTerms(file: PolicyData): { file: PolicyData; issues: PolicyIssue[] } {
  const issues: PolicyIssue[] = [];
  const accounts = Object.entries(file.accounts).map(
    ([name, account]) => [name, inherit(file, name, account, issues)] as const,
  );
  return { file: { ...file, accounts: Object.fromEntries(accounts) }, issues };
}
