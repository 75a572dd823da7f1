import { DynamoLedger } from '../../lib/aws/ledger.ts';
import { personsSettings } from '../../lib/aws/person.ts';
import { regionOf } from '../../lib/aws/stack.ts';
import { Problem } from '../../lib/core/problem.ts';
import { resourceName, stackName } from '../../lib/core/stack-names.ts';
import type { Ledger } from '../../lib/core/stores.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { comparePolicies, type Change, type Comparison } from '../../lib/policy/changes.ts';
import { loadPolicy, policyPath } from '../../lib/policy/load.ts';
import { findPlaceholder, namesExample } from '../../lib/policy/placeholders.ts';
import type { Account, Policy } from '../../lib/policy/policy.ts';
import { finishRenames, noteRenames } from '../../lib/workflows/renames.ts';
import { stackResources } from '../../stack/resources.ts';
import { confirm, say, terminalLog, type GlobalOptions } from '../terminal.ts';
import { deployedPolicy } from './deployed-policy.ts';
import { bringBack, describeKeptTable, findKeptTable, type KeptTable } from './kept-table.ts';
import { checkStage, runServerless, type Blueprint } from './serverless.ts';

export interface DeployOptions extends GlobalOptions {
  yes?: boolean;
  dryRun?: boolean;
}

export interface Plan extends Blueprint, Comparison {
  isFirst: boolean;
  ledger: Ledger;
  kept?: KeptTable;
}

const SIGNS = { added: '+', removed: '-', renamed: '>', changed: '~' };
const MAX_SHOWN = 40;

/** Serverless would fall back to us-east-1, where the alarms may not be. */
export async function requireRegion(options: GlobalOptions): Promise<string> {
  checkStage(options.stage);
  const region = await regionOf(personsSettings(options));
  if (region) return region;
  throw new Problem('bad-usage', 'Nothing was done: no region is set.', 'Set AWS_REGION, or give --region.');
}

export const profileFlags = ({ profile }: GlobalOptions): string[] =>
  profile ? ['--aws-profile', profile] : [];

async function unguarded(ledger: Ledger, leaving: Account[]): Promise<string[]> {
  const rows = await tolerate(
    terminalLog,
    'see which accounts are locked',
    ledger.readMany(leaving.map(({ name }) => name)),
  );
  const names = leaving.map(({ name }) => name).filter((name) => rows?.get(name)?.status !== 'locked');
  return names.length === 0
    ? []
    : [
        `${listNames(names)} would leave the policy with keys that may be live, and nothing could lock them. \`noon-lockdown remove\` can revoke them first.`,
      ];
}

/** `settled` names an account whose keys the person has already decided about. */
export async function planDeploy(policy: Policy, options: GlobalOptions, settled?: string): Promise<Plan> {
  const { stage } = options;
  const region = await requireRegion(options);
  const aws = personsSettings({ ...options, region });
  const before = await deployedPolicy(options, aws);
  const comparison = comparePolicies(before, policy, Date.now());
  const isSame = before !== undefined && comparison.changes.length === 0;
  const placeholder = isSame ? undefined : findPlaceholder(policy);
  if (placeholder) throw refusal(policy, placeholder);
  const resources = stackResources(policy, stage, (warning) => say(`Warning: ${warning}`));
  const kept = await findKeptTable(stage, aws);
  const ledger = new DynamoLedger(resourceName(stage, 'ledger'), aws);
  const dangers = [
    ...comparison.dangers,
    ...(await unguarded(
      ledger,
      comparison.leaving.filter(({ name }) => name !== settled),
    )),
  ];
  return { ...comparison, dangers, policy, resources, stage, region, ledger, kept, isFirst: !before };
}

function refusal(policy: Policy, placeholder: string): Problem {
  const cure = namesExample(policy)
    ? 'Write your own policy with `noon-lockdown setup --key-file FILE`.'
    : `Put the real one in its place: in ${policyPath()} if it is there, or else in the flag or file that you gave.`;
  return new Problem('bad-policy', `Nothing was deployed: ${placeholder}.`, cure);
}

/** The dangers come last, where they cannot scroll away. */
export function showPlan({ stage, region, isFirst, changes, dangers, kept }: Plan, isWhole = false): void {
  const line = ({ kind, subject, detail }: Change): string =>
    `  ${SIGNS[kind]} ${subject}${detail ? `: ${detail}` : ''}`;
  const shown = isWhole
    ? changes
    : changes.toSorted((a, b) => Number(a.kind === 'added') - Number(b.kind === 'added')).slice(0, MAX_SHOWN);
  say(`This ${isFirst ? 'creates' : 'updates'} the stack ${stackName(stage)} in ${region}.`);
  say(
    changes.length === 0
      ? "The policy is the deployed one. Only this release's code can differ."
      : shown.map(line).join('\n'),
  );
  if (shown.length < changes.length)
    say(
      `  and ${count(changes.length - shown.length, 'more change')}; \`noon-lockdown deploy --dry-run\` lists them all`,
    );
  if (kept) say(describeKeptTable(kept));
  for (const danger of dangers) say(`WARNING: ${danger}`);
}

export async function carryOut(plan: Plan, options: GlobalOptions, passed: string[] = []): Promise<void> {
  const { ledger, policy, renames } = plan;
  if (plan.kept) await bringBack(plan.kept, plan.resources);
  await noteRenames(ledger, renames, Date.now());
  if (!(await runServerless(['deploy', ...profileFlags(options), ...passed], plan)))
    throw new Problem(
      'deploy-failed',
      'The deploy failed, for the reason above.',
      'Mend that, and run the same command again.',
    );
  const finishing = finishRenames(ledger, policy, Date.now());
  // A pipeline's role may have no right to the ledger, which only a rename needs.
  await (renames.size > 0 ? finishing : tolerate(terminalLog, 'look for an unfinished rename', finishing));
}

/** Shows what changes, asks, and deploys. For the commands that only need the policy in place, `isPolicyEnough` spares a needless deploy. */
export async function deployPolicy(
  path: string,
  options: DeployOptions,
  { passed, isPolicyEnough }: { passed?: string[]; isPolicyEnough?: boolean } = {},
): Promise<Plan> {
  const { policy, warnings } = await loadPolicy(path, await requireRegion(options));
  const placeholder = isPolicyEnough || options.dryRun ? undefined : findPlaceholder(policy);
  if (placeholder) throw refusal(policy, placeholder);
  const plan = await planDeploy(policy, options);
  if (isPolicyEnough && !plan.isFirst && plan.changes.length === 0) return plan;
  for (const warning of warnings) say(`Warning: ${warning}`);
  showPlan(plan, options.dryRun);
  if (options.dryRun) return plan;
  await confirm('Deploy?', options.yes);
  await carryOut(plan, options, passed);
  return plan;
}
