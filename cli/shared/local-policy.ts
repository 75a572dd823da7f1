import { existsSync } from 'node:fs';
import { AccountLedger } from '../../lib/ledger/account-ledger.ts';
import { historyOf } from '../../lib/ledger/history.ts';
import { comparePolicies } from '../../lib/policy/changes.ts';
import { withoutMembers } from '../../lib/policy/members.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { namesExample } from '../../lib/policy/placeholders.ts';
import {
  accountsLabelled,
  findAccount,
  groupNames,
  unknownAccount,
  unknownGroup,
  type Policy,
} from '../../lib/policy/policy.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count, listNames, plainText } from '../../lib/util/text.ts';
import { readableTime } from '../../lib/util/time.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { terminalLog } from './terminal.ts';

interface Local {
  path: string;
  policy: Policy;
}

/** The policy file here, if there is one. Its parser is loaded late, so that `lock` does not wait for it. */
export async function localPolicy(): Promise<Local | undefined> {
  const { loadPolicy } = await import('../../lib/policy/load.ts');
  const path = policyPath();
  const { policy } = existsSync(path) ? await loadPolicy(path) : {};
  // The example that a checkout comes with is nobody's policy.
  return policy && !namesExample(policy) ? { path, policy } : undefined;
}

export function driftOf(local: Local | undefined, deployed: Policy): string | undefined {
  const subjects = local
    ? comparePolicies(withoutMembers(deployed), local.policy, Date.now()).changes.map(
        ({ subject }) => subject,
      )
    : [];
  if (subjects.length === 0) return undefined;
  return `${plainText(local?.path ?? '')} differs from the deployed policy in ${count(subjects.length, 'place')}: ${listNames(subjects)}.`;
}

/** Why the deployed policy lacks a name. One that was, or will be, an account's is no slip, and gets no suggestion of another. */
export async function explainName(
  { policy, ledger }: { policy: Policy; ledger: AccountLedger },
  kind: 'account' | 'group',
  name: string,
): Promise<Problem> {
  const [local, [last] = []] = await Promise.all([
    tolerate(terminalLog, 'read the policy here', localPolicy()),
    kind === 'account' ? historyOf(ledger, name, 1).catch(() => []) : [],
  ]);
  const shown = `${kind} "${plainText(name, 64)}"`;
  if (local && (kind === 'account' ? findAccount(local.policy, name) : groupNames(local.policy).has(name))) {
    const cure = 'Run `noon-lockdown deploy`. In an emergency, `noon-lockdown revoke-all` needs no deploy.';
    return new Problem(
      `unknown-${kind}`,
      `The ${shown} is in ${plainText(local.path)}, but has not been deployed.`,
      cure,
    );
  }
  const labelled = kind === 'account' ? accountsLabelled(policy, name).map((account) => account.name) : [];
  if (labelled.length > 0)
    return new Problem(
      'unknown-account',
      `That is the label of ${listNames(labelled)}.`,
      "This command takes the account's name.",
    );
  const drift = driftOf(local, policy);
  const { code, message, cure } =
    kind === 'group' ? unknownGroup(policy, name) : unknownAccount(policy, name, !last);
  const past = last
    ? ` It has been removed or renamed; the last of it is from ${readableTime(last.at)}, in \`noon-lockdown history\`.`
    : '';
  // The manual's examples say "shop", and a seller's one account is seldom called that.
  const [only, another] = kind === 'account' && !last ? policy.accounts : [];
  const hint =
    only && !another && !message.includes('Did you mean') ? ` Its only account is ${only.name}.` : '';
  return new Problem(code, `${message}${hint}${past}${drift ? ` ${drift}` : ''}`, cure);
}
