import type { Clock } from './clock.ts';

/** A stray refusal must not slow a fleet down. */
const COLLISIONS_TO_QUEUE = 10;
/** A call that is slow or failing holds up the next no longer than this. */
const LONGEST_TURN_MS = 1000;

/** Where each answer ends the cookies before it, only one of the calls that go out together succeeds. Then they queue. */
export class Turns {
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
