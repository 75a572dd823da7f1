import { setTimeout as sleep } from 'node:timers/promises';
import { InvokeCommand, LambdaClient, type InvokeCommandOutput } from '@aws-sdk/client-lambda';
import { GetCallerIdentityCommand, STSClient } from '@aws-sdk/client-sts';
import { Problem } from '../core/problem.ts';
import { plainText } from '../core/text.ts';
import { MINUTE, SECOND } from '../core/time.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { isAwsError, storeError } from './store-error.ts';

/** Longer than a function can run. */
const WHOLE_RUN_MS = 16 * MINUTE;
const WAKING_MS = 10 * MINUTE;
const WAKING_POLL_MS = 2 * SECOND;

export class NoSuchFunction extends Problem {}

export interface Waiting {
  answerWithinMs?: number;
  /** Hears, once, that Lambda is bringing an inactive function back. */
  onWaking?(): void;
}

/** Lambda turned the call away without running the function, so a repeat is safe. */
function isWaking(error: unknown): boolean {
  if (isAwsError(error, 'ResourceConflictException')) return /Pending|Inactive/.test(String(error));
  return isAwsError(error, 'ResourceNotReadyException') || isAwsError(error, 'ENINotReadyException');
}

async function onceAwake<T>(call: () => Promise<T>, waiting: Waiting): Promise<T> {
  const giveUpAt = Date.now() + WAKING_MS;
  for (let tries = 1; ; tries++) {
    try {
      return await call();
    } catch (error) {
      if (!isWaking(error) || Date.now() >= giveUpAt) throw error;
      if (tries === 1) waiting.onWaking?.();
      await sleep(Math.min(tries * 250, WAKING_POLL_MS));
    }
  }
}

/** A runtime that dies may answer in plain text. */
function errorIn(payload: string): { errorType?: string; errorMessage?: string } {
  try {
    return (JSON.parse(payload) ?? {}) as object;
  } catch {
    return {};
  }
}

/** Calls a deployed function and waits for it. Gives its report, also when it threw to ask for a retry. */
export async function invokeFunction(
  settings: AwsSettings,
  FunctionName: string,
  event: object,
  waiting: Waiting = {},
): Promise<unknown> {
  // A connection may have died while a person thought about a question.
  settings.agents?.hangUp();
  // One attempt: the SDK must not repeat a slow call by itself.
  const client = new LambdaClient(clientConfig(settings, waiting.answerWithinMs ?? WHOLE_RUN_MS, 1));
  const send = (): Promise<InvokeCommandOutput> =>
    client.send(new InvokeCommand({ FunctionName, Payload: JSON.stringify(event) }));
  const answer = await onceAwake(send, waiting).catch(async (error: unknown) => {
    if (!isAwsError(error, 'ResourceNotFoundException'))
      throw storeError('aws', `invoke ${FunctionName}`, error);
    const message = `There is no function ${FunctionName} in ${await client.config.region()}.`;
    throw new NoSuchFunction(
      'aws-failed',
      message,
      'Check the stage and the region (--stage, --region), and that the stack is deployed.',
    );
  });
  const payload = answer.Payload?.transformToString() || 'null';
  if (!answer.FunctionError) return JSON.parse(payload);
  const { errorType, errorMessage = payload } = errorIn(payload);
  if (errorType === 'RetryWanted') return JSON.parse(errorMessage);
  const cure = `Run the command again, and see the log group /aws/lambda/${FunctionName}.`;
  throw new Problem('function-crashed', `${FunctionName} stopped: ${plainText(errorMessage)}`, cure, {
    retryable: true,
  });
}

/** For the audit trail. Not knowing must not hold up a lockdown. */
export async function callerIdentity(settings: AwsSettings): Promise<string | undefined> {
  const client = new STSClient(clientConfig(settings, 2 * SECOND, 1));
  return (await client.send(new GetCallerIdentityCommand()).catch(() => undefined))?.Arn;
}
