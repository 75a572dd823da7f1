import { failed } from './problem.ts';
import { NO_ACCOUNT } from './report.ts';
import type { Log } from './stores.ts';

/** The one way to drop an error: it is logged with what was being tried, and the work gives nothing. */
export async function tolerate<T>(
  log: Pick<Log, 'warn'>,
  trying: string,
  work: Promise<T>,
): Promise<T | undefined> {
  try {
    return await work;
  } catch (thrown) {
    const { code, error, requestIds } = failed(NO_ACCOUNT, thrown);
    log.warn(`Could not ${trying}`, { code, error, requestIds });
    return undefined;
  }
}
