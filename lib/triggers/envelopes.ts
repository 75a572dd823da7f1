import { isMap } from '../util/lists.ts';
import { plainText } from '../util/text.ts';
import { unreadable, type Delivery, type Fields } from './event-part.ts';

/** What an envelope holds, and what the envelope says of its delivery. */
export interface Opened {
  content: unknown;
  delivery: Delivery;
}

function parseBody(body: unknown, carrier: 'SNS' | 'SQS'): unknown {
  try {
    return JSON.parse(String(body).replace(/^\ufeff/, ''));
  } catch {
    const cure = 'Send JSON. Alertmanager and Grafana need the template in `noon-lockdown manual triggers`.';
    throw unreadable(`an ${carrier} message is not JSON`, cure);
  }
}

/** The records of a batch, as Lambda or an EventBridge pipe hands them over. */
export function recordsIn(event: unknown): unknown[] | undefined {
  const records = isMap(event) ? event.Records : event;
  if (!Array.isArray(records) || records.length === 0) return undefined;
  const isBatch = records !== event || records.every((record) => isMap(record) && 'eventSource' in record);
  return isBatch
    ? records.map((record: unknown) => (isMap(record) ? (record.Sns ?? record) : record))
    : undefined;
}

/** Returns undefined if the event is not an SNS or SQS envelope. */
export function open(event: Fields, delivery: Delivery): Opened | undefined {
  const opened = (by: 'SNS' | 'SQS', id: unknown, body: unknown): Opened => ({
    content: parseBody(body, by),
    delivery: { ...delivery, by, id: typeof id === 'string' ? id : delivery.id },
  });
  if (event.eventSource === 'aws:sqs') return opened('SQS', event.messageId, event.body);
  return 'Message' in event ? opened('SNS', event.MessageId, event.Message) : undefined;
}

/** Describes an event by its kind or its field names, never by a value that might be a pasted key. */
export function kindOf(event: unknown): string {
  if (!isMap(event))
    return event === null ? 'null' : Array.isArray(event) ? 'a list' : `a bare ${typeof event}`;
  const named = (field: string): string => `"${plainText(String(event[field]), 80)}"`;
  if ('detail-type' in event)
    return `the EventBridge event ${named('detail-type')}${event.source ? ` from ${named('source')}` : ''}`;
  if ('eventSource' in event) return `a record from ${named('eventSource')}`;
  if ('finding_info' in event || 'ProductArn' in event)
    return 'a Security Hub finding without its EventBridge envelope';
  if ('evalMatches' in event)
    return "an alert of Grafana's legacy alerting, which has no labels and no start time";
  const names = Object.keys(event).filter((name) => /^[\w$.-]{1,30}$/.test(name));
  return names.length === 0
    ? 'an object with no known field'
    : `an object with the fields ${names.slice(0, 8).join(', ')}`;
}
