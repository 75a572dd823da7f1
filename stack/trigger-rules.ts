import { SEVERITIES, sourcesOf, type TriggerSource } from '../lib/policy/kinds.ts';
import type { Policy, Trigger } from '../lib/policy/policy.ts';
import { groupBy, takeBytes } from '../lib/util/lists.ts';
import { Problem } from '../lib/util/problem.ts';
import { localArn, OWN_ACCOUNT, ref, type Resource, type Resources } from './cloudformation.ts';
import { rule } from './deliveries.ts';

// A pattern holds 2,048 characters, a bus 300 rules, and a stack 500 resources.
const NAMES_BUDGET = 1600;
const MAX_RULES = 200;

const matcher = (pattern: string): unknown =>
  pattern.endsWith('*') ? { prefix: pattern.slice(0, -1) } : pattern;

function split(matchers: unknown[]): unknown[][] {
  const parts: unknown[][] = [];
  for (let rest = matchers; rest.length > 0; rest = rest.slice(parts.at(-1)?.length)) {
    const fitting = takeBytes(rest, NAMES_BUDGET);
    parts.push(fitting.length > 0 ? fitting : rest.slice(0, 1));
  }
  return parts;
}

function alarmPatterns(triggers: Trigger[]): object[] {
  const kinds = groupBy(
    triggers.filter(({ alarm }) => alarm),
    ({ alarm, accountFrom }) => `${alarm?.startsWith('arn:')} ${Boolean(accountFrom)}`,
  );
  return [...kinds.values()].flatMap((kind) => {
    const [{ alarm, accountFrom }] = kind;
    const types = [
      'CloudWatch Alarm State Change',
      ...(accountFrom ? ['CloudWatch Alarm Contributor State Change'] : []),
    ];
    const base = { source: ['aws.cloudwatch'], 'detail-type': types };
    const state = { value: ['ALARM'] };
    return split([...new Set(kind.map((trigger) => trigger.alarm ?? ''))].map(matcher)).map((names) =>
      alarm?.startsWith('arn:')
        ? { ...base, resources: names, detail: { state } }
        : {
            ...base,
            account: [OWN_ACCOUNT],
            region: [ref('AWS::Region')],
            detail: { alarmName: names, state },
          },
    );
  });
}

const from = (source: string, type: string, rest: object): object => ({
  source: [source],
  'detail-type': [type],
  ...rest,
});

/** The patterns that one trigger needs. */
const PATTERNS: { [Source in TriggerSource]: (settings: NonNullable<Trigger[Source]>) => object[] } = {
  // Alarms share their rules: see alarmPatterns.
  alarm: () => [],
  // Alertmanager and Grafana publish to the trigger topic.
  alert: () => [],
  // Its rules need another state, and are in secret-read-rules.ts.
  secretRead: () => [],
  guardDuty({ types, minSeverity }) {
    const severity = [{ numeric: ['>=', minSeverity] }];
    return split(types.map(matcher)).map((type) =>
      from('aws.guardduty', 'GuardDuty Finding', { detail: { type, severity } }),
    );
  },
  securityHub({ types, minSeverity }) {
    const Severity = { Label: SEVERITIES.slice(SEVERITIES.indexOf(minSeverity)) };
    return split(types.map(matcher)).map((Types) =>
      from('aws.securityhub', 'Security Hub Findings - Imported', {
        detail: { findings: { Types, Severity } },
      }),
    );
  },
  securityHubAction(action) {
    const resources = [
      action.startsWith('arn:') ? action : localArn('securityhub', `action/custom/${action}`),
    ];
    return [from('aws.securityhub', 'Security Hub Findings - Custom Action', { resources })];
  },
};

function patternsOf<Source extends TriggerSource>(trigger: Trigger, source: Source): object[] {
  const settings = trigger[source];
  return settings ? PATTERNS[source](settings) : [];
}

function ocsfPatterns({ securityHub }: Trigger): object[] {
  if (!securityHub) return [];
  const severity = [...SEVERITIES.slice(SEVERITIES.indexOf(securityHub.minSeverity)), 'FATAL'].map(
    (label) => label.charAt(0) + label.slice(1).toLowerCase(),
  );
  return split(securityHub.types.map(matcher)).map((types) =>
    from('aws.securityhub', 'Findings Imported V2', {
      detail: { findings: { finding_info: { types }, severity } },
    }),
  );
}

/** EventBridge rules that match the policy's triggers and nothing else. */
export function triggerRules(policy: Policy, stage: string): Resources {
  const triggers = policy.triggers.filter(({ eventBridge }) => eventBridge);
  // Rules are numbered, so a new kind goes last: an upgrade then leaves the others as they are.
  const all = [
    ...alarmPatterns(triggers),
    ...triggers.flatMap((trigger) => sourcesOf(trigger).flatMap((source) => patternsOf(trigger, source))),
    ...triggers.flatMap(ocsfPatterns),
  ];
  const patterns = [...new Map(all.map((pattern) => [JSON.stringify(pattern), pattern])).values()];
  if (patterns.length > MAX_RULES) {
    const cure = 'Guard many accounts with one trigger and accountFrom, or set eventBridge: false.';
    throw new Problem(
      'bad-policy',
      `The triggers need ${patterns.length} EventBridge rules; the limit is ${MAX_RULES}.`,
      cure,
    );
  }
  return Object.fromEntries(
    patterns.map((EventPattern, index): [string, Resource] => [
      `TriggerRule${index + 1}`,
      rule(stage, 'lockdown', `trigger-${index + 1}`, { EventPattern }),
    ]),
  );
}
