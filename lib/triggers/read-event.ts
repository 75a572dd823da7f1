import { makeIncident } from '../ledger/incident.ts';
import type { TriggerSource } from '../policy/kinds.ts';
import type { Policy } from '../policy/policy.ts';
import { followUpSchema, unpackFollowUp } from '../run/follow-up.ts';
import { isMap } from '../util/lists.ts';
import { readAlerts } from './alertmanager.ts';
import { readAlarm } from './cloudwatch-alarm.ts';
import { kindOf, open, recordsIn } from './envelopes.ts';
import {
  ignored,
  isolated,
  parseOrReject,
  unreadable,
  type Delivery,
  type EventPart,
  type Fields,
} from './event-part.ts';
import { readGuardDutyFinding } from './guardduty.ts';
import { readRequest } from './request.ts';
import { readSecretRead } from './secret-read.ts';
import { readSecurityHubAction, readSecurityHubFindings } from './security-hub.ts';

function readFollowUp(packed: string): EventPart[] {
  const { task, work, hop, late } = parseOrReject(followUpSchema, unpackFollowUp(packed), 'a follow-up');
  return work.map(({ incident, accounts }) => ({
    kind: 'order',
    order: {
      task,
      incident: makeIncident(incident),
      accounts,
      members: late && { groups: late.groups },
      late,
    },
    hop,
  }));
}

type Reader = (event: Fields, policy: Policy, delivery: Delivery) => EventPart[];

const MAX_ENVELOPES = 3;

interface SourceReaders {
  /** For EventBridge's events, by their `detail-type`. */
  byDetailType: Record<string, Reader>;
  /** For events that come without EventBridge's envelope. */
  bare?: { matches(event: Fields): boolean; read: Reader };
}

export const READERS: Record<TriggerSource, SourceReaders> = {
  secretRead: {
    byDetailType: { 'AWS API Call via CloudTrail': readSecretRead },
    bare: { matches: (event) => 'eventID' in event && 'userIdentity' in event, read: readSecretRead },
  },
  alarm: {
    byDetailType: {
      'CloudWatch Alarm State Change': readAlarm,
      'CloudWatch Alarm Contributor State Change': readAlarm,
      'CloudWatch Alarm Configuration Change': () => ignored("An alarm's configuration changed"),
    },
    bare: { matches: (event) => 'alarmData' in event || 'AlarmName' in event, read: readAlarm },
  },
  alert: { byDetailType: {}, bare: { matches: (event) => 'alerts' in event, read: readAlerts } },
  guardDuty: { byDetailType: { 'GuardDuty Finding': readGuardDutyFinding } },
  securityHub: {
    byDetailType: {
      'Security Hub Findings - Imported': readSecurityHubFindings,
      'Findings Imported V2': readSecurityHubFindings,
    },
  },
  securityHubAction: { byDetailType: { 'Security Hub Findings - Custom Action': readSecurityHubAction } },
};

const BY_DETAIL_TYPE = new Map<unknown, Reader>(
  Object.values(READERS).flatMap(({ byDetailType }) => Object.entries(byDetailType)),
);

function readerFor(event: Fields): Reader | undefined {
  if ('detail-type' in event) return BY_DETAIL_TYPE.get(event['detail-type']);
  if ('action' in event) return readRequest;
  return Object.values(READERS).find(({ bare }) => bare?.matches(event))?.bare?.read;
}

function read(event: unknown, policy: Policy, delivery: Delivery, depth: number): EventPart[] {
  if (depth > MAX_ENVELOPES) throw unreadable(`it is wrapped in more than ${MAX_ENVELOPES} envelopes`);
  const records = recordsIn(event);
  if (records) return records.flatMap((record) => isolated(() => read(record, policy, delivery, depth + 1)));
  const fields = isMap(event) ? event : {};
  const opened = open(fields, delivery);
  if (opened) return read(opened.content, policy, opened.delivery, depth + 1);
  if (typeof fields.followUp === 'string') return readFollowUp(fields.followUp);
  const reader = readerFor(fields);
  if (!reader) throw unreadable(`it is ${kindOf(event)}. That is no alarm, alert, finding or request`);
  return reader(fields, policy, delivery);
}

/** Never throws: what cannot be read comes back as a `rejected` event part. */
export function readEvent(event: unknown, policy: Policy, delivery: Delivery): EventPart[] {
  return isolated(() => read(event, policy, delivery, 0));
}
