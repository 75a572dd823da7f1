import { describeAlarms, type AlarmWiring } from '../../../lib/aws/alarms.ts';
import { homeOf, placeOf, resourceName } from '../../../lib/aws/stack-names.ts';
import { fits, parseAlarmArn, selectNames, type Trigger } from '../../../lib/policy/policy.ts';
import { chunks, groupBy } from '../../../lib/util/lists.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import { runCheck, type CheckResult } from './check.ts';
import { checkForwarding } from './routes.ts';

type Flaw = [detail: string, cure: string];

interface AlarmTrigger {
  trigger: Trigger;
  pattern: string;
  region: string;
  owner: string;
}

function unwired(alarm: AlarmWiring, trigger: Trigger, { info }: DeployedStack): Flaw | undefined {
  const byRule = trigger.eventBridge ? " Only the stack's EventBridge rule would still deliver it." : '';
  const functionSuffix = `:function:${resourceName(info.stage, 'lockdown')}`;
  if (!alarm.actions.some((action) => action === info.triggerTopicArn || action.endsWith(functionSuffix)))
    return [
      `The kill switch is not among its actions.${byRule}`,
      `Add ${info.triggerTopicArn} to its alarm actions.`,
    ];
  return alarm.actionsEnabled
    ? undefined
    : [`Its actions are disabled.${byRule}`, 'Enable them with `aws cloudwatch enable-alarm-actions`.'];
}

function namesNoAccount(alarm: AlarmWiring, { accountFrom }: Trigger, listed: Set<string>): Flaw | undefined {
  if (!accountFrom || !alarm.dimensions) return undefined;
  const [named, ...more] = new Set(
    alarm.dimensions.flatMap(({ name, value }) => (name === accountFrom ? value : [])),
  );
  if (named !== undefined && more.length === 0 && listed.has(named)) return undefined;
  return [
    `Its dimension "${accountFrom}" does not name one of its trigger's accounts, so it would lock none.`,
    'Correct the dimension, or give the alarm a trigger without accountFrom.',
  ];
}

function misfires({ state, isMissingDataBreaching }: AlarmWiring): Flaw | undefined {
  if (isMissingDataBreaching)
    return [
      'It treats missing data as breaching, so an application that is merely down gets its keys revoked.',
      'Put the alarm again with `--treat-missing-data notBreaching`.',
    ];
  return state === 'ALARM'
    ? ['It is red already, so it will not fire again.', 'Deal with its cause, and wait until it is green.']
    : undefined;
}

async function fetchAlarms(
  { aws }: DeployedStack,
  region: string,
  patterns: string[],
): Promise<AlarmWiring[]> {
  const { exact = [], prefixed = [] } = Object.fromEntries(
    groupBy([...new Set(patterns)], (pattern) => (pattern.endsWith('*') ? 'prefixed' : 'exact')),
  );
  const queries = [
    ...chunks(exact, 100).map((AlarmNames) => ({ AlarmNames })),
    ...prefixed.map((pattern) => ({ AlarmNamePrefix: pattern.slice(0, -1) })),
  ];
  const alarms: AlarmWiring[] = [];
  for (const query of queries) alarms.push(...(await describeAlarms({ ...aws, region }, query)));
  return [...new Map(alarms.map((alarm) => [alarm.name, alarm])).values()];
}

/** Only a warning: a composite alarm may use such a part to hold itself back. */
async function checkParts(
  stack: DeployedStack,
  region: string,
  composite: AlarmWiring,
): Promise<CheckResult[]> {
  const parts = new Map([[composite.name, composite]]);
  for (let names = composite.parts; names.length > 0;) {
    const found = await fetchAlarms(stack, region, names);
    for (const part of found) parts.set(part.name, part);
    names = found.flatMap((part) => part.parts).filter((name) => !parts.has(name));
  }
  return [...parts.values()]
    .filter((part) => part !== composite && part.isMissingDataBreaching)
    .map(({ name }) => ({
      check: `alarm ${composite.name}`,
      status: 'warning',
      detail: `Its part ${name} treats missing data as breaching.`,
      cure: 'Make sure that an application which is merely down cannot fire it.',
    }));
}

async function checkRegion(
  stack: DeployedStack,
  region: string,
  guards: AlarmTrigger[],
): Promise<CheckResult[]> {
  const alarms = await fetchAlarms(
    stack,
    region,
    guards.map(({ pattern }) => pattern),
  );
  const isLocal = homeOf(stack.info).startsWith(`${region}:`);
  const findings: CheckResult[] = [];
  for (const { trigger, pattern } of guards) {
    const matching = alarms.filter(({ name }) => fits(pattern, name));
    if (matching[0] && !isLocal)
      findings.push(
        ...(await checkForwarding(
          stack,
          trigger,
          region,
          matching.map(({ name }) => name),
        )),
      );
    if (matching.length === 0) {
      const cure = 'Create it (`noon-lockdown manual triggers`), or correct its name in the policy.';
      findings.push({
        check: `alarm ${pattern}`,
        status: 'failed',
        detail: `There is no such alarm in ${region}.`,
        cure,
      });
    }
    const listed = new Set(selectNames(stack.policy, trigger));
    for (const alarm of matching) {
      const check = `alarm ${alarm.name}`;
      const [detail, cure] =
        (isLocal ? unwired(alarm, trigger, stack) : undefined) ??
        namesNoAccount(alarm, trigger, listed) ??
        misfires(alarm) ??
        [];
      const well = isLocal ? `Wired, enabled, and ${alarm.state}.` : `In ${region}, and ${alarm.state}.`;
      findings.push(
        detail ? { check, status: 'failed', detail, cure } : { check, status: 'ok', detail: well },
        ...(await checkParts(stack, region, alarm)),
      );
    }
  }
  return findings;
}

function inAnotherAccount({ pattern, region, owner }: AlarmTrigger, homeRegion: string): CheckResult {
  return {
    check: `alarm ${pattern}`,
    status: 'warning',
    detail: `It is in the AWS account ${owner}, and was not checked.`,
    cure:
      region === homeRegion
        ? 'See to it there that the trigger topic is among its actions.'
        : `From ${region} it needs a forwarding rule there, and this account's permission (\`noon-lockdown manual triggers\`).`,
  };
}

export async function checkAlarms(stack: DeployedStack): Promise<CheckResult[]> {
  const { region, awsAccount: owner } = placeOf(stack.info);
  const guards = stack.policy.triggers.flatMap((trigger): AlarmTrigger[] => {
    if (!trigger.alarm) return [];
    const { name: pattern, ...origin } = parseAlarmArn(trigger.alarm) ?? {
      name: trigger.alarm,
      region,
      owner,
    };
    return [{ trigger, pattern, ...origin }];
  });
  const byRegion = groupBy(
    guards.filter((guard) => guard.owner === owner),
    (guard) => guard.region,
  );
  const checked = [...byRegion].map(([where, there]) =>
    runCheck('alarms', () => checkRegion(stack, where, there)),
  );
  return [
    ...(await Promise.all(checked)).flat(),
    ...guards.filter((guard) => guard.owner !== owner).map((guard) => inAnotherAccount(guard, region)),
  ];
}
