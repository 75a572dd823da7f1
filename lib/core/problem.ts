import type { ErrorCode } from './error-codes.ts';
import type { Failed } from './report.ts';
import { stackTrace } from './stack-trace.ts';
import { plainText } from './text.ts';

export interface ProblemDetails {
  /** Trying again can help. */
  retryable?: boolean;
  /** The call may have been carried out, although it failed. */
  mayHaveLanded?: boolean;
  /** Noon's id for the request. */
  requestId?: string;
  /** An error that we did not expect, whose stack trace a report should keep. */
  cause?: unknown;
}

/** Every error that we expect. It says what happened, what to do (`cure`), and whether trying again can help. */
export class Problem extends Error {
  override readonly name = 'Problem';
  readonly retryable: boolean;
  readonly mayHaveLanded: boolean;
  readonly requestId: string | undefined;

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly cure: string,
    { retryable = false, mayHaveLanded = false, requestId, cause }: ProblemDetails = {},
  ) {
    super(message, { cause });
    this.retryable = retryable;
    this.mayHaveLanded = mayHaveLanded;
    this.requestId = requestId;
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is Problem {
  return error instanceof Problem && codes.includes(error.code);
}

/** Any error as an account's result. */
export function failed(account: string, error: unknown): Failed {
  if (!(error instanceof Problem)) {
    // A parser's message quotes its input, which may be a key.
    const what =
      error instanceof Error && !(error instanceof SyntaxError) ? error.message : 'unreadable data';
    const cure = 'Try again. If it lasts, report it as a bug.';
    return failed(
      account,
      new Problem('unexpected', `Unexpected error: ${what}`, cure, { retryable: true, cause: error }),
    );
  }
  const { code, cure, retryable, requestId, cause } = error;
  const requestIds = requestId ? [requestId] : undefined;
  return {
    account,
    outcome: 'failed',
    code,
    error: plainText(error.message, 500),
    cure,
    retryable,
    requestIds,
    trace: stackTrace(cause),
  };
}

/** A failed call to AWS. `mayHaveLanded` is false only when AWS is known to have changed nothing. */
export class StoreError extends Problem {}
