import type { DynamoDBClientConfig } from '@aws-sdk/client-dynamodb';

/** Left empty, the SDK finds all of these in the environment. */
export type AwsSettings = Pick<DynamoDBClientConfig, 'region' | 'credentials' | 'profile'> & {
  endpoint?: string;
};

interface Patience {
  maxAttempts: number;
  cacheMiddleware: boolean;
  requestHandler: {
    connectionTimeout: number;
    requestTimeout: number;
    throwOnRequestTimeout: boolean;
    httpAgent: { maxSockets: number };
    httpsAgent: { maxSockets: number };
  };
}

/** The SDK would wait for ever by default, and its 50 sockets would queue a fleet's workers. */
export function clientConfig(
  settings: AwsSettings,
  requestTimeout = 4000,
  maxAttempts = 3,
): AwsSettings & Patience {
  const agent = { maxSockets: 512 };
  return {
    ...settings,
    maxAttempts,
    cacheMiddleware: true,
    requestHandler: {
      connectionTimeout: 2000,
      requestTimeout,
      throwOnRequestTimeout: true,
      httpAgent: agent,
      httpsAgent: agent,
    },
  };
}
