import type { Failed } from './report.ts';
import { plainText } from './text.ts';

/** An error that says what happened, what to do, and whether trying again can help. */
export class Problem extends Error {
  override readonly name: string = 'Problem';

  constructor(
    readonly code: string,
    message: string,
    readonly cure: string,
    readonly retryable = false,
  ) {
    super(message);
  }
}

/** Noon's errors have the same shape without sharing the class. */
function isExplained(error: unknown): error is Problem & { requestId?: string } {
  return error instanceof Error && 'cure' in error;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return isExplained(error) && codes.includes(error.code);
}

export function failed(account: string, error: unknown): Failed {
  if (!isExplained(error)) {
    // A parser's message quotes its input, which may be a key.
    const what =
      error instanceof Error && !(error instanceof SyntaxError) ? error.message : 'unreadable data';
    const cure = 'Try again. If it lasts, report it as a bug.';
    return failed(account, new Problem('unexpected', `Unexpected error: ${what}`, cure, true));
  }
  const { code, cure, retryable, requestId } = error;
  const requestIds = requestId ? [requestId] : undefined;
  return {
    account,
    outcome: 'failed',
    code,
    error: plainText(error.message, 500),
    cure,
    retryable,
    requestIds,
  };
}
