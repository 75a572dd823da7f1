import { KEY_FUNCTION_NAMES, stackName, type FunctionName } from '../lib/aws/stack-names.ts';
import { openGroups, type Policy } from '../lib/policy/policy.ts';
import {
  allowService,
  arnOf,
  functionId,
  localArn,
  logicalId,
  queuePolicy,
  ref,
  topicPolicy,
  type Resource,
  type Resources,
} from './cloudformation.ts';

export function permission(name: FunctionName, principal: string, sourceArn: unknown): Resource {
  const Properties = {
    Action: 'lambda:InvokeFunction',
    FunctionName: arnOf(functionId(name)),
    Principal: principal,
    SourceArn: sourceArn,
  };
  return { Type: 'AWS::Lambda::Permission', Properties };
}

/** A rule may invoke a function by its name: `STACK-FUNCTION-...`. */
export function fromRules(stage: string, name: FunctionName): Resource {
  return permission(name, 'events.amazonaws.com', localArn('events', `rule/${stackName(stage)}-${name}-*`));
}

export function rule(
  stage: string,
  name: FunctionName,
  suffix: string,
  when: object,
  input?: object,
): Resource {
  const target = {
    Id: name,
    Arn: arnOf(functionId(name)),
    DeadLetterConfig: { Arn: arnOf('DeadLetterQueue') },
    Input: input && JSON.stringify(input),
  };
  return {
    Type: 'AWS::Events::Rule',
    DependsOn: [logicalId(name, 'FromRules')],
    Properties: {
      Name: `${stackName(stage)}-${name}-${suffix}`,
      State: 'ENABLED',
      ...when,
      Targets: [target],
    },
  };
}

export function subscription(name: FunctionName, topic: string, filter?: object): Resources {
  const permissionId = logicalId(name, `From${topic}`);
  const Properties = {
    Protocol: 'lambda',
    TopicArn: ref(topic),
    Endpoint: arnOf(functionId(name)),
    FilterPolicy: filter,
    RedrivePolicy: { deadLetterTargetArn: arnOf('DeadLetterQueue') },
  };
  return {
    [permissionId]: permission(name, 'sns.amazonaws.com', ref(topic)),
    [logicalId(name, `${topic}Subscription`)]: {
      Type: 'AWS::SNS::Subscription',
      DependsOn: [permissionId],
      Properties,
    },
  };
}

function deadLetterPolicy({ notifications }: Policy, stage: string): Resource {
  const from = (service: string, sources: unknown): object =>
    allowService(service, 'sqs:SendMessage', arnOf('DeadLetterQueue'), {
      ArnLike: { 'aws:SourceArn': sources },
    });
  const statements = [
    from(
      'sns.amazonaws.com',
      ['TriggerTopic', 'FollowUpTopic', ...(notifications.channels?.length ? ['AlarmTopic'] : [])].map(ref),
    ),
    from('events.amazonaws.com', localArn('events', `rule/${stackName(stage)}-*`)),
  ];
  return queuePolicy('DeadLetterQueue', statements);
}

export function failureDestination(name: FunctionName): [string, Resource] {
  // The next sweep is a sweep's retry, and the queue is kept for events that are lost.
  // An event for `accounts` holds a key, so it is never kept.
  const isKept = name !== 'sweep' && name !== 'accounts';
  const Properties = {
    FunctionName: ref(functionId(name)),
    Qualifier: '$LATEST',
    MaximumRetryAttempts: name === 'sweep' ? 0 : 2,
    ...(isKept && { DestinationConfig: { OnFailure: { Destination: arnOf('FailureQueue') } } }),
  };
  return [logicalId(name, 'OnFailure'), { Type: 'AWS::Lambda::EventInvokeConfig', Properties }];
}

/** How topics and schedules reach the functions, and where events go that do not. */
export function deliveries(policy: Policy, stage: string): Resources {
  const { stack, sweep } = policy;
  const sweepRate = sweep.everyHours === 1 ? '1 hour' : `${sweep.everyHours} hours`;
  return {
    ...subscription('lockdown', 'TriggerTopic'),
    ...subscription('lockdown', 'FollowUpTopic', { to: ['lockdown'] }),
    ...subscription('reissue', 'FollowUpTopic', { to: ['reissue'] }),
    LockdownFromRules: fromRules(stage, 'lockdown'),
    ReissueFromRules: fromRules(stage, 'reissue'),
    SweepFromRules: fromRules(stage, 'sweep'),
    HeartbeatRule: rule(
      stage,
      'lockdown',
      'heartbeat',
      { ScheduleExpression: `rate(${stack.heartbeatMinutes} minutes)` },
      { action: 'heartbeat' },
    ),
    // Lambda makes a function inactive after 14 idle days, and only an incident would call this one.
    ReissueHeartbeatRule: rule(
      stage,
      'reissue',
      'heartbeat',
      { ScheduleExpression: 'rate(1 day)' },
      { action: 'heartbeat' },
    ),
    ...(openGroups(policy).length > 0 && {
      AccountsFromRules: fromRules(stage, 'accounts'),
      AccountsHeartbeatRule: rule(
        stage,
        'accounts',
        'heartbeat',
        { ScheduleExpression: 'rate(1 day)' },
        { action: 'heartbeat' },
      ),
    }),
    SweepRule: rule(stage, 'sweep', 'schedule', { ScheduleExpression: `rate(${sweepRate})` }),
    FollowUpTopicPolicy: topicPolicy('FollowUpTopic', []),
    FailureQueuePolicy: queuePolicy('FailureQueue', []),
    DeadLetterQueuePolicy: deadLetterPolicy(policy, stage),
    ...Object.fromEntries(KEY_FUNCTION_NAMES.map(failureDestination)),
  };
}
