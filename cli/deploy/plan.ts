import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { CloudStack, type StackState } from '../../lib/aws/cloud-stack.ts';
import { DynamoLedger } from '../../lib/aws/ledger.ts';
import { systemClock } from '../../lib/core/clock.ts';
import { Problem } from '../../lib/core/problem.ts';
import {
  DEFAULT_STAGE,
  describePlace,
  resourceName,
  stackName,
  type StackPlace,
} from '../../lib/core/stack-names.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { comparePolicies, lastMoment, type Change, type Comparison } from '../../lib/policy/changes.ts';
import { policyPath } from '../../lib/policy/path.ts';
import { findPlaceholder, namesExample } from '../../lib/policy/placeholders.ts';
import type { Account, Policy } from '../../lib/policy/policy.ts';
import { unseenInOtherAccounts } from '../../lib/policy/unseen-reads.ts';
import {
  findNameReuse,
  findSecondName,
  type PolicyChange,
} from '../../lib/workflows/accounts/change-policy.ts';
import { AccountLedger } from '../../lib/workflows/ledger/account-ledger.ts';
import { stackResources } from '../../stack/resources.ts';
import type { GlobalOptions } from '../command.ts';
import { isPolicyOf, regionInPolicy } from '../region.ts';
import { confirm, say, terminalLog } from '../terminal.ts';
import { describeVersions, isNewerThanCommand, VERSION } from '../version.ts';
import { companyRuleDangers } from './company-rules.ts';
import { readDeployed } from './deployed-policy.ts';
import { describeKeptTable, findKeptTable, type KeptTable } from './kept-table.ts';
import { findPlace } from './place.ts';
import { refuseOtherChanges, refuseSharedSecrets, sharedWithProduction } from './refusals.ts';
import { ignoredVariables } from './serverless-environment.ts';
import type { StackDefinition } from './serverless.ts';
import { describeRepair, refuseIfBeyondRepair, repairOf, settled } from './stack-repair.ts';

export interface DeployOptions extends GlobalOptions {
  yes?: boolean;
  dryRun?: boolean;
  downgrade?: boolean;
  drop?: string[];
}

export interface DeployPlan extends StackDefinition, Comparison, PolicyChange, StackPlace {
  isFirst: boolean;
  /** Undefined if there is no stack. */
  state?: StackState;
  deployedVersion?: string;
  isOwnChange: boolean;
  /** The accounts that would leave with keys that may be live. */
  dropped: string[];
  aws: AwsSettings;
  kept?: KeptTable;
}

const SIGNS = { added: '+', removed: '-', renamed: '>', changed: '~' };
const MAX_SHOWN = 40;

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
  return ending.map(
    ({ name, revokeAt = 0 }) =>
      `The revokeAfter of ${name} is already past (${lastMoment(revokeAt)}), so the next sweep locks it.`,
  );
}

/** For a command other than `deploy`, which may change only so much. */
interface OwnChange {
  command: string;
  /** Makes that change to the deployed policy. */
  apply(deployed: Policy): Policy;
}

export async function planDeploy(
  policy: Policy,
  options: DeployOptions,
  own?: OwnChange,
): Promise<DeployPlan> {
  const { stage } = options;
  const { aws, region, awsAccount } = await findPlace(options);
  const stack = new CloudStack(aws, stackName(stage));
  const found = await tolerate(terminalLog, 'see what state the stack is in', stack.state());
  // What is deployed is not known until CloudFormation has finished.
  const state = options.dryRun ? found : await settled(stack, found);
  refuseIfBeyondRepair(stack, state);
  const { policy: before, version: deployedVersion } = (await readDeployed(options, aws)) ?? {};
  if (own && before) refuseOtherChanges(own.apply(before), policy, own.command);
  const comparison = comparePolicies(before, policy, Date.now());
  const isSame = before !== undefined && comparison.changes.length === 0;
  if (!isSame) refusePlaceholder(policy);
  const shared = before ? undefined : await sharedWithProduction(policy, options, aws);
  if (shared) refuseSharedSecrets(shared.secrets);
  const resources = stackResources(policy, stage, (warning) => say(`Warning: ${warning}`));
  const kept = await findKeptTable(stage, aws);
  const table = new DynamoLedger(resourceName(stage, 'ledger'), aws);
  const change = { ...comparison, table, clock: systemClock, log: terminalLog, before, policy };
  const secondName =
    before && (await tolerate(terminalLog, 'look for an account with two names', findSecondName(change)));
  const problem = findNameReuse(change) ?? secondName;
  if (problem) throw problem;
  const inBoth = shared?.accounts ?? [];
  const dropped = await withLiveKeys(change, own ? [] : comparison.leaving);
  const dangers = [
    ...(isNewerThanCommand(deployedVersion)
      ? [
          `This DOWNGRADES the stack from ${deployedVersion} to ${VERSION}, which lacks its fixes and may not know all of its settings.`,
        ]
      : []),
    ...(await otherRegion(options, region)),
    ...ignoredVariables(stage),
    ...comparison.dangers,
    ...endingDangers(comparison, policy, options),
    ...unseenInOtherAccounts(policy, awsAccount),
    ...companyRuleDangers(repairOf(state) === 'delete' ? undefined : state, before, policy),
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
    dangers,
    dropped,
    resources,
    stage,
    region,
    awsAccount,
    aws,
    state,
    kept,
    isFirst: !before,
    deployedVersion,
    isOwnChange: own !== undefined,
  };
}

export function refusePlaceholder(policy: Policy): void {
  const placeholder = findPlaceholder(policy);
  if (!placeholder) return;
  const cure = namesExample(policy)
    ? 'Write your own policy with `noon-lockdown setup --key-file FILE`.'
    : `Put the real one in its place: in ${policyPath()} if it is there, or else in the flag or file that you gave.`;
  throw new Problem('bad-policy', `Nothing was deployed: ${placeholder}.`, cure);
}

/** The dangers come last, where they cannot scroll away. */
export function showPlan(plan: DeployPlan, isWhole = false): void {
  const { stage, isFirst, changes, dangers, kept, deployedVersion } = plan;
  const line = ({ kind, subject, detail }: Change): string =>
    `  ${SIGNS[kind]} ${subject}${detail ? `: ${detail}` : ''}`;
  const shown = isWhole
    ? changes
    : changes.toSorted((a, b) => Number(a.kind === 'added') - Number(b.kind === 'added')).slice(0, MAX_SHOWN);
  say(`This ${isFirst ? 'creates' : 'updates'} the stack ${stackName(stage)} in ${describePlace(plan)}.`);
  say(describeVersions(deployedVersion));
  say(
    changes.length === 0
      ? "The policy is the deployed one. Only this release's code can differ."
      : shown.map(line).join('\n'),
  );
  if (shown.length < changes.length)
    say(
      `  and ${count(changes.length - shown.length, 'more change')}; \`noon-lockdown deploy --dry-run\` lists them all`,
    );
  const repair = describeRepair(plan.state);
  if (repair) say(repair);
  if (kept) say(describeKeptTable(kept));
  for (const danger of dangers) say(`WARNING: ${danger}`);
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

/** True of a stack that has the plan's policy, and that no failure has left unfinished. */
export const isUpToDate = ({ isFirst, changes, state }: DeployPlan): boolean =>
  !isFirst && changes.length === 0 && !repairOf(state);
