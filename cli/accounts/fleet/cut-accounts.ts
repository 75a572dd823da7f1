import { comparePolicies } from '../../../lib/policy/changes.ts';
import { withoutAccounts } from '../../../lib/policy/edit.ts';
import { parsePolicy } from '../../../lib/policy/load.ts';
import { groupNames, openGroups, policyWithout } from '../../../lib/policy/policy.ts';
import { Problem } from '../../../lib/util/problem.ts';
import { listNames } from '../../../lib/util/text.ts';
import { PolicyFile } from './policy-file.ts';

/** The policy's text without these accounts, and without the triggers that had no other. */
export function textWithout(file: PolicyFile, names: string[]): string {
  const rest = policyWithout(file.policy, names);
  const [first = ''] = names;
  if (rest.accounts.length + openGroups(rest).length === 0)
    throw new Problem(
      'bad-usage',
      `${first} is the only account.`,
      `To end its keys, run \`noon-lockdown lock ${first}\`. To remove the stack, run \`noon-lockdown destroy\`.`,
    );

  const staying = groupNames(rest);
  const lostGroups = [...groupNames(file.policy)].filter((group) => !staying.has(group));
  const text = withoutAccounts(file.text, names, lostGroups);

  try {
    const { changes } = comparePolicies(rest, parsePolicy(text).policy, 0);
    if (changes.every(({ subject }) => subject.startsWith('trigger'))) return text;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
  }
  throw new Problem(
    'bad-policy',
    `${listNames(names)} cannot be cut out of ${file.path} without changing more, as when others use its anchor.`,
    'Take it out of the file yourself, and run this command again.',
  );
}
