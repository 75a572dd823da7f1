import { randomBytes, verify } from 'node:crypto';
import { isIPv4 } from 'node:net';
import { rangesHold } from '../../lib/policy/addresses.ts';
import type { Clock } from '../../lib/util/clock.ts';
import { DAY } from '../../lib/util/time.ts';
import { json, type Answer } from '../http.ts';
import type { Directory, SimulatedAccount, SimulatedKey } from './directory.ts';
import type { Switches } from './switches.ts';

export type Body = Record<string, unknown>;

export interface SimulatedSession {
  key: SimulatedKey;
  project: string;
  cookies: string[];
  endsAt: number;
}

export class Refusal extends Error {
  constructor(
    message: string,
    readonly status?: number,
    readonly code = 'INVALID_ARGUMENT',
  ) {
    super(message);
  }
}

const UNKNOWN_KEY = 'No service account found or key is deactivated';
const MAX_CLOCK_SKEW_SECONDS = 300;

function decodePart(part = ''): Body {
  try {
    return JSON.parse(Buffer.from(part, 'base64url').toString()) as Body;
  } catch {
    throw new Refusal('Invalid token', 400);
  }
}

const newCookies = (): string[] =>
  ['_npsid', '_nprtnetid'].map((name) => `${name}=${randomBytes(16).toString('hex')}`);

const setting = (cookies: string[]): Answer['headers'] => ({
  'set-cookie': cookies.map((cookie) => `${cookie}; Path=/; HttpOnly`),
});

/** The calls and their documented rules. */
export class Api {
  readonly sessions = new Map<string, SimulatedSession>();
  private readonly usedTokens = new Set<unknown>();
  /** The sellers who have approved, by the code or the token that stands for each. Either works once. */
  private readonly consents = new Map<unknown, { name: string; project: string }>();

  constructor(
    private readonly directory: Directory,
    private readonly clock: Clock,
    private readonly switches: Switches,
  ) {}

  login(body: Body, address: string): Answer {
    const [header, payload, signature = ''] = String(body.token).split('.');
    const { sub, iat, jti } = decodePart(payload);
    const now = this.clock.now();
    const key = this.directory.keys.get(String(sub));
    if (!key || !this.directory.isLive(key.id) || key.worksFrom > now) throw new Refusal(UNKNOWN_KEY, 400);
    const isSigned = verify(
      'sha256',
      Buffer.from(`${header}.${payload}`),
      key.publicKey,
      Buffer.from(signature, 'base64url'),
    );
    if (decodePart(header).alg !== 'RS256' || !isSigned) throw new Refusal('Invalid token signature', 400);
    if (!Number.isInteger(iat) || Math.abs(Number(iat) - now / 1000) > MAX_CLOCK_SKEW_SECONDS)
      throw new Refusal('Invalid iat', 400);
    if (!jti || this.usedTokens.has(jti)) throw new Refusal('Invalid or repeated jti', 400);
    if (typeof body.default_project_code !== 'string')
      throw new Refusal('default_project_code is required', 400);
    this.usedTokens.add(jti);
    this.checkAddress(key, address);
    const cookies = newCookies();
    this.sessions.set(cookies[0] ?? '', {
      key,
      project: body.default_project_code,
      cookies,
      endsAt: now + 30 * DAY,
    });
    return { status: 200, body: this.switches.loginBody, headers: setting(cookies) };
  }

  sessionOf(cookieHeader = ''): SimulatedSession | undefined {
    const sent = cookieHeader.split('; ');
    const session = this.sessions.get(sent.find((cookie) => cookie.startsWith('_npsid=')) ?? '');
    if (!session?.cookies.every((cookie) => sent.includes(cookie)) || session.endsAt <= this.clock.now())
      return undefined;
    const { id, account, expiresAt } = session.key;
    if (!account.isActive && this.switches.deactivationEndsSessions) return undefined;
    const hasKey = this.directory.keys.has(id) && expiresAt > this.clock.now();
    return this.switches.sessionOutlivesKey || hasKey ? session : undefined;
  }

  /** The headers that give a session its next cookies, if Noon renews them. */
  renew(session: SimulatedSession): Answer['headers'] {
    if (!this.switches.renewsCookies) return {};
    this.sessions.delete(session.cookies[0] ?? '');
    session.cookies = newCookies();
    this.sessions.set(session.cookies[0] ?? '', session);
    return setting(session.cookies);
  }

  admit(session: SimulatedSession, address: string): void {
    if (this.switches.addressCheckedAt === 'every-request') this.checkAddress(session.key, address);
  }

  whoami({ key: { account } }: SimulatedSession): Answer {
    return json(200, { user_code: account.userCode, username: account.channelIdentifier });
  }

