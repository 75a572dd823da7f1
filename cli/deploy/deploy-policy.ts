import { callerIdentity } from '../../lib/aws/caller.ts';
import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { DynamoLedger } from '../../lib/aws/ledger.ts';
import { regionOf } from '../../lib/aws/stack.ts';
import { systemClock } from '../../lib/core/clock.ts';
import { makeIncident, type Incident } from '../../lib/core/incident.ts';
import { Problem } from '../../lib/core/problem.ts';
import type { Result } from '../../lib/core/report.ts';
import { DEFAULT_STAGE, resourceName, stackName } from '../../lib/core/stack-names.ts';
import { count, listNames } from '../../lib/core/text.ts';
import { tolerate } from '../../lib/core/tolerate.ts';
import { comparePolicies, type Change, type Comparison } from '../../lib/policy/changes.ts';
import { loadPolicy, policyPath } from '../../lib/policy/load.ts';
import { findPlaceholder, namesExample } from '../../lib/policy/placeholders.ts';
import type { Account, Policy } from '../../lib/policy/policy.ts';
import {
  findNameReuse,
  findSecondName,
  finishChange,
  prepareChange,
  type PolicyChange,
} from '../../lib/workflows/accounts/change-policy.ts';
import { AccountLedger } from '../../lib/workflows/ledger/account-ledger.ts';
import { stackResources } from '../../stack/resources.ts';
import { personsSettings } from '../aws-settings.ts';
import type { GlobalOptions } from '../command.ts';
import { DeployedStack } from '../deployed-stack.ts';
import { incidentId } from '../flags.ts';
import { tellLocally } from '../local-run.ts';
import { confirm, say, terminalLog } from '../terminal.ts';
import { describeVersions, isNewerThanCommand, VERSION } from '../version.ts';
import { readDeployed } from './deployed-policy.ts';
import { bringBack, describeKeptTable, findKeptTable, type KeptTable } from './kept-table.ts';
import {
  refuseIfRedeployed,
  refuseOtherChanges,
  refuseSharedSecrets,
  sharedWithProduction,
} from './refusals.ts';
import { checkStage, runServerless, type StackDefinition } from './serverless.ts';

export interface DeployOptions extends GlobalOptions {
  yes?: boolean;
  dryRun?: boolean;
  downgrade?: boolean;
}

