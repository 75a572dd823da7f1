import * as z from 'zod/mini';
import { parseJson } from '../util/decode-text.ts';
import type { NoonErrorCode } from '../util/error-codes.ts';
import { NoonError } from './errors.ts';
import type { NoonAnswer, NoonRequest } from './transport.ts';

// Noon publishes these messages but not their statuses, so the message decides first.
const BY_MESSAGE: [RegExp, NoonErrorCode][] = [
  [/no service account found or key is deactivated/i, 'key-refused'],
  [/user not found|user does not exist/i, 'account-not-found'],
  [/either user_code or channel_identifier is required/i, 'target-missing'],
  [/user is not active/i, 'account-inactive'],
  [/cannot (regenerate credentials|remove channels) for this user/i, 'not-a-service-account'],
  [/not allowed to (regenerate credentials|remove channels)/i, 'wrong-project'],
  [/key quota exceeded/i, 'quota-full'],
  [/maximum \d+ whitelisted ips/i, 'too-many-addresses'],
  [/invalid expires_at/i, 'bad-expiry'],
  [/\bip\b.{0,60}\bnot (whitelisted|allowed)/i, 'address-refused'],
  [/PERMISSION_DENIED/, 'permission-denied'],
];

// Proxies and gateways answer in JSON too, but only Noon adds a status_id.
const flatEnvelope = z.object({ message: z.string(), status_id: z.optional(z.unknown()) });
const nestedEnvelope = z.object({ error: flatEnvelope });

export function header(answer: NoonAnswer, name: string): string | undefined {
  const value = answer.headers[name];
  return Array.isArray(value) ? value[0] : value;
}

export function requestIdOf(answer: NoonAnswer): string | undefined {
  return header(answer, 'x-request-id')
    ?.replace(/[^\w.:=-]/g, '')
    .slice(0, 80);
}

export function refusesSession(status: number): boolean {
  return status === 401 || (status >= 300 && status < 400);
}

function codeOfStatus(status: number, isNoons: boolean): NoonErrorCode {
  if (refusesSession(status)) return 'session-refused';
  if (status === 429) return 'rate-limited';
  if (status === 408 || status >= 500) return 'unavailable';
  // A CDN's 403 or 404 says nothing about a role, an account or a key.
  if (!isNoons || status < 400) return 'unexpected-answer';
  return status === 403 ? 'permission-denied' : 'refused';
}

/** Redacts our cookies and token, since a gateway may echo what it was sent. */
function withoutEchoes(message: string, request: NoonRequest): string {
  const cookies = request.cookie?.split('; ').map((pair) => pair.slice(pair.indexOf('=') + 1)) ?? [];
  return [...cookies, request.body?.token]
    .filter((secret): secret is string => typeof secret === 'string' && secret.length > 7)
    .reduce((text, secret) => text.replaceAll(secret, '[redacted]'), message);
}

/** Returns the body if it fits the schema. Otherwise throws the NoonError that matches the answer. */
export function readAnswer<T>(request: NoonRequest, answer: NoonAnswer, schema: z.ZodMiniType<T>): T {
  const body = parseJson(answer.text);
  if (answer.status === 200) {
    const expected = schema.safeParse(body);
    if (expected.success) return expected.data;
  }
  const envelope = nestedEnvelope.safeParse(body).data?.error ?? flatEnvelope.safeParse(body).data;
  const searched = answer.text.slice(0, 8192);
  const documented = BY_MESSAGE.find(([pattern]) => pattern.test(searched));
  const words = envelope?.message ?? documented?.[0].exec(searched)?.[0] ?? '';
  const said = withoutEchoes(words, request).slice(0, 200);
  const isNoons = envelope?.status_id !== undefined || searched.includes('INVALID_ARGUMENT');
  const code = documented?.[1] ?? codeOfStatus(answer.status, isNoons);
  const opening =
    code === 'unexpected-answer'
      ? `The answer to ${request.name} (HTTP ${answer.status}) is not one of Noon's`
      : `Noon answered ${request.name} with HTTP ${answer.status}`;
  throw new NoonError(code, said ? `${opening}: ${said}` : opening, { requestId: requestIdOf(answer) });
}
