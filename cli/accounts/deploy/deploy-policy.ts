import { noteWarnedEnds, recordLeaving } from '../../../lib/accounts/change-policy.ts';
import { callerIdentity } from '../../../lib/aws/caller.ts';
import { makeIncident, type Incident } from '../../../lib/ledger/incident.ts';
import type { Result } from '../../../lib/ledger/report.ts';
import { loadPolicy } from '../../../lib/policy/load.ts';
import type { Problem } from '../../../lib/util/problem.ts';
import { tolerate } from '../../../lib/util/tolerate.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { DeployedStack } from '../../shared/deployed-stack.ts';
import { incidentId } from '../../shared/flags.ts';
import { tellLocally } from '../../shared/local-run.ts';
import { isPolicyOf, rememberRegion } from '../../shared/region.ts';
import { say, terminalLog } from '../../shared/terminal.ts';
import { refusePlaceholder } from './offline.ts';
import { requireRegion } from './place.ts';
import { areEndsHeld, confirmDeploy, planDeploy, type DeployOptions, type DeployPlan } from './plan.ts';
import {
  findUnnamedDrop,
  membersAtStake,
  refuseIfRedeployed,
  refuseOpenIncident,
  whyWait,
} from './refusals.ts';
import { showPlan } from './show-plan.ts';
import { planStack } from './stack-plan.ts';
import { repairOf, repairStack } from './stack-repair.ts';
import { openStack, viewOf } from './stack-view.ts';
import { updateStack } from './update-stack.ts';

/** Leaves a stack that can be updated, or none, and gives the plan for what it has become. */
async function repaired(plan: DeployPlan, { profile }: GlobalOptions): Promise<DeployPlan> {
  const { aws, stage, region, view, policy } = plan;
  const stack = openStack(aws, stage);
  await refuseIfRedeployed(stack, view.template);
  if (!view.state || !repairOf(view.state)) return plan;
  await repairStack(stack, view.state, { region, profile }, policy.stack.deployRole);
  return { ...plan, ...(await planStack(plan, await viewOf(stack), false)) };
}

/** `lastStep` runs only after the last check, so that it writes no row from a policy that another deploy has replaced. */
export async function carryOut(
  plan: DeployPlan,
  options: GlobalOptions,
  lastStep?: () => Promise<void>,
): Promise<void> {
  await updateStack(await repaired(plan, options), async () => {
    await refuseOpenIncident(plan);
    // A seller may have joined while the question waited.
    await membersAtStake(plan.table, plan.before, plan.policy);
    await lastStep?.();
  });
}

/** Records and tells that accounts have left, unless the sweep has seen that first. */
export async function reportLeaving(
  plan: DeployPlan,
  options: GlobalOptions,
  incident: Incident,
): Promise<Result[]> {
  const run = await (await DeployedStack.open(options)).startLocalRun();
  const entries = (await recordLeaving(run, plan, incident)).flatMap(({ tell }) => tell);
  return entries.length > 0 ? tellLocally(run, entries) : [];
}

/** Shows what changes, asks, and deploys. For `setup`, which makes a stack and changes none, a deployed policy is enough. */
export async function deployPolicy(
  path: string,
  options: DeployOptions,
  { isSetup }: { isSetup?: boolean } = {},
): Promise<DeployPlan & { refusal?: Problem }> {
  const { policy, region, warnings, choices } = await loadPolicy(path, await requireRegion(options));
  if (!isSetup && !options.dryRun) refusePlaceholder(policy);
  const plan = await planDeploy(
    policy,
    options,
    isSetup ? { command: 'setup', apply: (deployed) => deployed } : undefined,
  );
  if (isSetup && plan.isUpToDate) return plan;
  // `setup` ends by saying what would add protection.
  for (const warning of warnings) if (!isSetup || !choices.includes(warning)) say(`Warning: ${warning}`);
  showPlan(plan, options.dryRun);
  const refusal = (await whyWait(plan)) ?? findUnnamedDrop(plan, options.drop);
  if (options.dryRun) {
    if (refusal) say(`Without --dry-run, this would be refused:\n${refusal.message}\n${refusal.cure}`);
    return { ...plan, refusal };
  }
  if (refusal) throw refusal;
  await confirmDeploy(plan, options);
  await carryOut(plan, options);

  if (plan.leaving.length > 0) {
    const requestedBy = await callerIdentity(plan.aws);
    const incident = makeIncident({ id: incidentId(), source: 'A deploy', requestedBy });
    await tolerate(
      terminalLog,
      'record who has left; the next sweep does that',
      reportLeaving(plan, options, incident),
    );
  }
  if (!areEndsHeld(plan, policy, options))
    await tolerate(
      terminalLog,
      'note that you were warned of the ends, so the sweep may hold them',
      noteWarnedEnds(plan, plan.ending),
    );
  // A policy that names no region may be deployed to several.
  if (region === plan.region && isPolicyOf(options)) await rememberRegion({ ...options, region });
  return plan;
}
