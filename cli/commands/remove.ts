import { Problem } from '../../lib/core/problem.ts';
import { count } from '../../lib/core/text.ts';
import { comparePolicies } from '../../lib/policy/changes.ts';
import { withoutAccount } from '../../lib/policy/edit.ts';
import { parsePolicy, policyPath } from '../../lib/policy/load.ts';
import { findAccount, type Account } from '../../lib/policy/policy.ts';
import { makeEntry } from '../../lib/workflows/run.ts';
import { askChoice, canAsk } from '../ask.ts';
import { carryOut, planDeploy, showPlan, type DeployOptions } from '../deploy/deploy-policy.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { PolicyFile } from '../fleet/policy-file.ts';
import { finishLocally, localIncident } from '../local-run.ts';
import { printReport } from '../print-report.ts';
import { confirm, say } from '../terminal.ts';
import { lockSelection } from './lock.ts';

export interface RemoveOptions extends DeployOptions {
  keys?: 'revoke' | 'leave';
  reason?: string;
}

function textWithout(file: PolicyFile, name: string): string {
  const others = file.policy.accounts.filter((account) => account.name !== name);
  if (others.length === 0)
    throw new Problem(
      'bad-usage',
      `${name} is the only account.`,
      `To end its keys, run \`noon-lockdown lock ${name}\`. To remove the stack, run \`noon-lockdown destroy\`.`,
    );
  const lostGroups =
    findAccount(file.policy, name)?.groups.filter(
      (group) => !others.some(({ groups }) => groups.includes(group)),
    ) ?? [];
  const text = withoutAccount(file.text, name, lostGroups);
  const isClean = (): boolean =>
    comparePolicies(file.policy, parsePolicy(text).policy, 0).changes.every(
      ({ subject }) => subject === `account ${name}` || subject.startsWith('trigger'),
    );
  try {
    if (!findAccount(parsePolicy(text).policy, name) && isClean()) return text;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
  }
  throw new Problem(
    'bad-policy',
    `${name} cannot be cut out of ${file.path} without changing more, as when others use its anchor.`,
    'Take it out of the file yourself, and run this command again.',
  );
}

function askAboutKeys({ name }: Account): Promise<'revoke' | 'leave'> {
  if (!canAsk())
    throw new Problem(
      'declined',
      `What is to become of the keys of ${name}? Nothing was done.`,
      'Say --keys revoke, or --keys leave.',
    );
  return askChoice(`What is to become of the keys of ${name}?`, [
    { name: 'Leave them: they go on working, and nothing guards them', value: 'leave' },
    { name: 'Revoke them all: whatever uses them stops', value: 'revoke' },
  ]);
}

export async function remove(name: string, options: RemoveOptions): Promise<number> {
  const file = await PolicyFile.open(policyPath());
  const stack = await DeployedStack.open(options);
  const account = await stack.account(name);
  const text = textWithout(file, name);
  const plan = await planDeploy(parsePolicy(text).policy, options, name);
  showPlan(plan);
  const keys = options.keys ?? (await askAboutKeys(account));
  await confirm(
    keys === 'revoke'
      ? `This also revokes EVERY key of ${name}, which cannot be undone.`
      : `The keys of ${name} stay as they are.`,
    options.yes,
  );

  const run = await stack.startLocalRun();
  if (keys === 'revoke') {
    const report = await lockSelection(
      stack,
      { accounts: [name] },
      { yes: true, reason: options.reason ?? 'It is being removed from the policy' },
    );
    const [result] = report.results;
    if (result?.outcome !== 'contained' || result.doubt) {
      say(`${name} stays in the policy, since its keys are not known to be gone.`);
      return Math.max(1, printReport('lockdown', report, options, stack.info));
    }
    say(`${name} is locked: ${count(result.keysRemoved, 'key')} revoked.`);
  }
  await file.save(text);
  say(`${name} is out of ${file.path}. It stays in the deployed policy until this deploy succeeds.`);
  await carryOut(plan, options);
  const kept = account.secret ? ` Its secret ${account.secret} is kept.` : '';
  const reason = `It has left the policy. Its keys were ${keys === 'revoke' ? 'revoked' : 'left as they were, and nothing guards them now'}.${kept}`;
  const cause = { action: 'remove', incident: await localIncident(stack, 'remove', options.reason) } as const;
  return finishLocally(
    stack,
    run,
    makeEntry(run, cause, {
      account: name,
      outcome: 'removed',
      keys: keys === 'revoke' ? 'revoked' : 'left',
      reason,
    }),
    options,
  );
}
