import { systemClock, type Clock } from '../lib/util/clock.ts';
import { Problem } from '../lib/util/problem.ts';
import type { Published } from './aws/sns.ts';
import type { World } from './world.ts';

/** A clock that a drill can wind forward, so that nobody waits a month for a renewal. */
export class DrillClock implements Clock {
  readonly sleep = systemClock.sleep;
  readonly schedule = systemClock.schedule;
  private aheadMs = 0;

  now(): number {
    return Date.now() + this.aheadMs;
  }

  skip(milliseconds: number): void {
    this.aheadMs += milliseconds;
  }
}

export interface Moment {
  atMs: number;
  text: string;
  /** Absent for narration. */
  isTrue?: boolean;
  notification?: string;
}

/** A drill's story. Each claim is checked as it is told, and a false one ends the drill. */
export class Timeline {
  private readonly startedAt = performance.now();

  constructor(private readonly listener: (moment: Moment) => void) {}

  say(text: string): void {
    this.add({ text });
  }

  claim(text: string, isTrue: boolean): void {
    this.add({ text, isTrue });
    if (!isTrue)
      throw new Problem('drill-failed', `The drill failed at: ${text}`, 'This is a bug; please report it.');
  }

  show(notification: Published | undefined, mustSay: string): void {
    const isTold = notification?.message.includes(mustSay) ?? false;
    if (isTold) this.add({ text: 'People are told:', isTrue: true, notification: notification?.message });
    else this.claim(`People are told "${mustSay}"`, false);
  }

  private add(moment: Omit<Moment, 'atMs'>): void {
    this.listener({ atMs: Math.round(performance.now() - this.startedAt), ...moment });
  }
}

export interface Scenario {
  summary: string;
  play(world: World, timeline: Timeline, clock: DrillClock): Promise<void>;
}
