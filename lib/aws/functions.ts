import { setTimeout as sleep } from 'node:timers/promises';
import {
  GetFunctionCommand,
  InvokeCommand,
  LambdaClient,
  type InvokeCommandOutput,
} from '@aws-sdk/client-lambda';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { MINUTE, SECOND } from '../util/time.ts';
import { callerIdentity } from './caller.ts';
import { clientConfig, type AwsSettings } from './client-config.ts';
import { describePlace } from './stack-names.ts';
import { isAwsError, storeError } from './store-error.ts';

/** Longer than a function can run. */
const WHOLE_RUN_MS = 16 * MINUTE;
const LONGEST_PAUSE_MS = 2 * SECOND;

/** Why Lambda turned a call away without running the function, which makes a repeat safe. */
export type Delay = 'waking' | 'throttled';
const PATIENCE_MS: Record<Delay, number> = { waking: 10 * MINUTE, throttled: 2 * MINUTE };

export class NoSuchFunction extends Problem {}

/** In place of a hash. */
export const NO_FUNCTION = 'deleted';

export interface Waiting {
  answerWithinMs?: number;
  /** Hears of each kind of delay once. */
  onDelay?(delay: Delay): void;
}

function delayIn(error: unknown): Delay | undefined {
  const text = String(error);
  if (/^(TooManyRequests|Throttling|EC2Throttled)Exception/.test(text)) return 'throttled';
  const isWaking = /^((Resource|ENI)NotReadyException|ResourceConflictException.*(Pending|Inactive))/;
  return isWaking.test(text) ? 'waking' : undefined;
}

async function onceAdmitted<T>(call: () => Promise<T>, waiting: Waiting): Promise<T> {
  const since = new Map<Delay, number>();
  for (let tries = 1; ; tries++) {
    try {
      return await call();
    } catch (error) {
      const delay = delayIn(error);
      if (!delay) throw error;
      if (!since.has(delay)) waiting.onDelay?.(delay);
      const start = since.get(delay) ?? Date.now();
      if (Date.now() - start >= PATIENCE_MS[delay]) throw error;
      since.set(delay, start);
      await sleep(Math.min(tries * 250, LONGEST_PAUSE_MS));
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
  const answer = await onceAdmitted(send, waiting).catch(async (error: unknown) => {
    if (delayIn(error) === 'throttled')
      throw new Problem(
        'aws-failed',
        `Lambda has throttled ${FunctionName} for ${PATIENCE_MS.throttled / MINUTE} minutes, so it did not run.`,
        "Run the command again. If it lasts, see that the function's reserved concurrency is not 0, and that other functions leave some of the account's.",
        { retryable: true },
      );
    if (!isAwsError(error, 'ResourceNotFoundException'))
      throw storeError('aws', `invoke ${FunctionName}`, error);
    const [region, caller] = [await client.config.region(), await callerIdentity(settings)];
    const awsAccount = caller?.split(':')[4];
    throw new NoSuchFunction(
      'aws-failed',
      `There is no function ${FunctionName} in ${awsAccount ? describePlace({ awsAccount, region }) : region}.`,
      'Check the stage and the region (--stage, --region), the profile, and that the stack is deployed.',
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

/** The SHA-256 of the zip that a function runs, in base64. Undefined if that cannot be seen. */
export function codeHashOf(settings: AwsSettings, FunctionName: string): Promise<string | undefined> {
  return new LambdaClient(clientConfig(settings)).send(new GetFunctionCommand({ FunctionName })).then(
    ({ Configuration }) => Configuration?.CodeSha256,
    (error: unknown) => (isAwsError(error, 'ResourceNotFoundException') ? NO_FUNCTION : undefined),
  );
}
