import { PublishCommand, SNSClient, type MessageAttributeValue } from '@aws-sdk/client-sns';
import { clientConfig, type AwsSettings } from './client-config.ts';
import type { FunctionName, StackInfo } from './stack-names.ts';
import { explained } from './store-error.ts';

export interface Notification {
  subject: string;
  body: string;
  attributes: Record<string, string | string[]>;
}

export interface Topics {
  notify(notification: Notification): Promise<void>;
  followUp(to: FunctionName, message: string): Promise<void>;
}

function toAttributes(attributes: Notification['attributes']): Record<string, MessageAttributeValue> {
  return Object.fromEntries(
    Object.entries(attributes).map(([name, value]) => [
      name,
      Array.isArray(value)
        ? { DataType: 'String.Array', StringValue: JSON.stringify(value) }
        : { DataType: 'String', StringValue: value },
    ]),
  );
}

export class SnsTopics implements Topics {
  private readonly client: SNSClient;

  constructor(
    private readonly stack: Pick<StackInfo, 'notificationTopicArn' | 'followUpTopicArn' | 'triggerTopicArn'>,
    settings: AwsSettings,
  ) {
    this.client = new SNSClient(clientConfig(settings));
  }

  notify(notification: Notification): Promise<void> {
    return this.publish('the notification', this.stack.notificationTopicArn, notification);
  }

  followUp(to: FunctionName, body: string): Promise<void> {
    return this.publish('the follow-up', this.stack.followUpTopicArn, {
      subject: to,
      body,
      attributes: { to },
    });
  }

  /** For a person's command. No function may. */
  trigger(request: object): Promise<void> {
    return this.publish('the request', this.stack.triggerTopicArn, {
      subject: 'request',
      body: JSON.stringify(request),
      attributes: {},
    });
  }

  private publish(
    what: string,
    TopicArn: string,
    { subject, body, attributes }: Notification,
  ): Promise<void> {
    const input = { TopicArn, Subject: subject, Message: body, MessageAttributes: toAttributes(attributes) };
    return explained('topic', `publish ${what}`, async () => {
      await this.client.send(new PublishCommand(input));
    });
  }
}
