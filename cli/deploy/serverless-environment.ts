// Serverless has its own order for credentials, so it is given ours under the names that it looks at first.
import { credentialsOf } from '../../lib/aws/caller.ts';
import type { AwsSettings } from '../../lib/aws/client-config.ts';

/** Serverless alone would obey these, so whoever has set one may expect another AWS account. */
export function ignoredVariables(stage: string): string[] {
  return ['PROFILE', 'ACCESS_KEY_ID']
    .map((ending) => `AWS_${stage.toUpperCase()}_${ending}`)
    .filter((name) => process.env[name] && name !== 'AWS_DEFAULT_PROFILE')
    .map((name) => `${name} is ignored, as it is by the AWS CLI. Give --profile instead.`);
}

/** Without `aws`, it is a run that needs no credentials. */
export async function serverlessEnvironment(
  stage: string,
  aws: AwsSettings | undefined,
  temporaryFolder: string,
): Promise<NodeJS.ProcessEnv> {
  // Serverless never clears away what it puts there.
  const temporary = { TMPDIR: temporaryFolder, TMP: temporaryFolder, TEMP: temporaryFolder };
  if (!aws) return { ...process.env, ...temporary };
  const isReplaced = /^AWS_(\w+_)?(PROFILE|ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN)$/i;
  const { accessKeyId, secretAccessKey, sessionToken } = await credentialsOf(aws);
  const prefix = `AWS_${stage.toUpperCase()}`;
  return {
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !isReplaced.test(name))),
    [`${prefix}_ACCESS_KEY_ID`]: accessKeyId,
    [`${prefix}_SECRET_ACCESS_KEY`]: secretAccessKey,
    [`${prefix}_SESSION_TOKEN`]: sessionToken,
    // For its other settings, such as FIPS endpoints. The keys above come before it.
    AWS_PROFILE: aws.profile,
    ...temporary,
  };
}