  destinations({ project }: SimulatedSession): Answer {
    const destinations = this.directory.webhooks
      .filter((one) => one.project === project)
      .map(({ code, url, isActive }) => ({
        destination_code: code,
        destination_name: `Orders to ${url}`,
        is_active: isActive || (this.switches.countOfZero === 'left-out' ? undefined : false),
        url,
        credentials: [{ key: 'authorization', value: '***' }],
        event_types: ['order'],
      }));
    const isLeftOut = destinations.length === 0 && this.switches.countOfZero === 'left-out';
    return json(200, isLeftOut ? {} : { destinations });
  }

  create(session: SimulatedSession, body: Body): Answer {
    const account = this.target(session, body, 'User not found', 'regenerate credentials');
    const { whitelisted_ips: addresses, expires_at: expiry } = body;
    if (!account.isActive) throw new Refusal('User is not active');
    if (!Array.isArray(addresses)) throw new Refusal('whitelisted_ips is required');
    if (addresses.length > 10) throw new Refusal('Maximum 10 whitelisted IPs allowed');
    if (!this.switches.acceptsRanges && !addresses.map(String).every((address) => isIPv4(address)))
      throw new Refusal('Invalid IP address');
    const isWellFormed = typeof expiry === 'string' && /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/.test(expiry);
    if (expiry !== undefined && !isWellFormed) throw new Refusal('Invalid expires_at format');
    const counted = [...account.keys].filter(
      ({ id }) => this.switches.expiredKeysUseQuota || this.directory.isLive(id),
    );
    if (counted.length >= account.quota) {
      throw new Refusal(
        'apijwt key quota exceeded for the account',
        this.switches.quotaAnswers429 ? 429 : undefined,
      );
    }
    const credential = this.directory.addKey(account, {
      addresses: addresses.map(String),
      expiresAt: isWellFormed ? Date.parse(expiry) : Infinity,
      worksFrom: this.clock.now() + this.switches.newKeyDelayMs,
    });
    return json(200, { credential });
  }

  remove(session: SimulatedSession, body: Body): Answer {
    const account = this.target(session, body, 'User does not exist', 'remove channels');
    if ('key_id' in body && !body.key_id && this.switches.emptyKeyId === 'error')
      throw new Refusal('Invalid key_id', 400);
    const doomed = [...account.keys].filter(({ id }) => !body.key_id || id === body.key_id);
    if (body.key_id && doomed.length === 0 && this.switches.unknownKeyId === 'error')
      throw new Refusal('No such credential');
    for (const { id } of doomed) this.directory.removeKey(id);
    const zero = { number: 0, 'left-out': undefined, string: '0' }[this.switches.countOfZero];
    return json(200, { success: true, credentials_removed: doomed.length || zero });
  }

  /** A seller approves at the consent page, which sends it back with this code. */
  approve(name: string, project: string): string {
    const code = randomBytes(16).toString('hex');
    this.consents.set(code, { name, project });
    return code;
  }

  createToken(_session: SimulatedSession, body: Body): Answer {
    if (body.grant_type !== 'authorization_code' || !body.client_id || !body.client_secret)
      throw new Refusal('Invalid client');

    const { name, project } = this.takeConsent(body.code);
    return json(200, { access_token: this.approve(name, project), project_code: project });
  }

  exchangeToken(_session: SimulatedSession, body: Body): Answer {
    const { name, project } = this.takeConsent(body.access_token);
    return json(200, this.directory.exchange(name, project));
  }

  private takeConsent(code: unknown): { name: string; project: string } {
    const consent = this.consents.get(code);
    if (!consent) throw new Refusal('Invalid or used code');
    this.consents.delete(code);
    return consent;
  }

  private checkAddress(key: SimulatedKey, address: string): void {
    if (key.addresses.length === 0 || rangesHold(key.addresses, address)) return;
    if (this.switches.wrongAddress === 'as-a-dead-key') throw new Refusal(UNKNOWN_KEY, 400);
    throw new Refusal(`Request IP ${address} is not whitelisted`, 403, 'FORBIDDEN');
  }

  private target(session: SimulatedSession, body: Body, notFound: string, verb: string): SimulatedAccount {
    const caller = session.key.account;
    if (!caller.isOwner) throw new Refusal('The caller lacks the role', 403, 'PERMISSION_DENIED');
    const identifier = body.user_code ?? body.channel_identifier;
    if (typeof identifier !== 'string' || !identifier)
      throw new Refusal('Either user_code or channel_identifier is required');
    const account = this.directory.find(body.user_code ? 'user' : 'channel', identifier);
    if (!account) throw new Refusal(notFound);
    if (!account.isServiceAccount) throw new Refusal(`Cannot ${verb} for this user`);
    if (account.project !== session.project || account.project !== caller.project)
      throw new Refusal(`Not allowed to ${verb} for this user`);
    return account;
  }
}
