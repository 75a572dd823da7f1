import { randomUUID } from 'node:crypto';
import { AWS_ACCOUNT, REGION } from './aws/wire.ts';

export const roleArn = (name: string): string => `arn:aws:iam::${AWS_ACCOUNT}:role/${name}`;

/** Who CloudTrail says a caller is, when it has assumed this role. */
export function sessionOf(role: string, sessionName = 'session'): object {
  const userName = role.split('/').at(-1);
  return {
    type: 'AssumedRole',
    arn: `arn:aws:sts::${AWS_ACCOUNT}:assumed-role/${userName}/${sessionName}`,
    sessionContext: { sessionIssuer: { type: 'Role', arn: role, userName } },
  };
}

/** A read of a secret, as EventBridge delivers CloudTrail's record of it. */
export function secretReadEvent(
  secretId: string,
  userIdentity: object,
  at: number,
  more: object = {},
): object {
  return {
    source: 'aws.secretsmanager',
    'detail-type': 'AWS API Call via CloudTrail',
    detail: {
      eventID: randomUUID(),
      eventSource: 'secretsmanager.amazonaws.com',
      eventName: 'GetSecretValue',
      eventTime: new Date(at).toISOString(),
      awsRegion: REGION,
      recipientAccountId: AWS_ACCOUNT,
      sourceIPAddress: '192.0.2.66',
      userAgent: 'aws-cli/2.17.0',
      userIdentity,
      requestParameters: { secretId },
      ...more,
    },
  };
}
