import type { ErrorCode } from './error-codes.ts';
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

/** What a report or a log may say of an error. */
export interface ErrorDetails {
  code: ErrorCode;
  error: string;
  cure: string;
  retryable: boolean;
  /** Noon's request ids. */
  requestIds?: string[];
  /** For an error that we did not expect: where it was thrown, as `file:line`, innermost first. */
  trace?: string[];
}

function unexpected(cause: unknown): Problem {
  // A parser's message quotes its input, which may be a key.
  const what = cause instanceof Error && !(cause instanceof SyntaxError) ? cause.message : 'unreadable data';
  const cure = 'Try again. If it lasts, report it as a bug.';
  return new Problem('unexpected', `Unexpected error: ${what}`, cure, { retryable: true, cause });
}

export function errorDetails(error: unknown): ErrorDetails {
  const { code, message, cure, retryable, requestId, cause } =
    error instanceof Problem ? error : unexpected(error);
  const requestIds = requestId ? [requestId] : undefined;
  return { code, error: plainText(message, 500), cure, retryable, requestIds, trace: stackTrace(cause) };
}

/** A failed call to AWS. `mayHaveLanded` is false only when AWS is known to have changed nothing. */
export class StoreError extends Problem {}
