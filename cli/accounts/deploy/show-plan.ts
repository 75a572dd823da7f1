import { describePlace, stackName } from '../../../lib/aws/stack-names.ts';
import type { Change } from '../../../lib/policy/changes.ts';
import { count } from '../../../lib/util/text.ts';
import { describeRights } from '../../../stack/compare.ts';
import { say } from '../../shared/terminal.ts';
import { describeVersions } from '../../shared/version.ts';
import { describeKeptTable } from './kept-table.ts';
import type { DeployPlan } from './plan.ts';
import { describeRepair } from './stack-repair.ts';

const SIGNS = { added: '+', removed: '-', renamed: '>', changed: '~' };
const MAX_SHOWN = 40;
const SEE_ALL = '`noon-lockdown deploy --dry-run` lists them all';

function changeLines(changes: Change[], isWhole: boolean): string[] {
  const shown = isWhole
    ? changes
    : changes.toSorted((a, b) => Number(a.kind === 'added') - Number(b.kind === 'added')).slice(0, MAX_SHOWN);
  return [
    ...shown.map(({ kind, subject, detail }) => `  ${SIGNS[kind]} ${subject}${detail ? `: ${detail}` : ''}`),
    ...(shown.length < changes.length
      ? [`  and ${count(changes.length - shown.length, 'more change')}; ${SEE_ALL}`]
      : []),
  ];
}

function awsLines({ inAws, isFirst, isOwnChange }: DeployPlan, isWhole: boolean): string[] {
  if (!inAws) return [];
  const { resources, gained, lost } = inAws;
  if (resources.length === 0) return ['No resource in AWS changes.'];
  // A seller's first sight of the product should not be a hundred lines of IAM.
  if (isFirst && isOwnChange)
    return [`It makes ${count(resources.length, 'resource')} in AWS, and grants them rights; ${SEE_ALL}.`];
  const rights = [
    ...describeRights(gained).map((right) => `  + ${right}`),
    ...describeRights(lost).map((right) => `  - ${right}`),
  ];
  return [
    'In AWS:',
    ...changeLines(resources, isWhole),
    ...(rights.length > 0 ? ['Rights gained (+) and lost (-):', ...rights] : ['No right is gained or lost.']),
  ];
}

/** The dangers come last, where they cannot scroll away. */
export function showPlan(plan: DeployPlan, isWhole = false): void {
  const { stage, isFirst, changes, dangers, kept, deployedVersion, view } = plan;
  const lines = [
    `This ${isFirst ? 'creates' : 'updates'} the stack ${stackName(stage)} in ${describePlace(plan)}.`,
    describeVersions(deployedVersion),
    ...(changes.length === 0 ? ['The policy is the deployed one.'] : changeLines(changes, isWhole)),
    ...awsLines(plan, isWhole),
    describeRepair(view.state),
    kept && describeKeptTable(kept),
    ...dangers.map((danger) => `WARNING: ${danger}`),
  ];
  say(lines.filter(Boolean).join('\n'));
}
