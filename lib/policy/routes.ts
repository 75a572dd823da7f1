import type { Trigger } from './policy.ts';

/** Where a trigger's events arise, if its ARN says. */
function originOf({ alarm, securityHubAction }: Trigger): { region: string; owner: string } | undefined {
  const [, region, owner] = /^arn:[^:]+:[^:]+:([^:]+):([^:]+):/.exec(alarm ?? securityHubAction ?? '') ?? [];
  return region && owner ? { region, owner } : undefined;
}

/** What a trigger needs, beside the stack, before it can fire. `region` is the stack's, where that is known. */
export function missingRoute(trigger: Trigger, region: string | undefined): string | undefined {
  const origin = originOf(trigger)?.region;
  if (origin && origin !== region) {
    const unless = region ? `and the stack in ${region}, so` : 'so unless the stack is too,';
    const rule = trigger.eventBridge ? '' : ', and eventBridge: true';
    return `is in ${origin}, ${unless} it needs a rule there that forwards its events${rule}. See "Other regions and accounts" in docs/event-routes.md`;
  }
  return trigger.eventBridge || trigger.alarm || trigger.alert
    ? undefined
    : 'has eventBridge: false, so it needs a rule of your own. See "Your own EventBridge rule" in docs/event-routes.md';
}
