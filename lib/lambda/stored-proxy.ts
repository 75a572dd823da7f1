import type { Secrets } from '../core/stores.ts';
import { MINUTE, SECOND } from '../core/time.ts';
import { ConnectError, type FindProxy } from '../net/connect.ts';
import { parseProxy } from '../net/proxy.ts';
import type { Clock } from '../noon/clock.ts';
import { withTimeout } from '../workflows/with-timeout.ts';
import { readPlainSecret } from '../workflows/plain-secret.ts';

const REREAD_AFTER_MS = MINUTE;
const REREAD_PATIENCE_MS = SECOND / 2;

/**
 * The proxy whose address is in a secret. There is no falling back to a direct connection: from the wrong
 * address, Noon may refuse a live key in the words for a dead one.
 */
export function storedProxy(secrets: Secrets, clock: Clock, secret: string): FindProxy {
  let known: URL | undefined;
  let reading: { proxy: Promise<URL>; at: number } | undefined;
  const read = async (): Promise<URL> =>
    (known = parseProxy(await readPlainSecret(secrets, secret), `the secret ${secret}`));
  const refresh = (): Promise<URL> =>
    (known ? withTimeout(clock, REREAD_PATIENCE_MS, read()) : read()).catch((error: Error) => {
      if (known && !(error instanceof ConnectError)) return known;
      reading = undefined;
      throw new ConnectError('proxy-failed', `the proxy's address is not known: ${error.message}`);
    });
  return () => {
    if (!reading || clock.now() - reading.at >= REREAD_AFTER_MS)
      reading = { proxy: refresh(), at: clock.now() };
    return reading.proxy;
  };
}
