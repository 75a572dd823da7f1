import { describeAlarms, type AlarmWiring } from '../../lib/aws/wiring.ts';
import { chunks } from '../../lib/core/lists.ts';
import { homeOf, resourceName } from '../../lib/core/stack-names.ts';
import { fits, parseAlarmArn, type Trigger } from '../../lib/policy/policy.ts';
import type { DeployedStack } from '../deployed-stack.ts';
import type { Finding } from './finding.ts';

function judge(alarm: AlarmWiring, trigger: Trigger, { info }: DeployedStack): Finding {
  const check = `alarm ${alarm.name}`;
  const fail = (detail: string, cure: string): Finding => ({ check, status: 'failed', detail, cure });
  const byRule = trigger.eventBridge ? " Only the stack's EventBridge rule would still deliver it." : '';
  const functionSuffix = `:function:${resourceName(info.stage, 'lockdown')}`;
  if (!alarm.actions.some((action) => action === info.triggerTopicArn || action.endsWith(functionSuffix))) {
    return fail(
      `The kill switch is not among its actions.${byRule}`,
      `Add ${info.triggerTopicArn} to its alarm actions.`,
    );
  }
  if (!alarm.actionsEnabled)
    return fail(
      `Its actions are disabled.${byRule}`,
      'Enable them with `aws cloudwatch enable-alarm-actions`.',
    );
  if (alarm.state === 'ALARM')
    return fail(
      'It is red already, so it will not fire again.',
      'Deal with its cause, and wait until it is green.',
    );
  return { check, status: 'ok', detail: `Wired, enabled, and ${alarm.state}.` };
}

async function fetchAlarms({ aws }: DeployedStack, patterns: string[]): Promise<AlarmWiring[]> {
  const queries = [
    ...chunks(
      patterns.filter((pattern) => !pattern.endsWith('*')),
      100,
    ).map((AlarmNames) => ({ AlarmNames })),
    ...patterns
      .filter((pattern) => pattern.endsWith('*'))
      .map((pattern) => ({ AlarmNamePrefix: pattern.slice(0, -1) })),
  ];
  const alarms: AlarmWiring[] = [];
  for (const query of queries) alarms.push(...(await describeAlarms(aws, query)));
  return [...new Map(alarms.map((alarm) => [alarm.name, alarm])).values()];
}

export async function checkAlarms(stack: DeployedStack): Promise<Finding[]> {
  const [region, owner] = homeOf(stack.info).split(':');
  const triggers = stack.policy.triggers.flatMap((trigger) => {
    if (!trigger.alarm) return [];
    const arn = parseAlarmArn(trigger.alarm);
    return {
      trigger,
      pattern: arn?.name ?? trigger.alarm,
      isLocal: !arn || (arn.region === region && arn.owner === owner),
    };
  });
  const alarms = await fetchAlarms(stack, [
    ...new Set(triggers.filter(({ isLocal }) => isLocal).map(({ pattern }) => pattern)),
  ]);
  return triggers.flatMap(({ trigger, pattern, isLocal }): Finding[] => {
    const check = `alarm ${pattern}`;
    if (!isLocal)
      return [
        {
          check,
          status: 'warning',
          detail: 'It is in another account or region, and was not checked.',
          cure: 'Check its actions there.',
        },
      ];
    const matching = alarms.filter(({ name }) => fits(pattern, name));
    if (matching.length > 0) return matching.map((alarm) => judge(alarm, trigger, stack));
    return [
      {
        check,
        status: 'failed',
        detail: `There is no such alarm in ${region}.`,
        cure: 'Create it (docs/setup.md), or correct its name in the policy.',
      },
    ];
  });
}
