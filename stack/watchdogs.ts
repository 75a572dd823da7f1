import {
  FIRST_KEY_WAIT_MS,
  KEY_FUNCTION_NAMES,
  METRIC_NAMESPACE,
  stackName,
  type FunctionName,
} from '../lib/aws/stack-names.ts';
import { allTerms, openGroups, type Policy } from '../lib/policy/policy.ts';
import { MINUTE } from '../lib/util/time.ts';
import {
  allowService,
  functionId,
  localArn,
  logicalId,
  ref,
  stableId,
  topicPolicy,
  type Resource,
  type Resources,
} from './cloudformation.ts';

function alarm(stage: string, name: string, [what, command]: [string, string], metric: object): Resource {
  const Properties = {
    AlarmName: `${stackName(stage)}-${name}`,
    AlarmDescription: {
      'Fn::Sub': `${what} Run: noon-lockdown ${command} --stage ${stage} --region \${AWS::Region}`,
    },
    AlarmActions: [ref('NotificationTopic')],
    ...metric,
  };
  return { Type: 'AWS::CloudWatch::Alarm', Properties };
}

function whenAny(
  Namespace: string,
  MetricName: string,
  Statistic: string,
  Name: string,
  Value: object,
): object {
  const threshold = {
    ComparisonOperator: 'GreaterThanThreshold',
    Threshold: 0,
    TreatMissingData: 'notBreaching',
  };
  return {
    Namespace,
    MetricName,
    Statistic,
    Dimensions: [{ Name, Value }],
    Period: 60,
    EvaluationPeriods: 1,
    ...threshold,
  };
}

function whenMissing(stage: string, MetricName: string, Period: number, EvaluationPeriods: number): object {
  const threshold = { ComparisonOperator: 'LessThanThreshold', Threshold: 1, TreatMissingData: 'breaching' };
  const Dimensions = [{ Name: 'service', Value: stackName(stage) }];
  return {
    Namespace: METRIC_NAMESPACE,
    MetricName,
    Statistic: 'Sum',
    Dimensions,
    Period,
    EvaluationPeriods,
    // A new alarm would take the time before the stack was made for missing runs.
    WarmUpConfiguration: { WarmUpPeriodDurationInMinutes: FIRST_KEY_WAIT_MS / MINUTE },
    ...threshold,
  };
}

function notificationAccess({ notifications }: Policy, stage: string): Resources {
  const statement = allowService('cloudwatch.amazonaws.com', 'sns:Publish', ref('NotificationTopic'), {
    ArnLike: { 'aws:SourceArn': localArn('cloudwatch', `alarm:${stackName(stage)}-*`) },
  });
  const subscriptions = notifications.emails.map((Endpoint): [string, Resource] => [
    stableId('Email', Endpoint),
    {
      Type: 'AWS::SNS::Subscription',
      Properties: { Protocol: 'email', TopicArn: ref('NotificationTopic'), Endpoint },
    },
  ]);
  return {
    NotificationTopicPolicy: topicPolicy('NotificationTopic', [statement]),
    ...Object.fromEntries(subscriptions),
  };
}

/** The stack's alarms on itself, and who hears them. They go to people, never to the trigger topic. */
export function watchdogs(policy: Policy, stage: string): Resources {
  const hasChannels = Boolean(policy.notifications.channels?.length);
  const inUse: FunctionName[] = KEY_FUNCTION_NAMES.filter((name) => name !== 'accounts');
  if (openGroups(policy).length > 0) inUse.push('accounts');
  if (hasChannels) inUse.push('channels');
  if (allTerms(policy).some(({ restart }) => restart?.length)) inUse.push('restart');
  const errors = inUse.map((name): [string, Resource] => [
    logicalId(name, 'ErrorsAlarm'),
    alarm(
      stage,
      `${name}-errors`,
      [`The ${name} function failed.`, 'history'],
      whenAny('AWS/Lambda', 'Errors', 'Sum', 'FunctionName', ref(functionId(name))),
    ),
  ]);
  const queue = (id: string, name: string): Resource =>
    alarm(
      stage,
      name,
      ['An event never got through, so keys may not be revoked.', 'status'],
      whenAny('AWS/SQS', 'ApproximateNumberOfMessagesVisible', 'Maximum', 'QueueName', {
        'Fn::GetAtt': [id, 'QueueName'],
      }),
    );
  const alarms: Resources = {
    ...Object.fromEntries(errors),
    FailureQueueAlarm: queue('FailureQueue', 'failures'),
    DeadLetterQueueAlarm: queue('DeadLetterQueue', 'dead-letters'),
    HeartbeatAlarm: alarm(
      stage,
      'no-heartbeat',
      ['The kill switch may be unable to fire.', 'doctor'],
      whenMissing(stage, 'Heartbeat', policy.stack.heartbeatMinutes * 60, 3),
    ),
    SweepAlarm: alarm(
      stage,
      'no-sweep',
      ['Keys are not being renewed.', 'sweep'],
      whenMissing(stage, 'SweepCompleted', 3600, 2 * policy.sweep.everyHours),
    ),
  };
  const toChannels = {
    AlarmActions: [ref('NotificationTopic'), ref('AlarmTopic')],
    OKActions: [ref('AlarmTopic')],
  };
  // A function that crashes cannot carry the news of that.
  for (const [id, { Properties }] of Object.entries(alarms))
    if (hasChannels && id !== 'ChannelsErrorsAlarm') Object.assign(Properties, toChannels);
  return { ...notificationAccess(policy, stage), ...alarms };
}
