import { subscribe, unsubscribe } from 'node:diagnostics_channel';
// undici's index also loads fetch, WebSocket, caches and mocks, which a cold start would pay for.
// These paths are not its public interface, so package.json pins its version.
import request from 'undici/lib/api/api-request.js';
import Pool from 'undici/lib/dispatcher/pool.js';
import { earlyConnector } from './early-connector.ts';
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
  /** A hint that a request is coming. */
  prepare(): void;
}

const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/;
const MAX_ANSWER_BYTES = 1024 * 1024;

/** Resolves once a request to Noon has left the process, or after so long. */
export function afterNextRequest(atMostMs: number): Promise<void> {
  const channel = 'undici:request:bodySent';
  return new Promise((resolve) => {
    const finish = (): void => {
      unsubscribe(channel, finish);
      setImmediate(resolve);
    };
    subscribe(channel, finish);
    setTimeout(finish, atMostMs);
  });
}

/** One connection pool. It follows no redirect and repeats nothing. */
export function openTransport(baseUrl: string): Transport {
  const url = new URL(baseUrl);
  const { connect, connectEarly } = earlyConnector(url);
  const pool = new Pool(url.origin, {
    connect,
    keepAliveTimeout: 30_000,
    maxResponseSize: MAX_ANSWER_BYTES,
  });
  return {
    prepare() {
      if (pool.stats.connected === 0) connectEarly();
    },
    async send({ name, path, body, cookie }, timeoutMs) {
      const timeout = new AbortController();
      const timer = setTimeout(() => timeout.abort(), timeoutMs);
      try {
        const answer = await request.call(pool, {
          path,
          method: body ? 'POST' : 'GET',
          body: body && JSON.stringify(body),
          signal: timeout.signal,
          headers: {
            'user-agent': 'noon-lockdown/1',
            accept: 'application/json',
            ...(body && { 'content-type': 'application/json' }),
            ...(cookie && { cookie }),
          },
        });
        return { status: answer.statusCode, headers: answer.headers, text: await answer.body.text() };
      } catch (error) {
        if (timeout.signal.aborted) {
          throw new NoonError('timed-out', `Noon did not answer ${name} within ${timeoutMs} ms`);
        }
        const code = error instanceof Error && 'code' in error ? String(error.code) : 'network fault';
        throw new NoonError('unreachable', `The connection to Noon failed during ${name} (${code})`, {
          neverSent: NEVER_CONNECTED.test(code),
        });
      } finally {
        clearTimeout(timer);
      }
    },
  };
}
