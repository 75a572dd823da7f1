import { LOCK_LABELS, READ_LABEL } from '../lib/aws/secret-store.ts';
import {
  KEY_FUNCTION_NAMES,
  resourceName,
  type FunctionName,
  type KeyFunctionName,
} from '../lib/aws/stack-names.ts';
import { TRAIL_INDEX } from '../lib/ledger/dynamo-items.ts';
import { allResponders, openGroups, type Policy } from '../lib/policy/policy.ts';
import {
  allow,
  arnOf,
  localArn,
  logicalId,
  ref,
  serviceRole,
  type Resource,
  type Resources,
} from './cloudformation.ts';
import { memberSecretPatterns, memberStatements } from './member-rights.ts';
import { reachableSecrets, secretArns } from './secret-patterns.ts';

const secrets = (...actions: string[]): string[] => actions.map((action) => `secretsmanager:${action}`);
const MANAGE = secrets('GetSecretValue', 'DescribeSecret', 'PutSecretValue', 'UpdateSecretVersionStage');

function secretStatements(name: FunctionName, responders: unknown[], applications: unknown[]): object[] {
  if (name !== 'lockdown') {
    return [
      allow(MANAGE, [...responders, ...applications]),
      // This action takes no resource. Each secret in a batch still needs GetSecretValue.
      ...(name === 'accounts' ? [] : [allow(secrets('BatchGetSecretValue'), '*')]),
      ...(name !== 'sweep' && applications.length > 0 ? [allow(secrets('CreateSecret'), applications)] : []),
    ];
  }
  // It can label an application's secret as revoked, and can neither read nor write its value.
  const labelling = [
    allow(secrets('DescribeSecret'), applications),
    allow(secrets('UpdateSecretVersionStage'), applications, {
      StringLike: {
        'secretsmanager:VersionStage': [...Object.values(LOCK_LABELS), READ_LABEL].map((mark) => `${mark}*`),
      },
    }),
  ];
  return [allow(MANAGE, responders), ...(applications.length > 0 ? labelling : [])];
}

function networkStatements(functionName: string): object[] {
  const actions = [
    'CreateNetworkInterface',
    'DescribeNetworkInterfaces',
    'DescribeSubnets',
    'DeleteNetworkInterface',
    'AssignPrivateIpAddresses',
    'UnassignPrivateIpAddresses',
  ].map((action) => `ec2:${action}`);
  // Lambda itself needs these to join a VPC. The function's code does not.
  const fromCode = {
    ArnEquals: { 'lambda:SourceFunctionArn': localArn('lambda', `function:${functionName}`) },
  };
  return [allow(actions, '*'), { Effect: 'Deny', Action: actions, Resource: '*', Condition: fromCode }];
}

export function logStatement(stage: string, name: FunctionName): object {
  return allow(
    ['logs:CreateLogStream', 'logs:PutLogEvents'],
    localArn('logs', `log-group:/aws/lambda/${resourceName(stage, name)}:*`),
  );
}

export function kmsStatements({ stack: { secretsKmsKeyArns } }: Policy): object[] {
  const viaSecretsManager = { StringLike: { 'kms:ViaService': 'secretsmanager.*.amazonaws.com' } };
  return secretsKmsKeyArns.length > 0
    ? [allow(['kms:Decrypt', 'kms:GenerateDataKey'], secretsKmsKeyArns, viaSecretsManager)]
    : [];
}

/** All but its log and its network. */
function workStatements(name: KeyFunctionName, stage: string, policy: Policy, onSecrets: object[]): object[] {
  if (name === 'accounts' && openGroups(policy).length === 0) return [];

  const ledgerActions = [
    'GetItem',
    'BatchGetItem',
    'PutItem',
    'BatchWriteItem',
    ...(name === 'reissue' ? [] : ['UpdateItem']),
  ];
  return [
    allow(
      ledgerActions.map((action) => `dynamodb:${action}`),
      arnOf('Ledger'),
    ),
    allow(
      ['dynamodb:Query'],
      localArn('dynamodb', `table/${resourceName(stage, 'ledger')}/index/${TRAIL_INDEX}`),
    ),
    allow(['sns:Publish'], [ref('NotificationTopic'), ref('FollowUpTopic')]),
    // Its events hold keys, which must never reach a queue.
    ...(name === 'accounts' ? [] : [allow(['sqs:SendMessage'], arnOf('FailureQueue'))]),
    // CloudWatch lists composite alarms only to a caller who may describe them all.
    ...(name === 'sweep' && policy.triggers.some(({ alarm }) => alarm)
      ? [allow(['cloudwatch:DescribeAlarms'], '*')]
      : []),
    ...onSecrets,
    ...memberStatements(name, policy),
    ...kmsStatements(policy),
  ];
}

function role(name: KeyFunctionName, stage: string, policy: Policy, onSecrets: object[]): Resource {
  const statements = [
    logStatement(stage, name),
    ...workStatements(name, stage, policy, onSecrets),
    ...(policy.stack.subnetIds.length > 0 ? networkStatements(resourceName(stage, name)) : []),
  ];
  return serviceRole('lambda.amazonaws.com', name, statements);
}

export function roles(policy: Policy, stage: string, warn: (message: string) => void): Resources {
  const { responders, applications } = reachableSecrets(
    allResponders(policy).map(({ secret }) => secret),
    policy.accounts.flatMap(({ secret }) => secret ?? []),
    warn,
    memberSecretPatterns(policy),
  );
  // It reaches no listed account's secret outside the open groups' folders.
  const reachOf = (name: KeyFunctionName): unknown[] =>
    name === 'accounts' ? memberSecretPatterns(policy).flatMap(secretArns) : applications;
  const { proxySecret } = policy.noon;
  const onProxy = proxySecret ? [allow(secrets('GetSecretValue'), secretArns(proxySecret))] : [];
  return Object.fromEntries(
    KEY_FUNCTION_NAMES.map((name) => [
      logicalId(name, 'Role'),
      role(name, stage, policy, [...secretStatements(name, responders, reachOf(name)), ...onProxy]),
    ]),
  );
}
