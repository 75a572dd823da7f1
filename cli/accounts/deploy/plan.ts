import { findNameReuse, findSecondName, type PolicyChange } from '../../../lib/accounts/change-policy.ts';
import { CloudStack, isBusy } from '../../../lib/aws/cloud-stack.ts';
import { DEFAULT_STAGE, describePlace, resourceName, type StackPlace } from '../../../lib/aws/stack-names.ts';
import { AccountLedger } from '../../../lib/ledger/account-ledger.ts';
import { DynamoLedger } from '../../../lib/ledger/dynamo-table.ts';
import { comparePolicies, lastMoment, type Comparison } from '../../../lib/policy/changes.ts';
import type { Member } from '../../../lib/policy/member-schema.ts';
import { withMembers } from '../../../lib/policy/members.ts';
import { policyPath } from '../../../lib/policy/path.ts';
import { hasOpenGroupBeyond, type Account, type Policy } from '../../../lib/policy/policy.ts';
import { unseenInOtherAccounts } from '../../../lib/policy/unseen-reads.ts';
import { systemClock } from '../../../lib/util/clock.ts';
import { foldAlike, listNames } from '../../../lib/util/text.ts';
import { logError, tolerate } from '../../../lib/util/tolerate.ts';
import { stackResources } from '../../../stack/resources.ts';
import type { GlobalOptions } from '../../shared/command.ts';
import { isPolicyOf, regionInPolicy } from '../../shared/region.ts';
import { confirm, say, terminalLog } from '../../shared/terminal.ts';
import { isNewerThanCommand, VERSION } from '../../shared/version.ts';
import { companyRuleDangers } from './company-rules.ts';
import { readDeployed } from './deployed-policy.ts';
import { refusePlaceholder } from './offline.ts';
import { findPlace } from './place.ts';
import {
  membersAtStake,
  pipelineRefusal,
  refuseEarlierFormat,
  refuseLosingKept,
  refuseLosingUnrecorded,
  refuseOtherChanges,
  refuseSharedSecrets,
  sharedWithProduction,
} from './refusals.ts';
import { planStack, type StackPlan, type StackTarget } from './stack-plan.ts';
import { refuseIfBeyondRepair, repairOf, settled } from './stack-repair.ts';
import { openStack, viewOf, type StackView } from './stack-view.ts';

export interface DeployOptions extends GlobalOptions {
  yes?: boolean;
  dryRun?: boolean;
  downgrade?: boolean;
  drop?: string[];
}

export interface DeployPlan extends StackTarget, StackPlan, Comparison, PolicyChange, StackPlace {
  isFirst: boolean;
  /** The stack has this policy, and no failure has left it unfinished. */
  isUpToDate: boolean;
  deployedVersion?: string;
  isOwnChange: boolean;
  /** The accounts that would leave with keys that may be live. */
  dropped: string[];
}

async function withLiveKeys({ table, before }: PolicyChange, leaving: Account[]): Promise<string[]> {
  if (!before || leaving.length === 0) return [];
  const reading = new AccountLedger(table, before).readMany(leaving.map(({ name }) => name));
  const rows = await tolerate(terminalLog, 'see which accounts are locked', reading);
  return leaving.map(({ name }) => name).filter((name) => rows?.get(name)?.status !== 'locked');
}

async function otherRegion(options: GlobalOptions, region: string): Promise<string[]> {
  const named = isPolicyOf(options) ? await regionInPolicy() : undefined;
  return named && named !== region
    ? [
        `${policyPath()} names ${named}, but --region or AWS_REGION sends this deploy to ${region}. A stack in ${named} stays as it is.`,
      ]
    : [];
}

/** With --yes nobody need have read a warning, so so many past dates may still be a slip. */
export function areEndsHeld(
  { ending }: Pick<Comparison, 'ending'>,
  { sweep }: Policy,
  { yes }: DeployOptions,
): boolean {
  return yes === true && ending.length > sweep.maxAccessEndsPerRun;
}

function endingDangers(comparison: Comparison, policy: Policy, options: DeployOptions): string[] {
  const { ending } = comparison;
  if (areEndsHeld(comparison, policy, options))
    return [
      `The revokeAfter of ${listNames(ending.map(({ name }) => name))} is already past, and no person is asked. If more than ${policy.sweep.maxAccessEndsPerRun} of them (sweep.maxAccessEndsPerRun) are not locked already, the sweep revokes NONE of them, and pages. Otherwise it locks them.`,
    ];
  return foldAlike(
    ending.map(({ name, revokeAt = 0 }) => ({
      kind: 'ending',
      name,
      text: `The revokeAfter of ${name} is already past (${lastMoment(revokeAt)}), so the next sweep locks it.`,
    })),
  );
}

/** What is deployed is not known until CloudFormation has finished. */
async function settledView(stack: CloudStack, { dryRun }: DeployOptions): Promise<StackView> {
  let view = await viewOf(stack);
  for (; !dryRun && isBusy(view.state?.status); view = await viewOf(stack)) await settled(stack, view.state);
  return view;
}

