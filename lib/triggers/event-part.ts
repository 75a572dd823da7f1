import * as z from 'zod/mini';
import { makeIncident, type Incident, type Order, type Task } from '../ledger/incident.ts';
import { openGroupsIn, selectNames, type Policy, type Trigger } from '../policy/policy.ts';
import type { SecretRead } from '../secret-reads/readers.rules.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { isoTime, parseTime } from '../util/time.ts';

/** What one part of an event asks for. */
export type EventPart =
  | { kind: 'order'; order: Order; hop?: number }
  | { kind: 'secret-read'; read: SecretRead }
  | { kind: 'heartbeat' }
  | { kind: 'ignored'; why: string }
  | { kind: 'rejected'; problem: Problem };

export type Fields = Record<string, unknown>;

export interface Delivery {
  /** The SNS message id, or the Lambda request id. */
  id: string;
  /** Absent where the caller waits for the report. */
  by?: 'SNS' | 'SQS';
  /** `region:account` of the stack. */
  home: string;
  ownRoles?: string[];
}

export function ignored(why: string): EventPart[] {
  return [{ kind: 'ignored', why: plainText(why) }];
}

/** The event is never quoted: anyone might have pasted a key into it. */
export function unreadable(
  why: string,
  cure = 'Check what is wired to the kill switch; `noon-lockdown manual triggers` lists what it reads.',
  cause?: unknown,
): Problem {
  return new Problem('unreadable-event', `An event could not be read: ${why}`, cure, { cause });
}

export function unknownTrigger(what: string): Problem {
  const cure = 'Add it to `triggers` in the policy and deploy, or stop it from reaching the kill switch.';
  return new Problem('unknown-trigger', `${what} fired, but no trigger in the policy names it`, cure);
}

export function parseOrReject<T>(schema: z.ZodMiniType<T>, value: unknown, what: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  const fields = parsed.error.issues.slice(0, 5).map((issue) => issue.path.join('.') || 'its body');
  throw unreadable(`${what} has a missing or wrong ${fields.join(', ')}`);
}

/** Keeps one bad part of an event from stopping the others. */
export function isolated(read: () => EventPart[]): EventPart[] {
  try {
    return read();
  } catch (error) {
    return [
      {
        kind: 'rejected',
        problem: error instanceof Problem ? error : unreadable('its shape is unknown', undefined, error),
      },
    ];
  }
}

/** Text that only adds detail: a wrong type there must not stop a lockdown. */
export const detailText = z.catch(z.optional(z.string()), undefined);

function accountsOf(
  trigger: Trigger,
  policy: Policy,
  source: string,
  valuesOf: (label: string) => string[],
): Pick<Order, 'accounts' | 'members' | 'within'> {
  const listed = selectNames(policy, trigger);
  const groups = openGroupsIn(policy, trigger).map(({ name }) => name);
  if (!trigger.accountFrom) return { accounts: listed, members: groups.length > 0 ? { groups } : undefined };
  const named = [...new Set(valuesOf(trigger.accountFrom))];
  if (named.length === 1 && listed.includes(named[0] ?? '')) return { accounts: named };
  const found = named.length === 0 ? 'is missing' : `says "${plainText(named.join('", "'), 100)}"`;
  const message = `${source} fired, but "${trigger.accountFrom}" ${found}; it must name one of its trigger's accounts`;
  const cure = 'Correct the dimension or label, or list the account in the trigger.';
  const otherwise = new Problem('account-not-listed', message, cure);

  if (named.length === 1 && groups.length > 0) return { accounts: named, within: { groups, otherwise } };
  throw otherwise;
}

/** One order for each trigger that matched. If `fired` has a caveat, the orders only observe. */
export function ordersFor(
  triggers: Trigger[],
  policy: Policy,
  fired: Omit<Order, 'task' | 'accounts'>,
  valuesOf: (label: string) => string[] = () => [],
): EventPart[] {
  return triggers.flatMap((trigger) =>
    isolated(() => {
      const chosen = accountsOf(trigger, policy, fired.incident.source, valuesOf);
      const task = trigger.mode === 'enforce' && !fired.caveat ? 'lockdown' : 'observe';
      return [{ kind: 'order', order: { ...fired, task, ...chosen } }];
    }),
  );
}

export function ordersIn(parts: EventPart[], ...tasks: Task[]): Order[] {
  return ofKind(parts, 'order').flatMap(({ order }) => (tasks.includes(order.task) ? order : []));
}

export function hopOf(parts: EventPart[]): number {
  return Math.max(0, ...ofKind(parts, 'order').map(({ hop = 0 }) => hop));
}

export function ofKind<K extends EventPart['kind']>(
  parts: EventPart[],
  kind: K,
): Extract<EventPart, { kind: K }>[] {
  return parts.filter((part): part is Extract<EventPart, { kind: K }> => part.kind === kind);
}

/** The first of these that is a time. */
export function firstTime(...texts: (string | undefined)[]): number | undefined {
  return texts.map((text) => parseTime(text ?? '')).find((time) => time !== undefined);
}

/** A finding keeps its id as activity is added, so the time of its last activity is part of the incident id. */
export function findingIncident(finding: Incident): Incident {
  const { id, firedAt } = finding;
  return makeIncident({
    ...finding,
    id: `finding:${id}${firedAt === undefined ? '' : `:${isoTime(firedAt)}`}`,
  });
}
