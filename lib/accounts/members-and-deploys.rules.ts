// A deploy leaves the members of open groups alone.
import type { Member } from '../policy/member-schema.ts';
import { openGroupOf, secretPrefixOf } from '../policy/members.ts';
import { describeTarget, findAccount, withAnyOf, type Policy } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { count, listNames } from '../util/text.ts';

function refusal(what: string, cure: string): Problem {
  return new Problem('bad-policy', `Nothing was deployed: ${what}.`, cure);
}

/** An account is both listed and a member only during a `move`, under one name. The listed entry then wins. */
function findClash(before: Policy, listed: Policy, members: Member[]): Problem | undefined {
  const bySecret = new Map(listed.accounts.map((account) => [account.secret, account]));

  for (const member of members) {
    const same = withAnyOf(listed, member);
    if (same && (same.name !== member.name || !withAnyOf(before, member)))
      return refusal(
        `${same.name} is ${describeTarget(member)}, which is the member ${member.name} of ${member.group}`,
        'Take it out of the policy, or first `noon-lockdown remove` the member.',
      );

    const other = findAccount(listed, member.name) ?? bySecret.get(member.secret);
    if (other && other !== same)
      return refusal(
        `${other.name} would take the name or the secret of ${member.name}, a member of ${member.group}`,
        'Give it another.',
      );
  }
  return undefined;
}

/**
 * Why the listed policy `after` must not replace `before`, or with none take over a kept table.
 * What is wrong already in a running stack holds up no deploy.
 */
export function findHarmToMembers(
  before: Policy | undefined,
  after: Policy,
  stored: Member[],
): Problem | undefined {
  const members = stored.filter(({ removal }) => !removal);
  const lost = members.filter(
    (member) => (!before || openGroupOf(before, member)) && !openGroupOf(after, member),
  );
  const [first] = lost;
  if (!first) return findClash(before ?? after, after, members);

  const { group } = first;
  const start = before
    ? 'If your file is out of date, `noon-lockdown policy > deployed.yml` gives you the deployed policy: start from that.'
    : 'They are in the table that an earlier stack left. Give the policy that group and prefix under `groups`.';
  const names = lost.filter((member) => member.group === group).map(({ name }) => name);
  return refusal(
    `the group ${group} has ${count(names.length, 'member')} (${listNames(names)}), and this policy lacks it or its secretPrefix ${secretPrefixOf(first)}`,
    `${start} To end the group, first \`noon-lockdown remove\` its members.`,
  );
}
