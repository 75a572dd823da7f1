import pMap from 'p-map';
import { matchesPattern, rulesLeadingTo, type EventRule } from '../../../lib/aws/event-rules.ts';
import { placeOf } from '../../../lib/aws/stack-names.ts';
import { traitsOf } from '../../../lib/policy/kinds.ts';
import type { Trigger } from '../../../lib/policy/policy.ts';
import { missingRoute } from '../../../lib/policy/warnings.ts';
import type { DeployedStack } from '../../shared/deployed-stack.ts';
import { runCheck, type CheckResult } from './check.ts';

/** An alarm in another region reaches the stack only through a rule there that forwards it to the stack's bus. */
export function checkForwarding(
  stack: DeployedStack,
  trigger: Trigger,
  region: string,
  alarmNames: string[],
): Promise<CheckResult[]> {
  const [, partition] = stack.info.triggerTopicArn.split(':');
  const { region: homeRegion, awsAccount: account } = placeOf(stack.info);
  const there = { ...stack.aws, region };
  const eventOf = (alarmName: string): object => ({
    id: '00000000-0000-0000-0000-000000000000',
    source: 'aws.cloudwatch',
    'detail-type': 'CloudWatch Alarm State Change',
    account,
    region,
    time: new Date().toISOString().replace(/\.\d+/, ''),
    resources: [`arn:${partition}:cloudwatch:${region}:${account}:alarm:${alarmName}`],
    detail: { alarmName, state: { value: 'ALARM' } },
  });
  const judge = async (alarmName: string, rules: EventRule[]): Promise<CheckResult> => {
    const check = `route ${alarmName}`;
    for (const { name, pattern, isEnabled, hasRole } of rules) {
      if (!isEnabled || !hasRole || !pattern || !(await matchesPattern(there, pattern, eventOf(alarmName))))
        continue;
      if (trigger.eventBridge)
        return { check, status: 'ok', detail: `The rule ${name} forwards it from ${region}.` };
      const detail = 'It is forwarded, but with eventBridge: false the stack has no rule that takes it.';
      return {
        check,
        status: 'failed',
        detail,
        cure: 'Take eventBridge: false out of its trigger, and deploy.',
      };
    }
    const detail = `No enabled rule in ${region} forwards it to ${homeRegion}, so it cannot fire the kill switch.`;
    return {
      check,
      status: 'failed',
      detail,
      cure: 'Deploy the forwarding rule there, as `noon-lockdown manual triggers` shows.',
    };
  };
  const look = async (): Promise<CheckResult[]> => {
    const rules = await rulesLeadingTo(
      there,
      `arn:${partition}:events:${homeRegion}:${account}:event-bus/default`,
    );
    return pMap(alarmNames, (name) => judge(name, rules), { concurrency: 4 });
  };
  return runCheck(`route from ${region}`, look, 'warning');
}

/** The user's own rules into the trigger topic, and the triggers that depend on a route which the stack does not make. */
export async function checkRoutes({ aws, info, policy }: DeployedStack): Promise<CheckResult[]> {
  const rules = await rulesLeadingTo(aws, info.triggerTopicArn);
  const refused = rules
    .filter(({ hasRole }) => !hasRole)
    .map(({ name }): CheckResult => ({
      check: `rule ${name}`,
      status: 'failed',
      detail: 'It targets the trigger topic without a role, so the topic refuses it.',
      cure: "Give its target the stack's output EventBridgeRoleArn as RoleArn (`noon-lockdown manual triggers`).",
    }));
  const { region } = placeOf(info);
  const hasOwnRule = (trigger: Trigger): boolean => {
    const source = traitsOf(trigger)?.eventBridgeSource;
    return rules.some(
      ({ isEnabled, hasRole, pattern }) => isEnabled && hasRole && source && pattern?.includes(source),
    );
  };
  const unrouted = policy.triggers.flatMap((trigger, index): CheckResult[] => {
    const missing =
      trigger.alarm || (!trigger.eventBridge && hasOwnRule(trigger))
        ? undefined
        : missingRoute(trigger, region);
    return missing ? [{ check: `trigger ${index + 1}`, status: 'warning', detail: `It ${missing}.` }] : [];
  });
  return [...refused, ...unrouted];
}
