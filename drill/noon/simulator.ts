import { randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import type { Clock } from '../../lib/util/clock.ts';
import { json, listenOnLoopback, send, type Answer, type Listener } from '../http.ts';
import { Api, Refusal, type Body } from './api.ts';
import { Directory } from './directory.ts';
import { DEFAULT_SWITCHES, type Switches } from './switches.ts';

export interface NoonCall {
  name: 'login' | 'whoami' | 'create' | 'remove' | 'destinations' | 'createToken' | 'exchangeToken';
  body: Body;
  requestId: string;
  at: number;
  status?: number;
}

/** `drop` closes the connection first, `lose-answer` after the work is done. An answer replaces the work. */
export type NoonFault = 'drop' | 'lose-answer' | 'hang' | Answer | undefined;

export const BAD_GATEWAY: Answer = { status: 502, body: '<html><h1>502 Bad Gateway</h1></html>' };

/** What the CDN in front of Noon sends when it turns a request away. */
export function cdnPage(status: 403 | 404): Answer {
  return {
    status,
    body: `<html><h1>${status === 403 ? 'Access Denied' : 'Not Found'}</h1>Reference #18</html>`,
  };
}

const ROUTES: Record<string, NoonCall['name']> = {
  'POST /identity/public/v1/api/login': 'login',
  'GET /identity/v1/whoami': 'whoami',
  'POST /identity/apiuser/v1/credential/create': 'create',
  'POST /identity/apiuser/v1/credential/remove': 'remove',
  'POST /identity/oauth/v1/token/create': 'createToken',
  'POST /identity/oauth/v1/token/exchange': 'exchangeToken',
  'GET /event-notifications/v1/destination/list': 'destinations',
};

/** Noon's gateway as an HTTP server on loopback. */
export class NoonSimulator {
  readonly switches: Switches;
  readonly directory: Directory;
  readonly api: Api;
  readonly calls: NoonCall[] = [];
  fault: (call: NoonCall) => NoonFault | Promise<NoonFault> = () => undefined;
  afterCall: (call: NoonCall) => void = () => undefined;
  private readonly doors = new Map<string, Promise<Listener>>();
  private readonly windows = new Map<string, { endsAt: number; used: number }>();

  constructor(
    private readonly clock: Clock,
    switches: Partial<Switches> = {},
  ) {
    this.switches = { ...DEFAULT_SWITCHES, ...switches };
    this.directory = new Directory(clock, this.switches);
    this.api = new Api(this.directory, clock, this.switches);
  }

  /** All traffic is really from 127.0.0.1, so each pretended source address gets a port of its own. */
  doorFrom(address: string): Promise<Listener> {
    const door =
      this.doors.get(address) ??
      listenOnLoopback((request, response) => this.serve(request, response, address));
    this.doors.set(address, door);
    return door;
  }

  async urlFrom(address: string): Promise<string> {
    return (await this.doorFrom(address)).url;
  }

  async close(): Promise<void> {
    for (const door of this.doors.values()) (await door).close();
  }

  private async serve(request: IncomingMessage, response: ServerResponse, address: string): Promise<void> {
    const name = ROUTES[`${request.method} ${request.url}`];
    if (!name)
      return send(response, { status: request.url === '/login' ? 200 : 404, body: '<html>Sign in</html>' });
    const call: NoonCall = {
      name,
      body: JSON.parse((await text(request)) || '{}') as Body,
      requestId: randomUUID(),
      at: 0,
    };
    // The whole round trip is spent before the work, so that `at` is also when the caller hears of it.
    if (this.switches.latencyMs > 0) await sleep(this.switches.latencyMs);
    call.at = this.clock.now();
    this.calls.push(call);
    const fault = await this.fault(call);
    if (fault === 'hang') return;
    if (fault === 'drop') return void response.destroy();
    const answer = typeof fault === 'object' ? fault : this.answer(call, request, address);
    call.status = answer.status;
    this.afterCall(call);
    if (fault === 'lose-answer') return void response.destroy();
    const date = new Date(this.clock.now()).toUTCString();
    const headers = { date, ...answer.headers, 'x-request-id': call.requestId };
    // As HTTP allows, a client that says nothing against it gets its answer compressed.
    if (request.headers['accept-encoding'] !== undefined) send(response, { ...answer, headers });
    else
      response
        .writeHead(answer.status, { ...headers, 'content-encoding': 'gzip' })
        .end(gzipSync(answer.body));
  }

  private answer({ name, body }: NoonCall, request: IncomingMessage, address: string): Answer {
    if (!request.headers['user-agent']) return this.refusal(new Refusal('User-Agent is required', 400));
    if (name === 'login')
      return this.limited(`${String(body.default_project_code)} login`, () => this.api.login(body, address));
    const session = this.api.sessionOf(request.headers.cookie);
    if (!session) {
      if (this.switches.withoutSession === 307)
        return { status: 307, body: '', headers: { location: '/login' } };
      return this.refusal(new Refusal('Unauthenticated', 401, 'UNAUTHENTICATED'));
    }
    const answer = this.limited(`${session.project} ${name}`, () => {
      this.api.admit(session, address);
      return this.api[name](session, body);
    });
    return { ...answer, headers: { ...answer.headers, ...this.api.renew(session) } };
  }

  /** A fixed window for each call of each project, opened by its first request. */
  private limited(lane: string, work: () => Answer): Answer {
    const now = this.clock.now();
    const open = this.windows.get(lane);
    const window = open && open.endsAt > now ? open : { endsAt: now + this.switches.windowMs, used: 0 };
    this.windows.set(lane, window);
    const remaining = this.switches.requestsPerWindow - ++window.used;
    const left = String(Math.max(0, remaining));
    const headers: Record<string, string> = {
      'x-ratelimit-remaining': left,
      'x-ratelimit-burst-remaining': left,
    };
    let answer: Answer;
    try {
      if (remaining < 0) {
        headers['x-ratelimit-retry-after'] = String(Math.ceil((window.endsAt - now) / 1000));
        throw new Refusal('Rate limit exceeded', 429, 'RESOURCE_EXHAUSTED');
      }
      answer = work();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      answer = this.refusal(error);
    }
    return { ...answer, headers: { ...answer.headers, ...headers } };
  }

  private refusal({ message, code, status = this.switches.errorStatus }: Refusal): Answer {
    const { envelope } = this.switches;
    if (envelope === 'html') return { status, body: `<html><h1>${code}</h1><p>${message}</p></html>` };
    if (envelope === 'flat') return json(status, { status_id: 3, status_code: code, message, details: [] });
    return json(status, { error: { status_id: 3, code, message, fields: [], doc_url: '' } });
  }
}
