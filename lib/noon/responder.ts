import * as z from 'zod/mini';
import type { NoonKey } from '../key-files/key-file.ts';
import type { Clock } from '../util/clock.ts';
import type { Identity } from '../util/identity.ts';
import { hasCode } from '../util/problem.ts';
import { NoonError } from './errors.ts';
import type { Call, CallOptions, Gateway, Reply } from './gateway.ts';
import type { Budget } from './rate-limit.ts';
import { logIn, takeCookies, whoami, type Session } from './session.ts';
import { listWebhooks, type ProjectWebhooks } from './webhooks.ts';

/** An occasional refusal must not slow a fleet down, so calls queue only after this many. */
const COLLISIONS_TO_QUEUE = 10;
/** A call that is slow or failing holds up the next no longer than this. */
const LONGEST_TURN_MS = 1000;

/** If each answer invalidates the previous cookies, parallel calls collide. This then runs them one at a time. */
class CallQueue {
  private collisions = 0;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly clock: Clock) {}

  noteCollision(): void {
    this.collisions++;
  }

  async take<T>(call: () => Promise<T>): Promise<T> {
    if (this.collisions < COLLISIONS_TO_QUEUE) return call();
    const earlier = this.last;
    let end = (): void => undefined;
    this.last = new Promise<void>((resolve) => (end = resolve));
    await earlier;
    const callOff = this.clock.schedule(LONGEST_TURN_MS, end);
    return call().finally(end).finally(callOff);
  }
}

export interface KeySource {
  readKey(): Promise<NoonKey>;
  /** A session that was saved before the key was revoked. */
  readParkedSession?(): Promise<Session | undefined>;
}

export interface ResponderOptions extends Omit<CallOptions, 'beforeSend'> {
  beforeSend?(session: Session): Promise<void>;
}

export interface Removal {
  removed: number;
  requestId: string | undefined;
}

export interface CreatedKey {
  keyId: string;
  credential: Record<string, unknown>;
  requestId: string | undefined;
}

// Protobuf's JSON may leave a zero out, and may send a number as text.
const removeAnswer = z.object({
  success: z.literal(true),
  credentials_removed: z.optional(z.union([z.int().check(z.gte(0)), z.string().check(z.regex(/^\d{1,9}$/))])),
});
const createAnswer = z.object({ credential: z.looseObject({ key_id: z.string().check(z.minLength(1)) }) });

const FRESH_SESSION_MS = 60_000;
/** A secret's reads can lag behind its writes, so a refused key is read again after these pauses. */
const REREAD_PAUSES_MS = [0, 100, 200, 400, 800];

function targetFields({ userCode, channelIdentifier }: Identity): Record<string, string> {
  if (userCode) return { user_code: userCode };
  if (channelIdentifier) return { channel_identifier: channelIdentifier };
  throw new NoonError('target-missing', 'No account was named');
}

/** A client that uses the owner's key. All callers share one session, kept for as long as the process lives. */
export class Responder {
  private current: Session | undefined;
  private opening: Promise<Session> | undefined;
  /** Remembers a refused login for this invocation, so that a fleet does not repeat it for every account. */
  private readonly refusals = new WeakMap<Budget, NoonError>();
  private readonly queues = new WeakMap<Session, CallQueue>();

  constructor(
    readonly gateway: Gateway,
    private readonly source: KeySource,
  ) {}

  session(budget: Budget): Promise<Session> {
    return this.current ? Promise.resolve(this.current) : this.open(budget);
  }

  /** Tests the stored key with a new login. On failure the current session is kept: it may be the only way in. */
  async logInAfresh(budget: Budget, rereadPausesMs = REREAD_PAUSES_MS): Promise<Session> {
    this.gateway.prepare();
    const key = await this.source.readKey();
    this.current = await logIn(this.gateway, key, { budget }).catch(async (error: unknown) => {
      // Only a key that comes from a store can have been replaced.
      if (!hasCode(error, 'key-refused') || !this.source.readParkedSession) throw error;
      for (const pauseMs of rereadPausesMs) {
        await this.gateway.clock.sleep(pauseMs);
        const newer = await this.source.readKey();
        if (newer.keyId !== key.keyId) return logIn(this.gateway, newer, { budget });
      }
      throw error;
    });
    return this.current;
  }

  identify(options: CallOptions): Promise<Identity> {
    return this.withSession(options.budget, async (session) => {
      if (!session.identity.userCode) session.identity = await whoami(this.gateway, session, options);
      return session.identity;
    });
  }

