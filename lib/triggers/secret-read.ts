import * as z from 'zod/mini';
import { parseSecretId } from '../aws/secret-id.ts';
import { makeIncident, SECRET_READ } from '../ledger/incident.ts';
import type { Policy } from '../policy/policy.ts';
import { passIdIn } from '../secret-reads/pass.ts';
import { READING_CALLS, type SecretRead } from '../secret-reads/readers.rules.ts';
import { plainText } from '../util/text.ts';
import { parseTime } from '../util/time.ts';
import {
  detailText,
  ignored,
  parseOrReject,
  unreadable,
  type Delivery,
  type EventPart,
  type Fields,
} from './event-part.ts';

const nullable = <T extends z.ZodMiniType>(schema: T): z.ZodMiniCatch<z.ZodMiniOptional<T>> =>
  z.catch(z.optional(schema), undefined);

const recordSchema = z.object({
  eventID: z.string(),
  eventTime: z.string(),
  awsRegion: detailText,
  recipientAccountId: detailText,
  sourceIPAddress: detailText,
  userAgent: detailText,
  errorCode: detailText,
  errorMessage: detailText,
  requestParameters: nullable(z.object({ secretId: detailText })),
  resources: nullable(z.array(z.object({ ARN: detailText }))),
  userIdentity: z.object({
    arn: detailText,
    accountId: detailText,
    accessKeyId: detailText,
    invokedBy: detailText,
    sessionContext: nullable(z.object({ sessionIssuer: nullable(z.object({ arn: detailText })) })),
  }),
});

type TrailRecord = z.infer<typeof recordSchema>;

/** The caller chooses a session's name, so identify a role by the session's issuer instead. */
function readerOf({ userIdentity: who }: TrailRecord): string {
  const unnamed = who.accountId ? `account:${who.accountId}` : 'unknown';
  return who.sessionContext?.sessionIssuer?.arn ?? who.arn ?? who.invokedBy ?? unnamed;
}

function secretIn({ resources = [], requestParameters, errorMessage }: TrailRecord): {
  secretId?: string;
  isWholeArn?: boolean;
} {
  const resource = resources.find(({ ARN }) => ARN?.includes(':secretsmanager:'))?.ARN;
  const asked = requestParameters?.secretId ?? /on resource: (\S+)/.exec(errorMessage ?? '')?.[1];
  // It may only repeat what the caller wrote.
  return {
    secretId: resource ?? asked,
    isWholeArn: resource !== undefined && resource !== asked && !errorMessage,
  };
}

function describe(record: TrailRecord, reader: string): string {
  const { userIdentity, sourceIPAddress = 'an unknown address', userAgent = 'an unknown program' } = record;
  const session = /:assumed-role\/.*\/([^/]+)$/.exec(userIdentity.arn ?? '')?.[1];
  // Single sign-on gives a role a new suffix each time it is recreated. A * there would let Admin admit Admin_ReadOnly.
  const line = reader.replace(/(\/AWSReservedSSO_.*_)[0-9a-f]{16}$/, `$1${'?'.repeat(16)}`);
  const { invokedBy = reader } = userIdentity;
  return [
    // The line to add has the whole path, and a reason has no room for it twice.
    `${plainText(reader.replace(/aws-reserved\/sso\..*\//, '.../'), 150)}${session ? ` (session "${plainText(session, 40)}")` : ''}`,
    ...(invokedBy === reader ? [] : [`through ${plainText(invokedBy, 45)}`]),
    `from ${plainText(sourceIPAddress, 45)} with "${plainText(userAgent, 60)}".`,
    `If that is a friend, add this under secretRead's allow: - '${plainText(line, 150)}'`,
  ].join(' ');
}

/** Reads a CloudTrail record of a Secrets Manager call, with or without its EventBridge envelope. */
export function readSecretRead(event: Fields, policy: Policy, delivery: Delivery): EventPart[] {
  const detail = ('detail' in event ? event.detail : event) as Fields | undefined;
  const call = `${plainText(String(detail?.eventName), 60)} of ${plainText(String(detail?.eventSource), 60)}`;
  if (detail?.eventSource !== 'secretsmanager.amazonaws.com')
    throw unreadable(`it is CloudTrail's record of ${call}`);
  if (!policy.triggers.some(({ secretRead }) => secretRead))
    throw unreadable(`it is CloudTrail's record of ${call}, and the policy has no secretRead trigger`);
  // A batch also leaves a record of GetSecretValue for each secret in it.
  if (!READING_CALLS.includes(String(detail.eventName))) return ignored(`${call} is no read of one secret`);

  const record = parseOrReject(recordSchema, detail, 'a CloudTrail record');
  const [reader, { secretId, isWholeArn }] = [readerOf(record), secretIn(record)];
  const wasDenied = /Denied|Unauthorized|Decryption/.test(record.errorCode ?? '');
  if (delivery.ownRoles?.includes(reader)) return ignored('One of our own functions read a secret');
  if (!secretId || (record.errorCode && !wasDenied)) return ignored('A call to read a secret read nothing');
  const firedAt = parseTime(record.eventTime.replace(/^(\S+) ([\d:.]+)$/, '$1T$2Z'));
  if (firedAt === undefined) throw unreadable("a secret was read, but the record's eventTime is not a time");

  const [homeRegion, homeOwner] = delivery.home.split(':');
  const act = detail.eventName === 'GetSecretValue' ? 'read' : 'copy to another region';
  const incident = makeIncident({
    id: `${SECRET_READ}${record.eventID}`,
    source: `A ${wasDenied ? 'denied ' : ''}${act} of the secret ${plainText(parseSecretId(secretId).name, 200)}`,
    reason: describe(record, reader),
  });
  const passId = passIdIn(record.userAgent);
  const { arn, accessKeyId, invokedBy } = record.userIdentity;
  const read: SecretRead = {
    secretId,
    isWholeArn,
    place: `${record.awsRegion ?? homeRegion}:${record.recipientAccountId ?? homeOwner}`,
    reader,
    via: invokedBy,
    wasDenied,
    incident: { ...incident, firedAt },
    claim: passId ? { passId, arn, accessKeyId } : undefined,
  };
  return [{ kind: 'secret-read', read }];
}
