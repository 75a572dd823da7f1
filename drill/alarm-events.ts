import { randomUUID } from 'node:crypto';
import { arnOf, AWS_ACCOUNT, REGION } from './aws/wire.ts';

export const ALARM_ROUTES = ['sns', 'direct', 'eventbridge', 'eventbridge-in-sns'] as const;

export type AlarmRoute = (typeof ALARM_ROUTES)[number];

export function snsEvent(message: unknown, id: string = randomUUID()): { Records: object[] } {
  const Message = typeof message === 'string' ? message : JSON.stringify(message);
  return {
    Records: [
      { EventSource: 'aws:sns', Sns: { Type: 'Notification', MessageId: id, Subject: null, Message } },
    ],
  };
}

/** One transition of an alarm, as CloudWatch sends it by the given route. */
export function alarmEvent(route: AlarmRoute, alarmName: string, at: number, value = 'ALARM'): object {
  const timestamp = new Date(at).toISOString().replace('Z', '+0000');
  const alarmArn = arnOf('cloudwatch', `alarm:${alarmName}`);
  const reason = 'Threshold Crossed: 1 datapoint [14.0] was greater than the threshold (0.0).';
  const alarmData = { alarmName, state: { value, reason, timestamp }, previousState: { value: 'OK' } };
  const envelope = { source: 'aws.cloudwatch', region: REGION, time: timestamp };
  if (route === 'direct') return { ...envelope, accountId: AWS_ACCOUNT, alarmArn, alarmData };
  if (route === 'sns') {
    return snsEvent({
      AlarmName: alarmName,
      AlarmArn: alarmArn,
      AlarmDescription: null,
      AWSAccountId: AWS_ACCOUNT,
      NewStateValue: value,
      NewStateReason: reason,
      StateChangeTime: timestamp,
      OldStateValue: value === 'OK' ? 'ALARM' : 'OK',
    });
  }
  const event = {
    ...envelope,
    id: randomUUID(),
    'detail-type': 'CloudWatch Alarm State Change',
    resources: [alarmArn],
    detail: alarmData,
  };
  return route === 'eventbridge' ? event : snsEvent(event);
}
