import {
  CloudWatchClient,
  paginateDescribeAlarms,
  type CompositeAlarm,
  type MetricAlarm,
} from '@aws-sdk/client-cloudwatch';
import { paginateListSubscriptionsByTopic, SNSClient } from '@aws-sdk/client-sns';
import { GetQueueAttributesCommand, SQSClient } from '@aws-sdk/client-sqs';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

export interface AlarmWiring {
  name: string;
  state: string;
  actionsEnabled: boolean;
  actions: string[];
  isMissingDataBreaching: boolean;
  /** Absent where a query decides them only when it runs. */
  dimensions?: { name: string; value: string }[];
  /** The alarms that a composite one is made of. */
  parts: string[];
}

function dimensionsOf({ Dimensions = [], Metrics = [] }: MetricAlarm): AlarmWiring['dimensions'] {
  if (Metrics.some(({ Expression = '' }) => /\bGROUP BY\b/i.test(Expression))) return undefined;
  const all = [...Dimensions, ...Metrics.flatMap(({ MetricStat }) => MetricStat?.Metric?.Dimensions ?? [])];
  return all.map(({ Name = '', Value = '' }) => ({ name: Name, value: Value }));
}

function toWiring(alarm: MetricAlarm & CompositeAlarm): AlarmWiring {
  const parts = (alarm.AlarmRule ?? '').matchAll(/\bALARM\(\s*"?(?:arn:[^"]*?:alarm:)?(.+?)"?\s*\)/g);
  return {
    name: alarm.AlarmName ?? '',
    state: alarm.StateValue ?? '',
    actionsEnabled: alarm.ActionsEnabled ?? false,
    actions: alarm.AlarmActions ?? [],
    isMissingDataBreaching: alarm.TreatMissingData === 'breaching',
    dimensions: dimensionsOf(alarm),
    parts: [...parts].map(([, name = '']) => name),
  };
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
      { ...wanted, AlarmTypes: ['MetricAlarm', 'CompositeAlarm', 'LogAlarm'] },
    )) {
      const { MetricAlarms = [], CompositeAlarms = [], LogAlarms = [] } = page;
      alarms.push(
        ...[...MetricAlarms, ...CompositeAlarms].map(toWiring),
        ...LogAlarms.map((alarm) => ({ ...toWiring(alarm), dimensions: undefined })),
      );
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
    // The client would call the URL's own host, whatever AWS_ENDPOINT_URL says.
    const client = new SQSClient({ ...clientConfig(settings), useQueueUrlAsEndpoint: false });
    const { Attributes = {} } = await client.send(command);
    return AttributeNames.reduce((total, name) => total + Number(Attributes[name] ?? 0), 0);
  });
}