export interface DeployPlan extends StackDefinition, Comparison, PolicyChange {
  isFirst: boolean;
  deployedVersion?: string;
  isOwnChange: boolean;
  aws: AwsSettings;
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

async function unguarded({ table, before }: PolicyChange, leaving: Account[]): Promise<string[]> {
  if (!before || leaving.length === 0) return [];
  const reading = new AccountLedger(table, before).readMany(leaving.map(({ name }) => name));
  const rows = await tolerate(terminalLog, 'see which accounts are locked', reading);
  const names = leaving.map(({ name }) => name).filter((name) => rows?.get(name)?.status !== 'locked');
  return names.length === 0
    ? []
    : [
        `${listNames(names)} would leave the policy with keys that may be live, and nothing could lock them. \`noon-lockdown remove\` can revoke them first.`,
      ];
}

/** For a command other than `deploy`, which may change only so much. */
interface OwnChange {
  command: string;
  /** Makes that change to the deployed policy. */
  apply(deployed: Policy): Policy;
}

export async function planDeploy(
  policy: Policy,
  options: GlobalOptions,
  own?: OwnChange,
): Promise<DeployPlan> {
  const { stage } = options;
  const region = await requireRegion(options);
  const aws = personsSettings({ ...options, region });
  const { policy: before, version: deployedVersion } = (await readDeployed(options, aws)) ?? {};
  if (own && before) refuseOtherChanges(own.apply(before), policy, own.command);
  const comparison = comparePolicies(before, policy, Date.now());
  const isSame = before !== undefined && comparison.changes.length === 0;
  const placeholder = isSame ? undefined : findPlaceholder(policy);
  if (placeholder) throw refusal(policy, placeholder);
  const shared = before ? undefined : await sharedWithProduction(policy, options, aws);
  if (own && shared) refuseSharedSecrets(shared.secrets);
  const resources = stackResources(policy, stage, (warning) => say(`Warning: ${warning}`));
  const kept = await findKeptTable(stage, aws);
  const table = new DynamoLedger(resourceName(stage, 'ledger'), aws);
  const change = { ...comparison, table, clock: systemClock, log: terminalLog, before, policy };
  const secondName =
    before && (await tolerate(terminalLog, 'look for an account with two names', findSecondName(change)));
  const problem = findNameReuse(change) ?? secondName;
  if (problem) throw problem;
  const inBoth = [...(shared?.accounts ?? []), ...(shared?.secrets ?? [])];
  const dangers = [
    ...(isNewerThanCommand(deployedVersion)
      ? [
          `This DOWNGRADES the stack from ${deployedVersion} to ${VERSION}, which lacks its fixes and may not know all of its settings.`,
        ]
      : []),
    ...comparison.dangers,
    ...(await unguarded(change, own ? [] : comparison.leaving)),
    ...(inBoth.length > 0
      ? [
          `The stage ${DEFAULT_STAGE} has ${listNames(inBoth)} too. What this stage does there, it does to production.`,
        ]
      : []),
  ];
  return {
    ...change,
    dangers,
    resources,
    stage,
    region,
    aws,
    kept,
    isFirst: !before,
    deployedVersion,
    isOwnChange: own !== undefined,
  };
}

function refusal(policy: Policy, placeholder: string): Problem {
  const cure = namesExample(policy)
    ? 'Write your own policy with `noon-lockdown setup --key-file FILE`.'
    : `Put the real one in its place: in ${policyPath()} if it is there, or else in the flag or file that you gave.`;
  return new Problem('bad-policy', `Nothing was deployed: ${placeholder}.`, cure);
}

/** The dangers come last, where they cannot scroll away. */
export function showPlan(
  { stage, region, isFirst, changes, dangers, kept, deployedVersion }: DeployPlan,
  isWhole = false,
): void {
  const line = ({ kind, subject, detail }: Change): string =>
    `  ${SIGNS[kind]} ${subject}${detail ? `: ${detail}` : ''}`;
  const shown = isWhole
    ? changes
    : changes.toSorted((a, b) => Number(a.kind === 'added') - Number(b.kind === 'added')).slice(0, MAX_SHOWN);
  say(`This ${isFirst ? 'creates' : 'updates'} the stack ${stackName(stage)} in ${region}.`);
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
  if (kept) say(describeKeptTable(kept));
  for (const danger of dangers) say(`WARNING: ${danger}`);
}

/** `--yes` was given for the change that the person expected, so it does not answer for a downgrade. */
export async function confirmDeploy(
  { deployedVersion }: DeployPlan,
  question: string,
  options: DeployOptions,
): Promise<void> {
  if (isNewerThanCommand(deployedVersion) && !options.downgrade) {
    const cure = `Install ${deployedVersion} or later. If you mean to go back, run \`noon-lockdown deploy --downgrade\`.`;
    await confirm(`Downgrade the stack from ${deployedVersion} to ${VERSION}?`, false, cure);
  }
  await confirm(question, options.yes);
}

/** Gives what was told of the accounts that have left. */
export async function carryOut(
  plan: DeployPlan,
  options: GlobalOptions,
  { passed = [], incident }: { passed?: string[]; incident?: Incident } = {},
): Promise<Result[]> {
  const { aws, renames } = plan;
  await refuseIfRedeployed(plan, options, aws);
  if (plan.kept) await bringBack(plan.kept, plan.resources);
  const cause =
    incident ??
    makeIncident({ id: incidentId(), source: 'A deploy', requestedBy: await callerIdentity(aws) });
  const preparing = prepareChange(plan, cause);
  // A pipeline's role may have no right to the ledger, which a plain deploy needs only for a rename.
  const storedNames = await (renames.size > 0 || plan.isOwnChange
    ? preparing
    : tolerate(terminalLog, 'prepare the ledger', preparing));
  if (!(await runServerless(['deploy', ...profileFlags(options), ...passed], plan)))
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
  const { policy, warnings } = await loadPolicy(path, await requireRegion(options));
  const placeholder = isSetup || options.dryRun ? undefined : findPlaceholder(policy);
  if (placeholder) throw refusal(policy, placeholder);
  const plan = await planDeploy(
    policy,
    options,
    isSetup ? { command: 'setup', apply: (deployed) => deployed } : undefined,
  );
  if (isSetup && !plan.isFirst) return plan;
  for (const warning of warnings) say(`Warning: ${warning}`);
  showPlan(plan, options.dryRun);
  if (options.dryRun) return plan;
  await confirmDeploy(plan, 'Deploy?', options);
  await carryOut(plan, options, { passed });
  return plan;
}
