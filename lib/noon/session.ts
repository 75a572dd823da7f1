import { randomUUID, sign } from 'node:crypto';
import * as z from 'zod/mini';
import type { NoonKey } from '../key-files/key-file.ts';
import { identitySchema } from '../util/identity-schema.ts';
import type { Identity } from '../util/identity.ts';
import { hasCode } from '../util/problem.ts';
import { NoonError } from './errors.ts';
import type { Call, CallOptions, Gateway } from './gateway.ts';
import { header, refusesSession } from './read-answer.ts';
import type { NoonAnswer } from './transport.ts';

export const sessionSchema = z.object({
  cookie: z.string(),
  projectCode: z.string(),
  openedAt: z.number(),
  /** As much as is known of who logged in: first from the key file, then from whoami. */
  identity: identitySchema,
});
export type Session = z.infer<typeof sessionSchema>;

/** Noon allows five minutes. A slow answer can hide some of the gap. */
const WRONG_CLOCK_MS = 270_000;

const loginAnswer = z.looseObject({ error: z.optional(z.never()) });
const whoamiAnswer = z.object({ user_code: z.string(), username: z.string() });

function signToken(key: NoonKey, now: number): string {
  const unsigned = [
    { alg: 'RS256', typ: 'JWT' },
    { sub: key.keyId, iat: Math.floor(now / 1000), jti: randomUUID() },
  ]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  return `${unsigned}.${sign('sha256', Buffer.from(unsigned), key.privateKey).toString('base64url')}`;
}

/** The cookie header, with whatever the answer sets or renews. */
function withCookies(cookie: string, { headers }: Pick<NoonAnswer, 'headers'>): string {
  const renewed = [headers['set-cookie'] ?? []].flat().map((line) => line.split(';', 1)[0] ?? '');
  const pairs = [...cookie.split('; '), ...renewed].filter((pair) => /=./.test(pair));
  return [...new Map(pairs.map((pair) => [pair.split('=', 1)[0], pair])).values()].join('; ');
}

/** Ignores cookies on an answer that refuses the session: they are the CDN's or a visitor's, not a renewal. */
export function takeCookies(session: Session, answer: NoonAnswer): void {
  if (!refusesSession(answer.status)) session.cookie = withCookies(session.cookie, answer);
}

/** If our clock is wrong, Noon refuses the login, perhaps as if the key were dead. Blame the clock, not the key. */
function blameClock(error: unknown, aheadMs: number): unknown {
  const isRefusal = hasCode(error, 'key-refused', 'refused', 'session-refused', 'permission-denied');
  if (!isRefusal || !(Math.abs(aheadMs) >= WRONG_CLOCK_MS)) return error;
  const gap = `${Math.round(Math.abs(aheadMs) / 60_000)} minutes ${aheadMs > 0 ? 'ahead of' : 'behind'}`;
  const message = `Noon refused the login, and this machine's clock is ${gap} Noon's`;
  return new NoonError('wrong-clock', message, { requestId: error.requestId });
}

export async function logIn(gateway: Gateway, key: NoonKey, options: CallOptions): Promise<Session> {
  let aheadMs = NaN;
  const login: Call<unknown> = {
    name: 'login',
    project: key.projectCode,
    schema: loginAnswer,
    safeToRepeat: true,
    build: () => ({
      path: '/identity/public/v1/api/login',
      body: { token: signToken(key, gateway.clock.now()), default_project_code: key.projectCode },
    }),
    onAnswer: (answer) => (aheadMs = gateway.clock.now() - Date.parse(header(answer, 'date') ?? '')),
  };
  const { headers, requestId } = await gateway.call(login, options).catch((error: unknown) => {
    throw blameClock(error, aheadMs);
  });
  const cookie = withCookies('', { headers });
  if (!cookie) throw new NoonError('unexpected-answer', 'Noon answered login with no cookie', { requestId });
  return {
    cookie,
    projectCode: key.projectCode,
    openedAt: gateway.clock.now(),
    identity: { channelIdentifier: key.channelIdentifier },
  };
}

export async function whoami(gateway: Gateway, session: Session, options: CallOptions): Promise<Identity> {
  const { body } = await gateway.call(
    {
      name: 'whoami',
      project: session.projectCode,
      schema: whoamiAnswer,
      safeToRepeat: true,
      build: () => ({ path: '/identity/v1/whoami', cookie: session.cookie }),
      onAnswer: (answer) => takeCookies(session, answer),
    },
    options,
  );
  return { userCode: body.user_code, channelIdentifier: body.username };
}
