import { GetCallerIdentityCommand, STSClient } from '@aws-sdk/client-sts';
import { SECOND } from '../util/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import type { AwsCredentials } from './credentials.ts';
import { explained } from './store-error.ts';

/** Those that a client with these settings signs with. */
export function credentialsOf(settings: AwsSettings): Promise<AwsCredentials> {
  return new STSClient(clientConfig(settings)).config.credentials();
}

/** From the flag, the environment or the profile. Undefined if none names one. */
export function regionOf(settings: AwsSettings): Promise<string | undefined> {
  return new STSClient(clientConfig(settings)).config.region().catch(() => undefined);
}

/** For the audit trail. Not knowing must not hold up a lockdown. */
export async function callerIdentity(settings: AwsSettings): Promise<string | undefined> {
  const client = new STSClient(clientConfig(settings, 2 * SECOND, 1));
  return (await client.send(new GetCallerIdentityCommand()).catch(() => undefined))?.Arn;
}

export function callerAccount(settings: AwsSettings): Promise<string> {
  return explained('aws', 'learn which AWS account this is', async () => {
    const { Account = '' } = await new STSClient(clientConfig(settings)).send(new GetCallerIdentityCommand());
    return Account;
  });
}
