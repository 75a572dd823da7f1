import type { DynamoDBClientConfig } from '@aws-sdk/client-dynamodb';
import { Agents } from '../net/agents.ts';

/** Left empty, the SDK finds all of these in the environment. */
export type AwsSettings = Pick<
  DynamoDBClientConfig,
  'region' | 'credentials' | 'profile' | 'customUserAgent'
> & {
  endpoint?: string;
  agents?: Agents;
};

export interface ClientConfig extends Omit<AwsSettings, 'agents'> {
  maxAttempts: number;
  cacheMiddleware: boolean;
  requestHandler: Omit<Agents, 'hangUp'> & { requestTimeout: number; throwOnRequestTimeout: boolean };
}

/** The SDK would wait for ever by default, and its 50 sockets would queue a fleet's workers. */
export function clientConfig(
  { agents = new Agents(), ...settings }: AwsSettings,
  requestTimeout = 4000,
  maxAttempts = 3,
): ClientConfig {
  const { httpAgent, httpsAgent } = agents;
  return {
    ...settings,
    maxAttempts,
    cacheMiddleware: true,
    requestHandler: { requestTimeout, throwOnRequestTimeout: true, httpAgent, httpsAgent },
  };
}
