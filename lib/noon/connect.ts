import type { NoonKey } from '../key-files/key-file.ts';
import { Dialer } from '../net/dialer.ts';
import { proxyInEnvironment } from '../net/proxy.ts';
import { systemClock } from '../util/clock.ts';
import { NOON_REQUESTS_PER_MINUTE, NOON_TIMEOUT_SECONDS } from './defaults.ts';
import { Gateway } from './gateway.ts';
import { RateLimit } from './rate-limit.ts';
import { Responder } from './responder.ts';
import { openTransport } from './transport.ts';

/** A gateway to Noon for use on a person's own machine. */
export function gatewayFor(baseUrl: string, clock = systemClock): Gateway {
  const transport = openTransport(new Dialer(new URL(baseUrl), proxyInEnvironment));
  return new Gateway(
    transport,
    new RateLimit(clock, NOON_REQUESTS_PER_MINUTE),
    clock,
    NOON_TIMEOUT_SECONDS * 1000,
  );
}

/** A client for a key that a person supplies directly, with no secret store behind it. */
export function connectWithKey(baseUrl: string, key: NoonKey, clock = systemClock): Responder {
  return new Responder(gatewayFor(baseUrl, clock), { readKey: () => Promise.resolve(key) });
}
