// The two functions that follow a lockdown or a new key. Nothing reaches either until the policy uses it.
import { stackName, type HelperName } from '../lib/aws/stack-names.ts';
import { NO_ACCOUNT } from '../lib/ledger/report.ts';
import { allTerms, servicesOf, type Policy } from '../lib/policy/policy.ts';
import { Problem } from '../lib/util/problem.ts';
import {
  allow,
  allowService,
  arnOf,
  localArn,
  logicalId,
  ref,
  serviceRole,
  topicPolicy,
  type Resources,
} from './cloudformation.ts';
import { failureDestination, fromRules, rule, subscription } from './deliveries.ts';
import { onMemberRecords } from './member-rights.ts';
import { coveringPatterns, listPrefixes, resolvedSize } from './name-patterns.ts';
import { kmsStatements, logStatement } from './roles.ts';
import { secretArns } from './secret-patterns.ts';

const SERVICES_BUDGET = 8000;

/** It may read the ledger, and write only under these keys: never an account's row. */
function onLedger(ownKeys: string[]): object[] {
  const condition = { 'ForAllValues:StringLike': { 'dynamodb:LeadingKeys': ownKeys } };
  return [
    allow(['dynamodb:GetItem', 'dynamodb:BatchGetItem'], arnOf('Ledger')),
    onMemberRecords('Query'),
    allow(['dynamodb:PutItem', 'dynamodb:BatchWriteItem'], arnOf('Ledger'), condition),
  ];
}

/** Without statements, the function is not in use. */
function helper(
  name: HelperName,
  { stack }: Policy,
  stage: string,
  statements: object[] | undefined,
): Resources {
  const inUse = statements ? [allow(['sqs:SendMessage'], arnOf('FailureQueue')), ...statements] : [];
  const role = serviceRole('lambda.amazonaws.com', name, [logStatement(stage, name), ...inUse]);
  if (!statements) return { [logicalId(name, 'Role')]: role };
  const every = { ScheduleExpression: `rate(${stack.heartbeatMinutes} minutes)` };
  return {
    [logicalId(name, 'Role')]: role,
    [logicalId(name, 'FromRules')]: fromRules(stage, name),
    [logicalId(name, 'HeartbeatRule')]: rule(stage, name, 'heartbeat', every, { action: 'heartbeat' }),
    ...subscription(name, 'FollowUpTopic', { to: [name] }),
    ...Object.fromEntries([failureDestination(name)]),
  };
}

function channels(policy: Policy, stage: string): Resources {
  const secrets = [...new Set(policy.notifications.channels?.map(({ secret }) => secret))];
  if (secrets.length === 0) return helper('channels', policy, stage, undefined);
  const ownAlarms = { ArnLike: { 'aws:SourceArn': localArn('cloudwatch', `alarm:${stackName(stage)}-*`) } };
  return {
    ...helper('channels', policy, stage, [
      ...onLedger(['state#channel:*', `audit#${NO_ACCOUNT}`]),
      allow(['secretsmanager:GetSecretValue'], secrets.flatMap(secretArns)),
      ...kmsStatements(policy),
      allow(['sns:Publish'], ref('NotificationTopic')),
    ]),
    // Apart from the notifications, so that an alarm's turning green ends a page and sends no e-mail.
    AlarmTopic: { Type: 'AWS::SNS::Topic', Properties: { TopicName: `${stackName(stage)}-alarms` } },
    AlarmTopicPolicy: topicPolicy('AlarmTopic', [
      allowService('cloudwatch.amazonaws.com', 'sns:Publish', ref('AlarmTopic'), ownAlarms),
    ]),
    ...subscription('channels', 'AlarmTopic'),
  };
}

function restart(policy: Policy, stage: string, warn: (message: string) => void): Resources {
  const services = [...new Set(allTerms(policy).flatMap(servicesOf))];
  if (services.length === 0) return helper('restart', policy, stage, undefined);
  const patterns = coveringPatterns(services, (some) => resolvedSize(some) <= SERVICES_BUDGET);
  if (!patterns?.every((pattern) => pattern.includes('/'))) {
    const message = `${services.length} ECS services do not fit in an IAM role by name, and share too few clusters.`;
    throw new Problem('bad-policy', message, 'Keep them in fewer clusters, or split the policy into stages.');
  }
  if (patterns.length < services.length)
    warn(
      `There are too many ECS services for IAM to list, so the restart role reaches ${listPrefixes(patterns)}.`,
    );
  return {
    ...helper('restart', policy, stage, [
      ...onLedger(['state#restart:*', 'restart#*', 'audit#*']),
      allow(
        ['ecs:UpdateService', 'ecs:DescribeServices'],
        patterns.map((pattern) => localArn('ecs', `service/${pattern}`)),
      ),
      allow(['sns:Publish'], [ref('NotificationTopic'), ref('FollowUpTopic')]),
    ]),
    RestartSweepRule: rule(
      stage,
      'restart',
      'sweep',
      { ScheduleExpression: 'rate(1 hour)' },
      { action: 'sweep' },
    ),
  };
}

export function helpers(policy: Policy, stage: string, warn: (message: string) => void): Resources {
  return { ...channels(policy, stage), ...restart(policy, stage, warn) };
}
