import { Dialer } from '../net/dialer.ts';
import { proxyInEnvironment } from '../net/proxy.ts';
import { systemClock } from './clock.ts';
import { Gateway } from './gateway.ts';
import type { NoonKey } from './key-file.ts';
import { NOON_REQUESTS_PER_MINUTE, NOON_TIMEOUT_SECONDS } from './limits.ts';
import { RateLimit } from './rate-limit.ts';
import { Responder } from './responder.ts';
import { openTransport } from './transport.ts';

/** A client for a key in a person's hand, with no secret store behind it. */
export function connectWithKey(baseUrl: string, key: NoonKey, clock = systemClock): Responder {
  const rateLimit = new RateLimit(clock, NOON_REQUESTS_PER_MINUTE);
  const gateway = new Gateway(
    openTransport(new Dialer(new URL(baseUrl), proxyInEnvironment)),
    rateLimit,
    clock,
    NOON_TIMEOUT_SECONDS * 1000,
  );
  return new Responder(gateway, { readKey: () => Promise.resolve(key) });
}
