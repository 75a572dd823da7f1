import type { FunctionName } from '../lib/aws/stack-names.ts';
import { fingerprint } from '../lib/ledger/incident.ts';

export interface Resource {
  Type: string;
  Properties: Record<string, unknown>;
  DependsOn?: string[];
  DeletionPolicy?: string;
  UpdateReplacePolicy?: string;
}

export type Resources = Record<string, Resource>;

export const MAX_TEMPLATE_BYTES = 1_000_000;

/** CloudFormation gives any other character back as a question mark. */
export function asciiJson(value: object, indent?: number): string {
  const escaped = (character: string): string =>
    `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, null, indent).replace(/[\u0080-\uffff]/g, escaped);
}

export const ref = (id: string): object => ({ Ref: id });
export const arnOf = (id: string): object => ({ 'Fn::GetAtt': [id, 'Arn'] });

export const OWN_ACCOUNT = ref('AWS::AccountId');

/** An ARN in the stack's own account and region. */
export function localArn(service: string, resource: string): object {
  return { 'Fn::Sub': `arn:\${AWS::Partition}:${service}:\${AWS::Region}:\${AWS::AccountId}:${resource}` };
}

export function policyDocument(statements: object[]): object {
  return { Version: '2012-10-17', Statement: statements };
}

export const allow = (Action: string[], Resource: unknown, Condition?: object): object => ({
  Effect: 'Allow',
  Action,
  Resource,
  Condition,
});

/** SNS wants each statement of a policy to have an id of its own. */
export function allowService(
  Service: string,
  Action: string | string[],
  Resource: object,
  Condition: object,
): object {
  return { Sid: Service.split('.')[0], Effect: 'Allow', Principal: { Service }, Action, Resource, Condition };
}

export function serviceRole(
  Service: string,
  PolicyName: string,
  statements: object[],
  Condition?: object,
): Resource {
  const trust = { Effect: 'Allow', Principal: { Service }, Action: 'sts:AssumeRole', Condition };
  return {
    Type: 'AWS::IAM::Role',
    Properties: {
      AssumeRolePolicyDocument: policyDocument([trust]),
      Policies: [{ PolicyName, PolicyDocument: policyDocument(statements) }],
    },
  };
}

/** AWS may hide from a policy how one of its own services connected, so those are left out. */
function requireTls(Action: string, Resource: object): object {
  const Condition = { Bool: { 'aws:SecureTransport': 'false', 'aws:PrincipalIsAWSService': 'false' } };
  return { Sid: 'tls', Effect: 'Deny', Principal: '*', Action, Resource, Condition };
}

/** It replaces the topic's default policy, and with it that one's grant to the whole account. */
export function topicPolicy(topicId: string, grants: object[]): Resource {
  const PolicyDocument = policyDocument([...grants, requireTls('sns:Publish', ref(topicId))]);
  return { Type: 'AWS::SNS::TopicPolicy', Properties: { Topics: [ref(topicId)], PolicyDocument } };
}

export function queuePolicy(queueId: string, grants: object[]): Resource {
  const PolicyDocument = policyDocument([...grants, requireTls('sqs:*', arnOf(queueId))]);
  return { Type: 'AWS::SQS::QueuePolicy', Properties: { Queues: [ref(queueId)], PolicyDocument } };
}

/** `lockdown`, `Role` gives `LockdownRole`: the way Serverless names a function's resources. */
export function logicalId(name: FunctionName, kind: string): string {
  return name.charAt(0).toUpperCase() + name.slice(1) + kind;
}

export const functionId = (name: FunctionName): string => logicalId(name, 'LambdaFunction');

/** Named for what it holds, so that reordering the policy replaces nothing. */
export const stableId = (prefix: string, content: string): string =>
  prefix + Buffer.from(fingerprint(content), 'base64url').toString('hex');
