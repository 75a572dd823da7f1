import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { GetCallerIdentityCommand, STSClient } from '@aws-sdk/client-sts';
import { Problem } from '../core/problem.ts';
import { resourceName, type FunctionName } from '../core/stack-names.ts';
import { plainText } from '../core/text.ts';
import { MINUTE, SECOND } from '../core/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { explained } from './store-error.ts';

/** Calls a deployed function and waits for it. Gives its report, also when it threw to ask for a retry. */
export async function invokeFunction(
  settings: AwsSettings,
  stage: string,
  name: FunctionName,
  event: object,
): Promise<unknown> {
  const FunctionName = resourceName(stage, name);
  // One attempt, and longer than a function can run: the SDK must not repeat a slow call by itself.
  const client = new LambdaClient(clientConfig(settings, 16 * MINUTE, 1));
  const answer = await explained('aws', `invoke ${FunctionName}`, () =>
    client.send(new InvokeCommand({ FunctionName, Payload: JSON.stringify(event) })),
  );
  const payload: unknown = JSON.parse(answer.Payload?.transformToString() || 'null');
  if (!answer.FunctionError) return payload;
  const { errorType, errorMessage = '' } = (payload ?? {}) as { errorType?: string; errorMessage?: string };
  if (errorType === 'RetryWanted') return JSON.parse(errorMessage);
  const cure = `Run the command again, and see the log group /aws/lambda/${FunctionName}.`;
  throw new Problem('function-crashed', `${FunctionName} stopped: ${plainText(errorMessage)}`, cure, true);
}

/** For the audit trail. Not knowing must not hold up a lockdown. */
export async function callerIdentity(settings: AwsSettings): Promise<string | undefined> {
  const client = new STSClient(clientConfig(settings, 2 * SECOND, 1));
  return (await client.send(new GetCallerIdentityCommand()).catch(() => undefined))?.Arn;
}
