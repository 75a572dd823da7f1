import { randomUUID } from 'node:crypto';
import type { Context } from 'aws-lambda';
import { arnOf } from './wire.ts';

export const LAMBDA_TIMEOUT_MS = 900_000;

export function lambdaContext(
  functionName: string,
  remainingMs = LAMBDA_TIMEOUT_MS,
  awsRequestId: string = randomUUID(),
): Context {
  return {
    functionName,
    awsRequestId,
    invokedFunctionArn: arnOf('lambda', `function:${functionName}`),
    memoryLimitInMB: '1024',
    getRemainingTimeInMillis: () => remainingMs,
  } as Context;
}
