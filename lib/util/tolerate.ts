import type { Log } from './log.ts';
import { errorDetails } from './problem.ts';

export function logError(log: Pick<Log, 'warn'>, message: string, thrown: unknown): void {
  const { code, error, requestIds, trace } = errorDetails(thrown);
  log.warn(message, { code, error, requestIds, trace });
}

/** The one way to drop an error: it is logged with what was being tried, and the result is undefined. */
export async function tolerate<T>(
  log: Pick<Log, 'warn'>,
  trying: string,
  work: Promise<T>,
): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    logError(log, `Could not ${trying}`, error);
    return undefined;
  }
}
