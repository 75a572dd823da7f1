import * as z from 'zod/mini';
import { makeIncident } from '../ledger/incident.ts';
import { fits, parseAlarmArn, type Policy, type Trigger } from '../policy/policy.ts';
import { isMap } from '../util/lists.ts';
import { plainText } from '../util/text.ts';
import { isoTime, parseTime } from '../util/time.ts';
import {
  detailText,
  ignored,
  ordersFor,
  parseOrReject,
  unknownTrigger,
  unreadable,
  type Delivery,
  type EventPart,
  type Fields,
} from './event-part.ts';

interface Transition {
  name: string;
  arn?: string;
  /** For messages that have no ARN. */
  owner?: string;
  region?: string;
  state: string;
  time?: string;
  reason?: string;
  muted?: boolean;
  /** The part of the event that holds the dimensions. */
  metrics: unknown;
  /** Of a multi-series alarm: the series that crossed the threshold. */
  contributor?: unknown;
}

const state = z.enum(['OK', 'ALARM', 'INSUFFICIENT_DATA']);
const anything = z.optional(z.unknown());

const snsMessage = z.object({
  AlarmName: z.string(),
  AlarmArn: detailText,
  AWSAccountId: detailText,
  NewStateValue: state,
  NewStateReason: detailText,
  StateChangeTime: detailText,
  Trigger: anything,
  AlarmContributorAttributes: anything,
});

const alarmData = z.object({
  alarmName: z.string(),
  state: z.object({
    value: state,
    timestamp: detailText,
    reason: detailText,
    actionsSuppressedBy: anything,
    muteDetail: anything,
  }),
  muteDetail: anything,
  configuration: anything,
  alarmContributorAttributes: anything,
  alarmContributor: z.catch(z.optional(z.object({ attributes: anything })), undefined),
});

const textOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

function fromAlarmData(event: Fields, data: unknown, arn: unknown): Transition {
  const alarm = parseOrReject(alarmData, data, 'a CloudWatch alarm');
  return {
    name: alarm.alarmName,
    arn: textOf(arn),
    owner: textOf(event.account ?? event.accountId),
    region: textOf(event.region),
    state: alarm.state.value,
    time: alarm.state.timestamp,
    reason: alarm.state.reason,
    muted: Boolean(alarm.state.actionsSuppressedBy ?? alarm.muteDetail ?? alarm.state.muteDetail),
    metrics: alarm.configuration,
    contributor: alarm.alarmContributor?.attributes ?? alarm.alarmContributorAttributes,
  };
}

function transitionOf(event: Fields): Transition {
  if ('alarmData' in event) return fromAlarmData(event, event.alarmData, event.alarmArn);
  if ('detail' in event) return fromAlarmData(event, event.detail, [event.resources].flat()[0]);
  const message = parseOrReject(snsMessage, event, 'a CloudWatch alarm');
  return {
    name: message.AlarmName,
    arn: message.AlarmArn,
    owner: message.AWSAccountId,
    state: message.NewStateValue,
    time: message.StateChangeTime,
    reason: message.NewStateReason,
    metrics: message.Trigger,
    contributor: message.AlarmContributorAttributes,
  };
}

/** SNS lists dimensions as `{ name, value }`, the other routes as a map; metric math nests both deeper. */
function dimensionValues(node: unknown, name: string): unknown[] {
  if (Array.isArray(node)) return node.flatMap((item) => dimensionValues(item, name));
  if (!isMap(node)) return [];
  return Object.entries(node).flatMap(([key, inner]) => {
    if (key.toLowerCase() !== 'dimensions') return dimensionValues(inner, name);
    if (isMap(inner)) return [inner[name]];
    return [inner]
      .flat()
      .filter(isMap)
      .flatMap((pair) => (pair.name === name ? [pair.value] : []));
  });
}

/** `region:account`. Missing parts default to the stack's own, since an alarm's actions cannot leave its region. */
function originOf(alarm: Transition, home: string): string {
  const [homeRegion, homeOwner] = home.split(':');
  const { region = homeRegion, owner = homeOwner } = parseAlarmArn(alarm.arn ?? '') ?? alarm;
  return `${region}:${owner}`;
}

/** A trigger that gives a name and not an ARN matches only alarms in the stack's own account and region. */
function triggersOf(alarm: Transition, origin: string, policy: Policy, home: string): Trigger[] {
  return policy.triggers.filter((trigger) => {
    const wanted = parseAlarmArn(trigger.alarm ?? '');
    if (wanted) return origin === `${wanted.region}:${wanted.owner}` && fits(wanted.name, alarm.name);
    return (origin === home || !home) && fits(trigger.alarm, alarm.name);
  });
}

/** A CloudWatch alarm by any route: an SNS message, a Lambda action or an EventBridge event. */
export function readAlarm(event: Fields, policy: Policy, delivery: Delivery): EventPart[] {
  const alarm = transitionOf(event);
  const source = `CloudWatch alarm "${plainText(alarm.name, 255)}"`;
  if (alarm.state !== 'ALARM') return ignored(`${source} went to ${alarm.state}`);
  if (alarm.muted) return ignored(`${source} is suppressed or muted`);
  const origin = originOf(alarm, delivery.home);
  const triggers = triggersOf(alarm, origin, policy, delivery.home);
  if (triggers.length === 0)
    throw unknownTrigger(
      origin === delivery.home ? source : `${source} of another account or region (${plainText(origin, 60)})`,
    );
  const firedAt = parseTime(alarm.time ?? '');
  // Without the time, a replay could not be told from a new alarm.
  if (firedAt === undefined) throw unreadable(`${source} fired, but its transition time is not a time`);

  const valuesOf = (name: string): string[] =>
    dimensionValues([alarm.metrics, { dimensions: alarm.contributor }], name).filter(
      (value) => typeof value === 'string',
    );
  // EventBridge also sends a multi-series alarm's summary. Its contributors' own events name the accounts.
  const isSummary =
    'detail' in event && !alarm.contributor && /\bGROUP BY\b/i.test(JSON.stringify(alarm.metrics ?? ''));
  const acting = triggers.filter((trigger) => !(isSummary && trigger.accountFrom));
  if (acting.length === 0) return ignored(`${source} sent its summary, which names no account`);
  const id = `alarm:${alarm.name}:${isoTime(firedAt)}`;
  return ordersFor(
    acting,
    policy,
    { incident: makeIncident({ id, source, reason: alarm.reason, firedAt }) },
    valuesOf,
  );
}
