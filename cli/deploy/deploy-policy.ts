import { callerIdentity } from '../../lib/aws/caller.ts';
import { CloudStack } from '../../lib/aws/cloud-stack.ts';
import { makeIncident, type Incident } from '../../lib/core/incident.ts';
import { Problem } from '../../lib/core/problem.ts';
import type { Result } from '../../lib/core/report.ts';
import { stackName } from '../../lib/core/stack-names.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { loadPolicy } from '../../lib/policy/load.ts';
import { finishChange, noteWarnedEnds, prepareChange } from '../../lib/workflows/accounts/change-policy.ts';
import type { GlobalOptions } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { incidentId } from '../flags.ts';
import { tellLocally } from '../local-run.ts';
import { isPolicyOf, rememberRegion } from '../region.ts';
import { say, terminalLog } from '../terminal.ts';
import { bringBack, findKeptTable } from './kept-table.ts';
import { requireRegion } from './place.ts';
import {
  areEndsHeld,
  confirmDeploy,
  isUpToDate,
  planDeploy,
  refusePlaceholder,
  showPlan,
  type DeployOptions,
  type DeployPlan,
} from './plan.ts';
import { findUnnamedDrop, refuseIfRedeployed, refuseOpenIncident, whyWait } from './refusals.ts';
import { runServerless } from './serverless.ts';
import { repairOf, repairStack } from './stack-repair.ts';

/** Leaves a stack that Serverless can work on, or none. */
async function prepareStack(plan: DeployPlan, { profile }: GlobalOptions): Promise<void> {
  const { aws, stage, region, state, policy } = plan;
  const needsRepair = state !== undefined && repairOf(state) !== undefined;
  if (needsRepair)
    await repairStack(
      new CloudStack(aws, stackName(stage)),
      state,
      { region, profile },
      policy.stack.deployRole,
    );
  // A repair may have changed who owns the table.
  const kept = needsRepair || plan.kept ? await findKeptTable(stage, aws) : undefined;
  if (kept) await bringBack(kept, plan.resources, policy.stack);
}

/** Gives what was told of the accounts that have left. */
export async function carryOut(
  plan: DeployPlan,
  options: GlobalOptions,
  { passed = [], incident }: { passed?: string[]; incident?: Incident } = {},
): Promise<Result[]> {
  const { aws, renames } = plan;
  await refuseIfRedeployed(plan, options, aws);
  await prepareStack(plan, options);
  await refuseOpenIncident(plan);
  const cause =
    incident ??
    makeIncident({ id: incidentId(), source: 'A deploy', requestedBy: await callerIdentity(aws) });
  const preparing = prepareChange(plan, cause);
  // A pipeline's role may have no right to the ledger, which a plain deploy needs only for a rename.
  const storedNames = await (renames.size > 0 || plan.isOwnChange
    ? preparing
    : tolerate(terminalLog, 'prepare the ledger', preparing));
  // After a rollback, Serverless would take its own last upload for what is deployed, and skip the deploy.
  if (!(await runServerless(['deploy', '--force', ...passed], plan)))
    throw new Problem(
      'deploy-failed',
      'The deploy failed, for the reason above.',
      'Mend that, and run the same command again.',
    );
  const finish = async (): Promise<Result[]> => {
    const entries = (await finishChange(plan, storedNames ?? [], cause)).flatMap(({ tell }) => tell);
    return entries.length > 0
      ? tellLocally(await (await DeployedStack.open(options)).startLocalRun(), entries)
      : [];
  };
  return (
    (await tolerate(terminalLog, 'bring the ledger up to date; the next sweep does that', finish())) ?? []
  );
}

/** Shows what changes, asks, and deploys. For `setup`, which makes a stack and changes none, a deployed policy is enough. */
export async function deployPolicy(
  path: string,
  options: DeployOptions,
  { passed, isSetup }: { passed?: string[]; isSetup?: boolean } = {},
): Promise<DeployPlan> {
  const { policy, region, warnings, choices } = await loadPolicy(path, await requireRegion(options));
  if (!isSetup && !options.dryRun) refusePlaceholder(policy);
  const plan = await planDeploy(
    policy,
    options,
    isSetup ? { command: 'setup', apply: (deployed) => deployed } : undefined,
  );
  if (isSetup && isUpToDate(plan)) return plan;
  // `setup` ends by saying what would add protection.
  for (const warning of warnings) if (!isSetup || !choices.includes(warning)) say(`Warning: ${warning}`);
  showPlan(plan, options.dryRun);
  const refusal = (await whyWait(plan)) ?? findUnnamedDrop(plan, options.drop);
  if (options.dryRun) {
    if (refusal) say(`Without --dry-run, this would be refused:\n${refusal.message}\n${refusal.cure}`);
    return plan;
  }
  if (refusal) throw refusal;
  await confirmDeploy(plan, options);
  await carryOut(plan, options, { passed });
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
