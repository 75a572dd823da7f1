import { AwsFault } from './wire.ts';

export interface StandInRule {
  region: string;
  Name: string;
  State: string;
  EventPattern: object;
  Targets: { Arn: string; RoleArn?: string }[];
}

export type EventsInput = Partial<Record<'TargetArn' | 'Name' | 'Rule' | 'EventPattern' | 'Event', string>>;

interface Matcher {
  prefix?: string;
  exists?: boolean;
  'anything-but'?: unknown[] | { prefix: string[] };
  numeric?: ['>=', number];
}

function matchesValue(wanted: unknown, value: unknown): boolean {
  if (typeof wanted !== 'object' || wanted === null) return wanted === value;
  const { prefix = '', numeric, exists, 'anything-but': excluded } = wanted as Matcher;
  if (exists !== undefined) return exists === (value !== undefined);
  if (Array.isArray(excluded)) return value !== undefined && !excluded.includes(value);
  if (excluded) return typeof value === 'string' && !excluded.prefix.some((start) => value.startsWith(start));
  if (numeric) return typeof value === 'number' && value >= numeric[1];
  return typeof value === 'string' && value.startsWith(prefix);
}

/** As EventBridge matches, for the operators that the stack uses. A list in the event matches by any of its items. */
export function matches(pattern: unknown, event: unknown): boolean {
  if (Array.isArray(event)) return event.some((item) => matches(pattern, item));
  if (Array.isArray(pattern)) return pattern.some((wanted) => matchesValue(wanted, event));
  const fields = (typeof event === 'object' ? (event ?? {}) : {}) as Record<string, unknown>;
  return Object.entries(pattern as object).every(([name, inner]) => matches(inner, fields[name]));
}

/** The calls by which `doctor` looks at the rules of one region's default bus. */
export function answerEvents(rules: StandInRule[], operation: string, input: EventsInput): object {
  if (operation === 'TestEventPattern')
    return { Result: matches(JSON.parse(input.EventPattern ?? ''), JSON.parse(input.Event ?? '')) };
  if (operation === 'ListRuleNamesByTarget') {
    const leading = rules.filter(({ Targets }) => Targets.some(({ Arn }) => Arn === input.TargetArn));
    return { RuleNames: leading.map(({ Name }) => Name) };
  }
  const rule = rules.find(({ Name }) => Name === (input.Name ?? input.Rule));
  if (!rule) throw new AwsFault('ResourceNotFoundException', 'There is no such rule');
  return { ...rule, EventPattern: JSON.stringify(rule.EventPattern) };
}
