import * as z from 'zod/mini';
import { FOLLOW_UP_TASKS, unpackFollowUp } from '../core/follow-up.ts';
import { makeIncident } from '../core/incident.ts';
import type { Policy } from '../policy/policy.ts';
import { readSecretRead } from '../secret-reads/trigger.ts';
import { readAlerts } from './alertmanager.ts';
import { readAlarm } from './cloudwatch-alarm.ts';
import { kindOf, open, recordsIn } from './envelopes.ts';
import { readGuardDutyFinding } from './guardduty.ts';
import {
  ignored,
  isFields,
  isolated,
  parseOrReject,
  unreadable,
  type Delivery,
  type Fields,
  type Reading,
} from './reading.ts';
import { readRequest } from './request.ts';
import { readSecurityHubAction, readSecurityHubFindings } from './security-hub.ts';

const optionalText = z.optional(z.string());
const incidentSchema = z.object({
  id: z.string(),
  source: z.string(),
  reason: optionalText,
  requestedBy: optionalText,
  firedAt: z.optional(z.number()),
});
const followUpSchema = z.object({
  task: z.enum(FOLLOW_UP_TASKS),
  hop: z.int(),
  work: z.array(z.object({ incident: incidentSchema, accounts: z.array(z.string()) })),
});

export function readFollowUp(packed: string): Reading[] {
  const { task, work, hop } = parseOrReject(followUpSchema, unpackFollowUp(packed), 'a follow-up');
  return work.map(({ incident, accounts }) => ({
    kind: 'order',
    order: { task, incident: makeIncident(incident), accounts },
    hop,
  }));
}

type Reader = (event: Fields, policy: Policy, delivery: Delivery) => Reading[];

const MAX_ENVELOPES = 3;

const BY_DETAIL_TYPE = new Map<unknown, Reader>([
  ['CloudWatch Alarm State Change', readAlarm],
  ['CloudWatch Alarm Contributor State Change', readAlarm],
  ['CloudWatch Alarm Configuration Change', () => ignored("An alarm's configuration changed")],
  ['AWS API Call via CloudTrail', readSecretRead],
  ['GuardDuty Finding', readGuardDutyFinding],
  ['Security Hub Findings - Imported', readSecurityHubFindings],
  ['Findings Imported V2', readSecurityHubFindings],
  ['Security Hub Findings - Custom Action', readSecurityHubAction],
]);

function readerFor(event: Fields): Reader | undefined {
  if ('detail-type' in event) return BY_DETAIL_TYPE.get(event['detail-type']);
  if ('eventID' in event && 'userIdentity' in event) return readSecretRead;
  if ('action' in event) return readRequest;
  if ('alarmData' in event || 'AlarmName' in event) return readAlarm;
  return 'alerts' in event ? readAlerts : undefined;
}

function read(event: unknown, policy: Policy, delivery: Delivery, depth: number): Reading[] {
  if (depth > MAX_ENVELOPES) throw unreadable(`it is wrapped in more than ${MAX_ENVELOPES} envelopes`);
  const records = recordsIn(event);
  if (records) return records.flatMap((record) => isolated(() => read(record, policy, delivery, depth + 1)));
  const fields = isFields(event) ? event : {};
  const opened = open(fields, delivery);
  if (opened) return read(opened.content, policy, opened.delivery, depth + 1);
  if (typeof fields.followUp === 'string') return readFollowUp(fields.followUp);
  const reader = readerFor(fields);
  if (!reader) throw unreadable(`it is ${kindOf(event)}. That is no alarm, alert, finding or request`);
  return reader(fields, policy, delivery);
}

/** Never throws: what cannot be read comes back as a `rejected` reading. */
export function readEvent(event: unknown, policy: Policy, delivery: Delivery): Reading[] {
  return isolated(() => read(event, policy, delivery, 0));
}