/** For a command other than `deploy`, which may change only so much. */
interface OwnChange {
  command: string;
  /** Makes that change to the deployed policy. */
  apply(deployed: Policy): Policy;
  /** The listed accounts that it is about to store as members. */
  joining?: Member[];
}

/** The plan's two policies have the members too, so that it shows what changes for them. */
export async function planDeploy(
  listed: Policy,
  options: DeployOptions,
  own?: OwnChange,
): Promise<DeployPlan> {
  const { stage } = options;
  const { aws, region, awsAccount } = await findPlace(options);
  const stack = openStack(aws, stage);
  const [looked] = await Promise.allSettled([settledView(stack, options)]);
  const view = looked.status === 'fulfilled' ? looked.value : undefined;
  refuseIfBeyondRepair(stack, view?.state);
  const { policy: deployed, version: deployedVersion } = (await readDeployed(options, aws)) ?? {};
  if (own && deployed) refuseOtherChanges(own.apply(deployed), listed, own.command);

  const table = new DynamoLedger(resourceName(stage, 'ledger'), aws);
  const members = await membersAtStake(table, deployed, listed);
  if (deployed) await refuseLosingUnrecorded(options, deployed, listed);
  const before = deployed && withMembers(deployed, members);
  const policy = withMembers(withMembers(listed, own?.joining ?? []), members);
  const comparison = comparePolicies(before, policy, Date.now());
  const isSame = before !== undefined && comparison.changes.length === 0;
  if (!isSame) refusePlaceholder(policy);
  const isUpToDate = isSame && !repairOf(view?.state);
  // Whoever only looks, or only stores keys, needs no right to the stack.
  const willDeploy = !options.dryRun && !(own && isUpToDate);
  if (looked.status === 'rejected') {
    if (willDeploy) throw looked.reason;
    logError(terminalLog, 'Could not see what changes in AWS', looked.reason);
  }
  if (willDeploy) refuseEarlierFormat(view?.template, deployedVersion);
  const opensGroup = hasOpenGroupBeyond(policy, before);
  const shared = before && !opensGroup ? undefined : await sharedWithProduction(policy, options, aws);
  if (shared) refuseSharedSecrets(shared.secrets);
  const resources = stackResources(listed, stage, (warning) => say(`Warning: ${warning}`));
  const target = { policy, resources, stage, aws };
  const stackPlan = await planStack(target, view, before !== undefined);
  if (willDeploy && stackPlan.isPipelines) throw pipelineRefusal(stage);
  if (!before && stackPlan.kept) await refuseLosingKept(table, listed);
  const change = { ...comparison, table, clock: systemClock, before, policy };
  const secondName =
    before && (await tolerate(terminalLog, 'look for an account with two names', findSecondName(change)));
  const problem = findNameReuse(change) ?? secondName;
  if (problem) throw problem;
  const inBoth = (!before && shared?.accounts) || [];
  const dropped = await withLiveKeys(change, own ? [] : comparison.leaving);
  const dangers = [
    ...(isNewerThanCommand(deployedVersion)
      ? [
          `This DOWNGRADES the stack from ${deployedVersion} to ${VERSION}, which lacks its fixes and may not know all of its settings.`,
        ]
      : []),
    ...(await otherRegion(options, region)),
    ...comparison.dangers,
    ...endingDangers(comparison, policy, options),
    ...unseenInOtherAccounts(policy, awsAccount),
    ...companyRuleDangers(
      stackPlan.isPipelines || repairOf(view?.state) === 'delete' ? undefined : view?.state,
      before,
      policy,
    ),
    ...(dropped.length > 0
      ? [
          `${listNames(dropped)} would leave the policy with keys that may be live, and nothing could lock them.`,
        ]
      : []),
    ...(inBoth.length > 0
      ? [
          `The stage ${DEFAULT_STAGE} has ${listNames(inBoth)} too. What this stage does there, it does to production.`,
        ]
      : []),
  ];
  return {
    ...change,
    ...target,
    ...stackPlan,
    dangers,
    dropped,
    region,
    awsAccount,
    isFirst: !before,
    isUpToDate,
    deployedVersion,
    isOwnChange: own !== undefined,
  };
}

/** `--yes` was given for the change that the person expected, so it does not answer for a downgrade. */
export async function confirmDeploy(
  plan: DeployPlan,
  options: DeployOptions,
  warning?: string,
): Promise<void> {
  const { deployedVersion } = plan;
  if (isNewerThanCommand(deployedVersion) && !options.downgrade) {
    const cure = `Install ${deployedVersion} or later. If you mean to go back, run \`noon-lockdown deploy --downgrade\`.`;
    await confirm(
      `Downgrade the stack in ${describePlace(plan)} from ${deployedVersion} to ${VERSION}?`,
      false,
      cure,
    );
  }
  await confirm([warning, `Deploy to ${describePlace(plan)}?`].join(' ').trim(), options.yes);
}
