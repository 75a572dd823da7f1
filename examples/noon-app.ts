// How an application rides out a lockdown or a renewal: when a login is refused, it reads its key again.
import { randomUUID, sign } from 'node:crypto';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';

interface KeyFile {
  key_id: string;
  private_key: string;
  project_code: string;
}

/** The body is a string, since a call may have to be sent twice. */
export interface Call {
  method?: string;
  headers?: Record<string, string>;
  body?: string;
}

const HEADERS = { 'user-agent': 'my-shop/1', 'content-type': 'application/json' };
const TIMEOUT_MS = 30_000;
const PAUSE_MS = { first: 5000, longest: 60_000 };

const encode = (part: object): string => Buffer.from(JSON.stringify(part)).toString('base64url');

function send(url: string, { headers, ...call }: Call, cookie?: string): Promise<Response> {
  const all = new Headers(HEADERS);
  for (const [name, value] of Object.entries({ ...headers, ...(cookie && { cookie }) })) all.set(name, value);
  // A redirect would carry the token or the cookies to wherever it points.
  return fetch(url, { ...call, headers: all, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) });
}

/** A CDN in front of Noon sends pages of its own, which say nothing about a key. */
async function isRefusedByNoon(response: Response): Promise<boolean> {
  const isRefusal = response.status >= 400 && response.status < 500 && response.status !== 429;
  return isRefusal && /"status_id"|key is deactivated/.test(await response.text());
}

class Session {
  private readonly cookies = new Map<string, string>();
  /** Renewed cookies may end the old ones, so calls take turns until an answer has renewed none. */
  private takesTurns = true;
  private lastTurn: Promise<unknown> = Promise.resolve();

  constructor(login: Response) {
    this.keepCookies(login);
  }

  get isOpen(): boolean {
    return this.cookies.has('_npsid');
  }

  async send(url: string, call: Call): Promise<Response> {
    const turn = this.lastTurn.then(() => (this.takesTurns ? this.sendNow(url, call) : undefined));
    this.lastTurn = turn.catch(() => undefined);
    return (await turn) ?? this.sendNow(url, call);
  }

  private async sendNow(url: string, call: Call): Promise<Response> {
    const sent = this.cookies.get('_npsid');
    const response = await send(url, call, [...this.cookies.values()].join('; '));
    this.keepCookies(response);
    if (response.ok) this.takesTurns = this.cookies.get('_npsid') !== sent;
    return response;
  }

  private keepCookies(response: Response): void {
    for (const [pair = ''] of response.headers.getSetCookie().map((line) => line.split(';')))
      this.cookies.set(pair.slice(0, pair.indexOf('=')), pair);
  }
}

export class NoonApp {
  private key: KeyFile | undefined;
  /** A promise, so that concurrent calls share one login, and its failure too. */
  private session: Promise<Session> | undefined;
  private failures = 0;
  private pausedUntil = 0;

  constructor(
    private readonly baseUrl: string,
    private readonly secretName: string,
    private readonly secrets = new SecretsManagerClient({
      requestHandler: { requestTimeout: TIMEOUT_MS, throwOnRequestTimeout: true },
    }),
  ) {}

  get(path: string): Promise<Response> {
    return this.request(path);
  }

  async request(path: string, call: Call = {}): Promise<Response> {
    const session = this.currentSession();
    const response = await (await session).send(this.baseUrl + path, call);
    // Noon answers a dead session with a redirect or a 401, and does not carry the call out.
    if (response.status !== 307 && response.status !== 401) return response;
    await response.body?.cancel();
    if (this.session === session) this.session = undefined;
    return (await this.currentSession()).send(this.baseUrl + path, call);
  }

  /** Logins are limited for the whole project, so an application that never pauses holds up its own re-issue. */
  private currentSession(): Promise<Session> {
    if (this.session && (this.pausedUntil === 0 || Date.now() < this.pausedUntil)) return this.session;
    this.pausedUntil = 0;
    return (this.session = this.openSession().then(
      (session) => {
        this.failures = 0;
        return session;
      },
      (error: Error & { waitMs?: number }) => {
        const pauseMs = Math.min(PAUSE_MS.first * 2 ** this.failures++, PAUSE_MS.longest);
        this.pausedUntil = Date.now() + Math.max(pauseMs, error.waitMs ?? 0);
        throw error;
      },
    ));
  }

  private async openSession(): Promise<Session> {
    const kept = this.key;
    const session = kept && (await this.logIn(kept));
    if (session) return session;
    this.key = await this.readKey();
    const fresh = this.key.key_id === kept?.key_id ? undefined : await this.logIn(this.key);
    if (!fresh) throw new Error('Noon refuses the stored key. The account may be locked: try again later.');
    return fresh;
  }

  private async readKey(): Promise<KeyFile> {
    const { SecretString = '' } = await this.secrets.send(
      new GetSecretValueCommand({ SecretId: this.secretName }),
    );
    try {
      return JSON.parse(SecretString) as KeyFile;
    } catch {
      // The parser's own message would quote the private key.
      throw new Error(`The secret ${this.secretName} is not JSON.`);
    }
  }

  /** Nothing if Noon refuses the key. Any other failure throws. */
  private async logIn(key: KeyFile): Promise<Session | undefined> {
    const unsigned = `${encode({ alg: 'RS256', typ: 'JWT' })}.${encode({ sub: key.key_id, iat: Math.floor(Date.now() / 1000), jti: randomUUID() })}`;
    const token = `${unsigned}.${sign('sha256', Buffer.from(unsigned), key.private_key).toString('base64url')}`;
    const body = JSON.stringify({ token, default_project_code: key.project_code });
    const response = await send(`${this.baseUrl}/identity/public/v1/api/login`, { method: 'POST', body });
    const session = new Session(response);
    if (response.ok && session.isOpen) return session;
    if (await isRefusedByNoon(response)) return undefined;
    const { headers, status } = response;
    const waitMs = Number(headers.get('x-ratelimit-retry-after') ?? headers.get('retry-after')) * 1000 || 0;
    throw Object.assign(
      new Error(`The login was answered with ${status}, which says nothing about the key.`),
      { waitMs },
    );
  }
}
