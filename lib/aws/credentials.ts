// A person's credentials, chosen as the AWS CLI chooses them. The SDK and Serverless each have an order of their own.
import { fromEnv, fromIni, fromNodeProviderChain, fromTokenFile } from '@aws-sdk/credential-providers';
import { plainText } from '../core/text.ts';
import type { Agents } from '../net/agents.ts';
import { clientConfig } from './client-config.ts';
import { loginCommand, readProfiles, type Profiles } from './profiles.ts';
import { LoginError, storeError } from './store-error.ts';

export type CredentialsProvider = ReturnType<typeof fromEnv>;
export type AwsCredentials = Awaited<ReturnType<CredentialsProvider>>;

export interface Person {
  /** Gives undefined where there is nobody to ask. */
  askMfaCode(device: string): Promise<string | undefined>;
  warn(message: string): void;
}

export function chosenProfile(flag: string | undefined): string | undefined {
  return flag || process.env.AWS_PROFILE || process.env.AWS_DEFAULT_PROFILE || undefined;
}

const noLogin = (cause: string, cure: string): LoginError =>
  new LoginError('aws-failed', `Could not log in to AWS: ${cause}.`, cure);

function explain(error: unknown, profiles: Profiles, profile = 'default'): LoginError {
  if (error instanceof LoginError) return error;
  const [text, name] = [String(error), plainText(profile)];
  const command = loginCommand(profiles, profile);
  if (command && /aws (sso )?login|re-?authenticate|Failed to load token|UnauthorizedException|expired/i.test(text))
    return noLogin(`the login of the profile ${name} has expired, or was never made`, `Run: ${command}`);
  if (text.includes('MultiFactorAuthentication'))
    return noLogin('the MFA code was refused', 'Wait for the next code, and run the same command again.');
  if (text.includes('Could not resolve credentials using profile') && !profiles.has(profile))
    return noLogin(
      `there is no profile ${name}`,
      'Check --profile, AWS_PROFILE and AWS_DEFAULT_PROFILE against `aws configure list-profiles`.',
    );
  const { message, cure } = storeError('aws', 'log in to AWS', error);
  return new LoginError('aws-failed', message, cure);
}

function chooseSource(
  flag: string | undefined,
  profiles: Profiles,
  init: Parameters<typeof fromIni>[0],
  person: Person,
): CredentialsProvider {
  const { AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY, AWS_WEB_IDENTITY_TOKEN_FILE } = process.env;
  const profile = chosenProfile(flag);
  if (!flag && AWS_ACCESS_KEY_ID && AWS_SECRET_ACCESS_KEY) {
    if (profile)
      person.warn(
        `AWS_ACCESS_KEY_ID wins over the profile ${plainText(profile)}, as in the AWS CLI. To use the profile, give --profile.`,
      );
    return fromEnv();
  }
  // After a mistyped name, the SDK's chain would go on to this machine's own role.
  if (profile && !profiles.has(profile)) return fromIni({ ...init, profile });
  if (!flag && AWS_WEB_IDENTITY_TOKEN_FILE && !profiles.get(profile ?? 'default')?.role_arn)
    return fromTokenFile(init);
  return fromNodeProviderChain({ ...init, profile });
}

/** It renews what expires, but a session that took an MFA code lasts the whole command: nobody is asked twice. */
export function personsCredentials(
  flag: string | undefined,
  agents: Agents,
  person: Person,
): CredentialsProvider {
  const [profile, profiles] = [chosenProfile(flag), readProfiles()];
  let hasAsked = false;
  const mfaCodeProvider = async (device: string): Promise<string> => {
    hasAsked = true;
    const code = await person.askMfaCode(device);
    if (code) return code;
    const name = plainText(profile ?? 'default');
    throw noLogin(
      `the profile ${name} needs an MFA code, and none was given`,
      `Run this on a terminal. For a script, put a session into its environment: aws configure export-credentials --profile ${name} --format env`,
    );
  };
  // Single sign-on and roles make calls of their own, which would know neither the proxy nor a time-out.
  const { requestHandler } = clientConfig({ agents });
  const source = chooseSource(flag, profiles, { mfaCodeProvider, clientConfig: { requestHandler } }, person);

  let latest: Promise<AwsCredentials> | undefined;
  let isPending = false;
  return async (caller) => {
    if (!latest || !(isPending || hasAsked)) {
      isPending = true;
      latest = source(caller).finally(() => (isPending = false));
    }
    const credentials = await latest.catch((error: unknown) => {
      throw explain(error, profiles, profile);
    });
    if (hasAsked && (credentials.expiration?.getTime() ?? Infinity) <= Date.now())
      throw noLogin('the session that the MFA code opened has ended', 'Run the same command again.');
    return credentials;
  };
}
