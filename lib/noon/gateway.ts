import type * as z from 'zod/mini';
import type { Clock } from '../util/clock.ts';
import { hasCode } from '../util/problem.ts';
import { NoonError } from './errors.ts';
import type { Budget, RateLimit } from './rate-limit.ts';
import { readAnswer, requestIdOf } from './read-answer.ts';
import type { NoonAnswer, NoonRequest, Transport } from './transport.ts';

export interface Call<T> {
  name: string;
  project: string;
  /** Called for each attempt, since a login token may be used only once. */
  build(): Omit<NoonRequest, 'name'>;
  schema: z.ZodMiniType<T>;
  safeToRepeat: boolean;
  /** Sees every answer, errors too, since any of them may renew a cookie. */
  onAnswer?(answer: NoonAnswer): void;
}

export interface CallOptions {
  budget: Budget;
  attempts?: number;
  timeoutMs?: number;
  /** Runs after every wait, right before each attempt. It may throw to call the attempt off. */
  beforeSend?(): Promise<void>;
  /** Called for each attempt that Noon may have carried out without our receiving its answer. */
  onLostAnswer?(): void;
}

export interface Reply<T> {
  body: T;
  headers: NoonAnswer['headers'];
  requestId: string | undefined;
}

const DEFAULT_ATTEMPTS = 5;
const FIRST_BACKOFF_MS = 200;
const SHORTEST_TIMEOUT_MS = 1000;

/** Sends calls to Noon with time-outs, the rate limit and retries. */
export class Gateway {
  constructor(
    private readonly transport: Transport,
    private readonly rateLimit: RateLimit,
    readonly clock: Clock,
    private readonly timeoutMs: number,
  ) {}

  prepare(connections = 1): void {
    this.transport.prepare(connections);
  }

  async call<T>(call: Call<T>, options: CallOptions): Promise<Reply<T>> {
    const lane = `${call.project} ${call.name}`;
    for (let faults = 0; ;) {
      await this.rateLimit.waitForTurn(lane, options.budget);
      await options.beforeSend?.();
      try {
        return await this.attempt(call, lane, options);
      } catch (error) {
        // A 429 does not count as a failed attempt: keep waiting until the deadline.
        if (hasCode(error, 'rate-limited')) continue;
        if (!(error instanceof NoonError) || !error.retryable || error.code === 'session-refused')
          throw error;
        if (error.mayHaveLanded) options.onLostAnswer?.();
        if (error.mayHaveLanded && !call.safeToRepeat) throw error;
        const backoffMs = FIRST_BACKOFF_MS * 2 ** faults++ * (0.25 + 0.75 * Math.random());
        const outOfTime = this.clock.now() + backoffMs >= options.budget.deadline;
        if (outOfTime || faults >= (options.attempts ?? DEFAULT_ATTEMPTS)) throw error;
        await this.clock.sleep(backoffMs);
      }
    }
  }

  private async attempt<T>(call: Call<T>, lane: string, options: CallOptions): Promise<Reply<T>> {
    const request = { name: call.name, ...call.build() };
    const leftMs = Math.max(SHORTEST_TIMEOUT_MS, Math.ceil(options.budget.deadline - this.clock.now()));
    const timeoutMs = Math.min(options.timeoutMs ?? Infinity, this.timeoutMs, leftMs);
    const answer = await this.transport.send(request, timeoutMs);
    call.onAnswer?.(answer);
    this.rateLimit.heedRemaining(lane, answer, options.budget);
    try {
      const body = readAnswer(request, answer, call.schema);
      return { body, headers: answer.headers, requestId: requestIdOf(answer) };
    } catch (error) {
      if (hasCode(error, 'rate-limited')) this.rateLimit.pause(lane, answer);
      throw error;
    }
  }
}
