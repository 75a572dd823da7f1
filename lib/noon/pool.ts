import { Pool } from 'undici';
import type { Dialer } from '../net/dialer.ts';

const MAX_ANSWER_BYTES = 1024 * 1024;

export function openPool(dialer: Dialer): Pool {
  return new Pool(dialer.target.origin, {
    connect: (_options, done) =>
      void dialer.take().then(
        (socket) => done(null, socket),
        (error: Error) => done(error, null),
      ),
    keepAliveTimeout: 30_000,
    maxResponseSize: MAX_ANSWER_BYTES,
  });
}
