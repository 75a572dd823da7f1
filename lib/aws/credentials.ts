// A person's credentials, chosen as the AWS CLI chooses them. The SDK has an order of its own.
import {
  fromEnv,
  fromIni,
  fromLoginCredentials,
  fromNodeProviderChain,
  fromProcess,
  fromSSO,
  fromTokenFile,
} from '@aws-sdk/credential-providers';
import type { Agents } from '../net/agents.ts';
import { plainText } from '../util/text.ts';
import { MINUTE } from '../util/time.ts';
import { clientConfig } from './client-config.ts';
import { chosenProfile, loginCommand, readProfiles, type Profiles } from './profiles.ts';
import { LoginError, storeError } from './store-error.ts';

export type CredentialsProvider = ReturnType<typeof fromEnv>;
export type AwsCredentials = Awaited<ReturnType<CredentialsProvider>>;

/** As the SDK, which renews an `aws login` session no sooner. */
const RENEW_BEFORE_MS = 5 * MINUTE;

const FIRST_LOGIN = `1. If you have no AWS account, open one at https://aws.amazon.com.
2. Install the AWS CLI, 2.32 or later, from https://aws.amazon.com/cli.
3. Run \`aws login\`, and sign in as you do on AWS's website. Then run this command again.
If you have a profile already, name it with --profile. On a server, use a role or AWS_ACCESS_KEY_ID.`;

export interface Person {
  /** Gives undefined where there is nobody to ask. */
  askMfaCode(device: string): Promise<string | undefined>;
  warn(message: string): void;
}

const noLogin = (cause: string, cure: string): LoginError =>
  new LoginError('aws-failed', `Could not log in to AWS: ${cause}.`, cure);

function explain(error: unknown, profiles: Profiles, profile = 'default'): LoginError {
  if (error instanceof LoginError) return error;
  const [text, name] = [String(error), plainText(profile)];
  const command = loginCommand(profiles, profile);
  if (
    command &&
    /aws (sso )?login|re-?authenticate|Failed to load token|UnauthorizedException|expired/i.test(text)
  )
    return noLogin(`the login of the profile ${name} has expired, or was never made`, `Run: ${command}`);
  if (text.includes('MultiFactorAuthentication'))
    return noLogin('the MFA code was refused', 'Wait for the next code, and run the same command again.');
  if (text.includes('Could not resolve credentials using profile') && !profiles.has(profile))
    return noLogin(
      `there is no profile ${name}`,
      'Check --profile, AWS_PROFILE and AWS_DEFAULT_PROFILE against `aws configure list-profiles`.',
    );
  if (text.includes('Could not load credentials from any providers'))
    return noLogin('this machine has no AWS credentials', FIRST_LOGIN);
  const { message, cure } = storeError('aws', 'log in to AWS', error);
  return new LoginError('aws-failed', message, cure);
}

const hasKeysInEnvironment = (flag: string | undefined): boolean =>
  !flag && Boolean(process.env.AWS_ACCESS_KEY_ID);

/** One source alone: where a profile is missing or broken, the SDK's chain would go on to this machine's own role. */
function chooseSource(
  flag: string | undefined,
  profiles: Profiles,
  options: Parameters<typeof fromIni>[0],
): CredentialsProvider {
  if (hasKeysInEnvironment(flag)) return fromEnv();
  const profile = chosenProfile(flag);
  const init = { ...options, profile };
  const { settings, hasSavedKeys } = profiles.get(profile ?? 'default') ?? {};
  if (profile && !settings) return fromIni(init);
  if (settings?.role_arn) {
    if (settings.source_profile ?? settings.credential_source ?? settings.web_identity_token_file)
      return fromIni(init);
    throw noLogin(
      `the profile ${plainText(profile ?? 'default')} has a role_arn, and nothing to assume it with`,
      'Give it a source_profile or a credential_source.',
    );
  }
  if (!flag && process.env.AWS_WEB_IDENTITY_TOKEN_FILE) return fromTokenFile(init);
  if (settings?.sso_account_id ?? settings?.sso_role_name) return fromSSO(init);
  if (hasSavedKeys) return fromIni(init);
  if (settings?.login_session) return fromLoginCredentials(init);
  if (settings?.credential_process) return fromProcess(init);
  return settings?.aws_access_key_id ? fromIni(init) : fromNodeProviderChain(init);
}

const lasts = ({ expiration }: AwsCredentials, milliseconds: number): boolean =>
  !expiration || expiration.getTime() - Date.now() > milliseconds;

/** It renews what expires, but a session that took an MFA code lasts the whole command: nobody is asked twice. */
export function personsCredentials(
  flag: string | undefined,
  agents: Agents,
  person: Person,
): CredentialsProvider {
  const profile = chosenProfile(flag);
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
  const options = { mfaCodeProvider, clientConfig: { requestHandler }, ignoreCache: true };
  if (profile && hasKeysInEnvironment(flag))
    person.warn(
      `AWS_ACCESS_KEY_ID wins over the profile ${plainText(profile)}, as in the AWS CLI. To use the profile, give --profile.`,
    );

  let held: AwsCredentials | undefined;
  let renewal: Promise<AwsCredentials> | undefined;
  const renew: CredentialsProvider = async (caller) => {
    const profiles = readProfiles();
    try {
      return (held = await chooseSource(flag, profiles, options)(caller));
    } catch (error) {
      if (held && lasts(held, 0)) return held;
      throw explain(error, profiles, profile);
    }
  };
  return async (caller) => {
    const isForced = (caller as { forceRefresh?: boolean } | undefined)?.forceRefresh;
    if (held && !isForced && lasts(held, RENEW_BEFORE_MS)) return held;
    const credentials = await (renewal ??= renew(caller).finally(() => {
      if (!hasAsked) renewal = undefined;
    }));
    if (hasAsked && !lasts(credentials, 0))
      throw noLogin('the session that the MFA code opened has ended', 'Run the same command again.');
    return credentials;
  };
}
