import type { Clock } from '../util/clock.ts';
import { NoonError } from './errors.ts';
import { header } from './read-answer.ts';
import type { NoonAnswer } from './transport.ts';

/** What one invocation may spend. */
export interface Budget {
  deadline: number;
  /** The fraction of Noon's rate limit that routine work may use. An emergency has no such cap. */
  rateShare?: number;
}

interface Lane {
  pausedUntil: number;
  routinePausedUntil: number;
  routineSentAt: number[];
}

const WINDOW_MS = 60_000;
const CROWDED_PAUSE_MS = 5000;

function requestedWaitMs(answer: NoonAnswer, now: number): number {
  const waits = ['x-ratelimit-retry-after', 'retry-after']
    .map((name) => header(answer, name) ?? '')
    .map((text) => (/^[\d.]+$/.test(text) ? Number(text) * 1000 : Date.parse(text) - now))
    .filter(Number.isFinite);
  // The window is a minute, so a longer wait means that we misread the unit. It must not stall a lockdown.
  return waits.length > 0 ? Math.min(Math.max(...waits, 100), WINDOW_MS) : 1000;
}

/** Noon limits each kind of call in each project separately. A lane is the state of one such limit. */
export class RateLimit {
  private readonly lanes = new Map<string, Lane>();

  constructor(
    private readonly clock: Clock,
    private readonly requestsPerMinute: number,
  ) {}

  async waitForTurn(laneName: string, budget: Budget): Promise<void> {
    const lane = this.lane(laneName);
    for (;;) {
      const now = this.clock.now();
      const opensAt = Math.max(now, lane.pausedUntil, this.routineOpensAt(lane, budget, now));
      if (opensAt >= budget.deadline) {
        const cause = opensAt > now ? " while waiting for Noon's rate limit" : '';
        throw new NoonError('out-of-time', `The invocation ran out of time${cause}`);
      }
      if (opensAt === now) break;
      await this.clock.sleep(opensAt - now);
    }
    if (budget.rateShare) lane.routineSentAt.push(this.clock.now());
  }

  pause(laneName: string, refusal: NoonAnswer): void {
    const lane = this.lane(laneName);
    const now = this.clock.now();
    lane.pausedUntil = Math.max(lane.pausedUntil, now + requestedWaitMs(refusal, now));
  }

  /** Other processes share the limit, and only Noon's header shows how much is left. */
  heedRemaining(laneName: string, answer: NoonAnswer, budget: Budget): void {
    const remaining = Number(header(answer, 'x-ratelimit-remaining') ?? Infinity);
    if (budget.rateShare && remaining < this.requestsPerMinute * (1 - budget.rateShare)) {
      this.lane(laneName).routinePausedUntil = this.clock.now() + CROWDED_PAUSE_MS;
    }
  }

  private routineOpensAt(lane: Lane, budget: Budget, now: number): number {
    if (!budget.rateShare) return now;
    while ((lane.routineSentAt[0] ?? now) <= now - WINDOW_MS) lane.routineSentAt.shift();
    const allowed = Math.max(1, Math.floor(this.requestsPerMinute * budget.rateShare));
    const oldestCounted = lane.routineSentAt.at(-allowed);
    return Math.max(lane.routinePausedUntil, oldestCounted === undefined ? now : oldestCounted + WINDOW_MS);
  }

  private lane(name: string): Lane {
    const lane = this.lanes.get(name) ?? { pausedUntil: 0, routinePausedUntil: 0, routineSentAt: [] };
    this.lanes.set(name, lane);
    return lane;
  }
}
