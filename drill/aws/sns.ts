import { randomUUID } from 'node:crypto';
import type { Answer } from '../http.ts';
import { AwsFault, escapeXml, xmlAnswer } from './wire.ts';

export interface Published {
  id: string;
  topicArn: string;
  subject: string | undefined;
  message: string;
  attributes: Record<string, string>;
}

const MAX_MESSAGE_BYTES = 256 * 1024;

export function attributesIn(form: URLSearchParams): Record<string, string> {
  const names = [...form].filter(([key]) => /^MessageAttributes\.entry\.\d+\.Name$/.test(key));
  return Object.fromEntries(
    names.map(([key, name]) => [name, form.get(key.replace(/Name$/, 'Value.StringValue')) ?? '']),
  );
}

/** Publish, with the limits that SNS enforces, and the list of subscribers. */
export class SnsStandIn {
  readonly published: Published[] = [];
  subscribers = [{ endpoint: 'oncall@example.com', isConfirmed: true }];
  onPublish: (published: Published) => void = () => undefined;

  constructor(private readonly topicArns: string[]) {}

  handle(form: URLSearchParams): Answer {
    const action = form.get('Action') ?? '';
    const topicArn = form.get('TopicArn') ?? '';
    if (!this.topicArns.includes(topicArn)) throw new AwsFault('NotFound', 'Topic does not exist', 404);
    if (action === 'Publish')
      return xmlAnswer(action, `<MessageId>${this.publish(topicArn, form)}</MessageId>`);
    if (action !== 'ListSubscriptionsByTopic') throw new AwsFault('InvalidAction', action);
    const members = this.subscribers.map(
      ({ endpoint, isConfirmed }, index) =>
        `<member><Protocol>email</Protocol><Endpoint>${escapeXml(endpoint)}</Endpoint>` +
        `<SubscriptionArn>${isConfirmed ? `${topicArn}:${index}` : 'PendingConfirmation'}</SubscriptionArn></member>`,
    );
    return xmlAnswer(action, `<Subscriptions>${members.join('')}</Subscriptions>`);
  }

  /** As another AWS service would. */
  send(topicArn: string, Message: string): void {
    this.publish(topicArn, new URLSearchParams({ Message }));
  }

  private publish(topicArn: string, form: URLSearchParams): string {
    const subject = form.get('Subject') ?? undefined;
    const message = form.get('Message') ?? '';
    const attributes = attributesIn(form);
    const refuse = (what: string): AwsFault => new AwsFault('InvalidParameter', `Invalid parameter: ${what}`);
    if (subject !== undefined && !/^\P{Cc}{1,99}$/u.test(subject)) throw refuse('Subject');
    if (
      !message ||
      Buffer.byteLength(message + Object.entries(attributes).flat().join('')) > MAX_MESSAGE_BYTES
    )
      throw refuse('Message');
    if (Object.values(attributes).includes('')) throw refuse('MessageAttributes');
    const published = { id: randomUUID(), topicArn, subject, message, attributes };
    this.published.push(published);
    this.onPublish(published);
    return published.id;
  }
}
