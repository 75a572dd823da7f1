// The plain flow on the same libraries: read the secret, log in once, and remove for one account after another.
import { randomUUID, sign } from 'node:crypto';
import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics, MetricUnit } from '@aws-lambda-powertools/metrics';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import middy from '@middy/core';
import { request } from 'undici';
import * as z from 'zod';

const eventSchema = z.object({
  baseUrl: z.string(),
  secret: z.string(),
  channels: z.array(z.string()),
});
const keySchema = z.object({ key_id: z.string(), private_key: z.string(), project_code: z.string() });
const removalSchema = z.object({ credentials_removed: z.number() });

export type BaselineEvent = z.infer<typeof eventSchema>;

const secrets = new SecretsManagerClient();
const logger = new Logger();
const metrics = new Metrics({ namespace: 'Baseline' });
const headers = {
  'user-agent': 'baseline',
  'content-type': 'application/json',
  'accept-encoding': 'identity',
};
const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

async function logIn({ baseUrl, secret }: BaselineEvent): Promise<string> {
  const { SecretString = '' } = await secrets.send(new GetSecretValueCommand({ SecretId: secret }));
  const key = keySchema.parse(JSON.parse(SecretString));
  const claims = { sub: key.key_id, iat: Math.floor(Date.now() / 1000), jti: randomUUID() };
  const unsigned = `${encode({ alg: 'RS256', typ: 'JWT' })}.${encode(claims)}`;
  const token = `${unsigned}.${sign('sha256', Buffer.from(unsigned), key.private_key).toString('base64url')}`;
  const body = JSON.stringify({ token, default_project_code: key.project_code });
  const answer = await request(`${baseUrl}/identity/public/v1/api/login`, { method: 'POST', headers, body });
  await answer.body.dump();
  return [answer.headers['set-cookie'] ?? []]
    .flat()
    .map((line) => line.split(';')[0])
    .join('; ');
}

async function revoke(input: unknown): Promise<void> {
  const event = eventSchema.parse(input);
  const cookie = await logIn(event);
  for (const channel of event.channels) {
    const body = JSON.stringify({ channel_identifier: channel });
    const answer = await request(`${event.baseUrl}/identity/apiuser/v1/credential/remove`, {
      method: 'POST',
      headers: { ...headers, cookie },
      body,
    });
    metrics.addMetric(
      'KeysRemoved',
      MetricUnit.Count,
      removalSchema.parse(await answer.body.json()).credentials_removed,
    );
  }
  logger.info('Done');
  metrics.publishStoredMetrics();
}

export const handler = middy(revoke);
