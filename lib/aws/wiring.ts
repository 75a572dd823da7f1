import { CloudWatchClient, paginateDescribeAlarms } from '@aws-sdk/client-cloudwatch';
import { paginateListSubscriptionsByTopic, SNSClient } from '@aws-sdk/client-sns';
import { GetQueueAttributesCommand, SQSClient } from '@aws-sdk/client-sqs';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

export interface AlarmWiring {
  name: string;
  state: string;
  actionsEnabled: boolean;
  actions: string[];
}

/** Takes up to 100 names, or a prefix. */
export function describeAlarms(
  settings: AwsSettings,
  wanted: { AlarmNames: string[] } | { AlarmNamePrefix: string },
): Promise<AlarmWiring[]> {
  return explained('aws', 'describe the alarms', async () => {
    const client = new CloudWatchClient(clientConfig(settings));
    const alarms: AlarmWiring[] = [];
    for await (const page of paginateDescribeAlarms(
      { client },
      { ...wanted, AlarmTypes: ['MetricAlarm', 'CompositeAlarm'] },
    )) {
      for (const alarm of [...(page.MetricAlarms ?? []), ...(page.CompositeAlarms ?? [])]) {
        const {
          AlarmName: name = '',
          StateValue: state = '',
          ActionsEnabled = false,
          AlarmActions = [],
        } = alarm;
        alarms.push({ name, state, actionsEnabled: ActionsEnabled, actions: AlarmActions });
      }
    }
    return alarms;
  });
}

export function countSubscribers(
  settings: AwsSettings,
  TopicArn: string,
): Promise<{ confirmed: number; pending: number }> {
  return explained('aws', "list the topic's subscribers", async () => {
    const client = new SNSClient(clientConfig(settings));
    const counts = { confirmed: 0, pending: 0 };
    for await (const page of paginateListSubscriptionsByTopic({ client }, { TopicArn })) {
      for (const { SubscriptionArn = '' } of page.Subscriptions ?? []) {
        if (SubscriptionArn.startsWith('arn:')) counts.confirmed++;
        else if (SubscriptionArn === 'PendingConfirmation') counts.pending++;
      }
    }
    return counts;
  });
}

export function countQueued(settings: AwsSettings, QueueUrl: string): Promise<number> {
  return explained('aws', 'look at a failure queue', async () => {
    const AttributeNames = ['ApproximateNumberOfMessages', 'ApproximateNumberOfMessagesNotVisible'] as const;
    const command = new GetQueueAttributesCommand({ QueueUrl, AttributeNames: [...AttributeNames] });
    const { Attributes = {} } = await new SQSClient(clientConfig(settings)).send(command);
    return AttributeNames.reduce((total, name) => total + Number(Attributes[name] ?? 0), 0);
  });
}
