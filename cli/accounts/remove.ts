import { Option } from '@commander-js/extra-typings';
import { warningsOnLeaving } from '../../lib/accounts/removal.rules.ts';
import { revokeToRemove } from '../../lib/accounts/revoke-to-remove.ts';
import type { Incident } from '../../lib/ledger/incident.ts';
import type { Result } from '../../lib/ledger/report.ts';
import type { Row } from '../../lib/ledger/row-schema.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { findAccount, policyWithout } from '../../lib/policy/policy.ts';
import { Problem } from '../../lib/util/problem.ts';
import { count, listNames } from '../../lib/util/text.ts';
import { SECOND } from '../../lib/util/time.ts';
import { tolerate } from '../../lib/util/tolerate.ts';
import { lockSelection } from '../incident/lock.ts';
import { askChoice, canAsk } from '../shared/ask.ts';
import { defineCommand, defineFlags, type OptionsOf } from '../shared/command.ts';
import { DeployedStack } from '../shared/deployed-stack.ts';
import { REASON, YES } from '../shared/flags.ts';
import { localIncident } from '../shared/local-run.ts';
import { printReport } from '../shared/print-report.ts';
import { EXIT, say, terminalLog } from '../shared/terminal.ts';
import { carryOut, reportLeaving } from './deploy/deploy-policy.ts';
import { confirmDeploy, planDeploy, type DeployPlan } from './deploy/plan.ts';
import { refuseIfRedeployed, refuseOpenIncident } from './deploy/refusals.ts';
import { showPlan } from './deploy/show-plan.ts';
import { openStack } from './deploy/stack-view.ts';
import { textWithout } from './fleet/cut-accounts.ts';
import { PolicyFile } from './fleet/policy-file.ts';
import { membersThatLeft, removeMembersThroughStack } from './fleet/remove-members.ts';

const flags = defineFlags((command) =>
  command
    .argument('<accounts...>', 'one account of the policy, or members of open groups')
    .addOption(
      new Option('--keys <fate>', 'what becomes of its keys; asked if left out').choices([
        'revoke',
        'leave',
      ] as const),
    )
    .addOption(REASON)
    .addOption(YES),
);
type RemoveOptions = OptionsOf<typeof flags>;

function askAboutKeys(name: string): Promise<'revoke' | 'leave'> {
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

/** What was told of its leaving, by this command or by a sweep that saw it first. */
async function newsOfLeaving(
  plan: DeployPlan,
  left: Row,
  incident: Incident,
  options: RemoveOptions,
): Promise<Result[]> {
  const results = await reportLeaving(plan, options, incident);
  if (results.length > 0) return results;

  const { table } = plan;
  const { outbox, removedAt = Infinity } = await table.read(left.id);
  const entry = [...outbox, ...(await table.history(left.id, 5))].find(
    ({ at, result }) => result.outcome === 'removed' && at >= removedAt - SECOND,
  );
  return entry ? [entry.result] : [];
}

/** Taken out of the policy, it would go on as that member. */
function refuseIfMember({ policy }: DeployPlan, name: string): void {
  const { member } = findAccount(policy, name) ?? {};
  if (!member) return;

  throw new Problem(
    'bad-usage',
    `Nothing was done: ${name} is in the policy, and stored as a member of ${member.group} too.`,
    `Finish that with \`noon-lockdown move ${name} --to ${member.group}\`, and then remove it.`,
  );
}

async function removeListed(stack: DeployedStack, name: string, options: RemoveOptions): Promise<number> {
  const file = await PolicyFile.open(policyPath());
  stack.refuseOtherFormat();
  const text = textWithout(file, [name]);
  const plan = await planDeploy(parsePolicy(text).policy, options, {
    command: 'remove',
    apply: (deployed) => policyWithout(deployed, [name]),
  });
  refuseIfMember(plan, name);
  showPlan(plan);
  const warnings = options.keys === 'revoke' ? [] : warningsOnLeaving(await stack.ledger.read(name));
  for (const warning of warnings) say(`If you leave its keys: ${warning}`);
  const keys = options.keys ?? (await askAboutKeys(name));
  if (keys === 'leave') await refuseOpenIncident(plan);
  await confirmDeploy(
    plan,
    options,
    keys === 'revoke'
      ? `This also revokes EVERY key of ${name}, which cannot be undone.`
      : `The keys of ${name} stay as they are.`,
  );

  if (keys === 'revoke') {
    await refuseIfRedeployed(openStack(plan.aws, plan.stage), plan.view.template);
    const reason = options.reason ?? 'It is being removed from the policy';
    const { report, keysRemoved } = await revokeToRemove(
      { ledger: stack.ledger, clock: plan.clock, log: terminalLog },
      name,
      () => lockSelection(stack, [{ name }], { yes: true, reason }),
    );
    if (keysRemoved === undefined) {
      say(`${name} stays in the policy, since its keys are not known to be gone.`);
      return Math.max(EXIT.notWell, await printReport('lockdown', report, options, stack));
    }
    say(`${name} is locked: ${count(keysRemoved, 'key')} revoked.`);
  }
  await file.save(text);
  say(`${name} is out of ${file.path}. It stays in the deployed policy until this deploy succeeds.`);
  const incident = await localIncident(stack, 'remove', options.reason);
  const left = await stack.ledger.read(name);
  await carryOut(plan, options);

  const told = await tolerate(
    terminalLog,
    'record that it has left',
    newsOfLeaving(plan, left, incident, options),
  );
  const reason = 'It has left the policy. The next sweep records that, and says what became of its keys.';
  const results: Result[] = told?.length ? told : [{ account: name, outcome: 'continued', reason }];
  const code = await printReport('remove', { id: incident.id, results }, options, stack);
  const isLeft = results.some((result) => 'keys' in result && result.keys === 'left');
  return keys === 'revoke' && isLeft ? EXIT.notWell : code;
}

async function remove(given: string[], options: RemoveOptions): Promise<number> {
  const stack = await DeployedStack.open(options, given);
  const gone = await membersThatLeft(stack, given);
  const accounts = await stack.select({ accounts: given.filter((name) => !gone.includes(name)) });
  const names = [...accounts.map(({ name }) => name), ...gone];

  const listed = accounts.find(({ member }) => !member);
  if (!listed)
    return removeMembersThroughStack(
      stack,
      names,
      options.keys ?? (await askAboutKeys(listNames(names))),
      options,
    );
  if (names.length === 1) return removeListed(stack, listed.name, options);

  const message = `Nothing was done: ${listed.name} is an account of the policy, and each of those takes a deploy.`;
  throw new Problem('bad-usage', message, 'Remove it with a command of its own.');
}

export const command = defineCommand({
  summary: 'stop guarding an account',
  flags,
  examples: ['remove shop', 'remove shop --keys revoke --reason "contract ended" --yes'],
  run: remove,
});
