import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Pool } from 'undici';
import { ConnectError } from '../net/connect.ts';
import type { Dialer } from '../net/dialer.ts';
import { codeOf } from '../net/error-code.ts';
import { NoonError } from './errors.ts';

export interface NoonRequest {
  name: string;
  path: string;
  body?: Record<string, unknown>;
  cookie?: string;
}

export interface NoonAnswer {
  status: number;
  headers: Record<string, string | string[] | undefined>;
  text: string;
}

export interface Transport {
  send(request: NoonRequest, timeoutMs: number): Promise<NoonAnswer>;
  /** A hint that `count` requests are about to be sent at once. */
  prepare(count: number): void;
  /** Closes each connection once it is idle. Later requests open new ones. */
  hangUp(): void;
}

function failureOf(error: unknown, name: string, timedOutAfterMs: number | undefined): NoonError {
  if (error instanceof ConnectError)
    return new NoonError(error.fault, `Could not send ${name} to Noon (${error.message})`, {
      neverSent: true,
    });
  return timedOutAfterMs === undefined
    ? new NoonError('unreachable', `The connection to Noon failed during ${name} (${codeOf(error)})`)
    : new NoonError('timed-out', `Noon did not answer ${name} within ${timedOutAfterMs} ms`);
}

/** One connection pool. It never follows a redirect or retries. */
export function openTransport(dialer: Dialer): Transport {
  let pool: Pool | undefined;
  let loading: Promise<typeof import('./pool.ts')> | undefined;
  // Load undici during the first TLS handshake, since the two take about as long.
  const load = (): NonNullable<typeof loading> =>
    (loading ??= dialer.reach('greeted').then(() => import('./pool.ts')));
  return {
    prepare(count) {
      dialer.prepare(count);
      void load();
    },
    hangUp() {
      dialer.hangUp();
      void pool?.close();
      pool = undefined;
    },
    async send({ name, path, body, cookie }, timeoutMs) {
      const { openPool } = await load();
      pool ??= openPool(dialer);
      const timeout = new AbortController();
      const timer = setTimeout(() => timeout.abort(), timeoutMs);
      try {
        const answer = await pool.request({
          path,
          method: body ? 'POST' : 'GET',
          body: body && JSON.stringify(body),
          signal: timeout.signal,
          headers: {
            'user-agent': 'noon-lockdown/1',
            accept: 'application/json',
            'accept-encoding': 'identity',
            ...(body && { 'content-type': 'application/json' }),
            ...(cookie && { cookie }),
          },
        });
        const text = await answer.body.text();
        // undici frees the socket on the next event-loop turn. A request before then would need a new handshake.
        await nextTurn();
        return { status: answer.statusCode, headers: answer.headers, text };
      } catch (error) {
        throw failureOf(error, name, timeout.signal.aborted ? timeoutMs : undefined);
      } finally {
        clearTimeout(timer);
      }
    },
  };
}
