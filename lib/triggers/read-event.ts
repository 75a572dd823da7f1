import type { Policy } from '../policy/policy.ts';
import { readAlerts } from './alertmanager.ts';
import { readAlarm } from './cloudwatch-alarm.ts';
import { readFollowUp } from './follow-up.ts';
import { readGuardDutyFinding } from './guardduty.ts';
import {
  ignored,
  isFields,
  isolated,
  unreadable,
  type Delivery,
  type Fields,
  type Reading,
} from './reading.ts';
import { readRequest } from './request.ts';
import { readSecurityHubAction, readSecurityHubFindings } from './security-hub.ts';

type Reader = (event: Fields, policy: Policy, delivery: Delivery) => Reading[];

const MAX_ENVELOPES = 3;

const BY_DETAIL_TYPE = new Map<unknown, Reader>([
  ['CloudWatch Alarm State Change', readAlarm],
  ['CloudWatch Alarm Contributor State Change', readAlarm],
  ['CloudWatch Alarm Configuration Change', () => ignored("An alarm's configuration changed")],
  ['GuardDuty Finding', readGuardDutyFinding],
  ['Security Hub Findings - Imported', readSecurityHubFindings],
  ['Security Hub Findings - Custom Action', readSecurityHubAction],
]);

function readerFor(event: Fields): Reader | undefined {
  if ('detail-type' in event) return BY_DETAIL_TYPE.get(event['detail-type']);
  if ('action' in event) return readRequest;
  if ('alarmData' in event || 'AlarmName' in event) return readAlarm;
  return 'alerts' in event ? readAlerts : undefined;
}

function parseMessage(message: unknown): unknown {
  try {
    return JSON.parse(String(message).replace(/^\ufeff/, ''));
  } catch {
    const cure = 'Send JSON. Alertmanager and Grafana need the template in docs/triggers.md.';
    throw unreadable('an SNS message is not JSON', cure);
  }
}

function read(event: unknown, policy: Policy, delivery: Delivery, depth: number): Reading[] {
  if (!isFields(event)) throw unreadable('it is not a JSON object');
  if (depth > MAX_ENVELOPES) throw unreadable(`it is wrapped in more than ${MAX_ENVELOPES} envelopes`);
  if (Array.isArray(event.Records) && event.Records.length > 0) {
    return event.Records.flatMap((record: unknown) =>
      isolated(() => read(isFields(record) ? record.Sns : undefined, policy, delivery, depth + 1)),
    );
  }
  if ('Message' in event) {
    const id = typeof event.MessageId === 'string' ? event.MessageId : delivery.id;
    return read(parseMessage(event.Message), policy, { ...delivery, id, by: 'SNS' }, depth + 1);
  }
  if (typeof event.followUp === 'string') return readFollowUp(event.followUp);
  const reader = readerFor(event);
  if (!reader) throw unreadable('it is no alarm, alert, finding or request');
  return reader(event, policy, delivery);
}

/** Never throws: what cannot be read comes back as a `rejected` reading. */
export function readEvent(event: unknown, policy: Policy, delivery: Delivery): Reading[] {
  return isolated(() => read(event, policy, delivery, 0));
}