  /** In a session of its own, so that no answer to it can end the one that a lockdown relies on. */
  async listWebhooks(options: CallOptions): Promise<ProjectWebhooks> {
    const session = await logIn(this.gateway, await this.source.readKey(), options);
    return listWebhooks(this.gateway, session, options);
  }

  async removeAllKeys(target: Identity, options: ResponderOptions): Promise<Removal> {
    return this.remove(targetFields(target), options);
  }

  async removeKey(target: Identity, keyId: string, options: ResponderOptions): Promise<Removal> {
    // Ids come from stored data, so the type does not guarantee a string.
    if (typeof keyId !== 'string' || keyId.trim() === '') {
      throw new NoonError('key-id-missing', 'Refused to remove a key without its id: Noon would remove all');
    }
    return this.remove({ ...targetFields(target), key_id: keyId }, options);
  }

  async createKey(
    target: Identity,
    key: { addresses: string[]; expiresAt?: number },
    options: ResponderOptions,
  ): Promise<CreatedKey> {
    const fields = {
      ...targetFields(target),
      whitelisted_ips: key.addresses,
      ...(key.expiresAt !== undefined && { expires_at: noonTime(key.expiresAt) }),
    };
    const call = { name: 'create', schema: createAnswer, safeToRepeat: false };
    const { body, requestId } = await this.post(call, fields, options);
    return { keyId: body.credential.key_id, credential: body.credential, requestId };
  }

  private async remove(fields: Record<string, string>, options: ResponderOptions): Promise<Removal> {
    const call = { name: 'remove', schema: removeAnswer, safeToRepeat: true };
    const { body, requestId } = await this.post(call, fields, options);
    return { removed: Number(body.credentials_removed ?? 0), requestId };
  }

  private post<T>(
    call: Omit<Call<T>, 'project' | 'build'>,
    body: Record<string, unknown>,
    options: ResponderOptions,
  ): Promise<Reply<T>> {
    const path = `/identity/apiuser/v1/credential/${call.name}`;
    return this.withSession(options.budget, (session) =>
      this.gateway.call(
        {
          ...call,
          project: session.projectCode,
          build: () => ({ path, body, cookie: session.cookie }),
          onAnswer: (answer) => takeCookies(session, answer),
        },
        { ...options, beforeSend: async () => options.beforeSend?.(session) },
      ),
    );
  }

  private async withSession<T>(budget: Budget, use: (session: Session) => Promise<T>): Promise<T> {
    const session = await this.session(budget);
    const { cookie } = session;
    const queues = this.queues.get(session) ?? new CallQueue(this.gateway.clock);
    this.queues.set(session, queues);
    try {
      return await queues.take(() => use(session));
    } catch (error) {
      // Another worker's answer has renewed the cookie that this call carried.
      if (hasCode(error, 'session-refused') && session.cookie !== cookie) {
        queues.noteCollision();
        return this.withSession(budget, use);
      }
      // An old session may belong to a responder that has since been replaced.
      const outdated =
        hasCode(error, 'permission-denied', 'wrong-project', 'address-refused') &&
        this.gateway.clock.now() - session.openedAt > FRESH_SESSION_MS;
      if (!outdated && !hasCode(error, 'session-refused')) throw error;
      if (this.current === session) this.current = undefined;
      return use(this.current ?? (await this.open(budget, session)));
    }
  }

  private open(budget: Budget, refused?: Session): Promise<Session> {
    this.opening ??= this.logInOrUnpark(budget, refused).finally(() => (this.opening = undefined));
    return this.opening;
  }

  private async logInOrUnpark(budget: Budget, refused: Session | undefined): Promise<Session> {
    const earlierRefusal = this.refusals.get(budget);
    if (earlierRefusal) throw earlierRefusal;
    try {
      return await this.logInAfresh(budget, []).catch(async (error: unknown) => {
        if (!hasCode(error, 'key-refused') || !this.source.readParkedSession) throw error;
        const parked = await this.source.readParkedSession();
        if (parked && parked.cookie !== refused?.cookie) return (this.current = parked);
        // Another instance may have stored a new key and cleared the parked session since our read.
        return this.logInAfresh(budget);
      });
    } catch (error) {
      if (error instanceof NoonError && !error.retryable) this.refusals.set(budget, error);
      throw error;
    }
  }
}

/** Noon refuses fractions of a second. */
function noonTime(time: number): string {
  return new Date(time).toISOString().replace(/\.\d+Z$/, 'Z');
}
