export const START = Date.parse('2027-01-01T00:00:00Z');

export function seededRandom(seed) {
  let state = seed >>> 0;
  return () => {
    state = (state + 0x6d2b79f5) >>> 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/**
 * Time moves only when every invocation is waiting, so no test sleeps and none depends on the machine's speed.
 * With `random`, outside calls go one at a time in a seeded order; without, all that are ready go at once.
 */
export class VirtualClock {
  time = START;
  inFlight = 0;
  timers = [];
  gates = [];
  isStepping = false;

  constructor(random) {
    this.random = random;
  }

  now() {
    return this.time;
  }

  skip(milliseconds) {
    this.time += milliseconds;
  }

  schedule(milliseconds, action) {
    const timer = { at: this.time + milliseconds, action };
    this.timers.push(timer);
    this.wake();
    return () => (this.timers = this.timers.filter((other) => other !== timer));
  }

  sleep(milliseconds) {
    return new Promise((resolve) => this.schedule(milliseconds, resolve));
  }

  /** Runs one outside call when its turn comes, and holds time still meanwhile. */
  async turn(call) {
    await new Promise((resolve) => {
      this.gates.push(resolve);
      this.wake();
    });
    try {
      return await call();
    } finally {
      this.inFlight--;
      this.wake();
    }
  }

  wake() {
    if (this.isStepping) return;
    this.isStepping = true;
    setImmediate(() => {
      this.isStepping = false;
      this.step();
    });
  }

  step() {
    if (this.random && this.inFlight > 0) return;
    if (this.gates.length > 0) {
      const released = this.random
        ? this.gates.splice(Math.floor(this.random() * this.gates.length), 1)
        : this.gates.splice(0);
      // Fleets go in thousands of steps, which must not add up to a time-out.
      this.time += this.inFlight === 0 ? 1 : 0;
      this.inFlight += released.length;
      released.forEach((release) => release());
    } else if (this.inFlight === 0 && this.timers.length > 0) {
      const next = this.timers.reduce((earliest, timer) => (timer.at < earliest.at ? timer : earliest));
      this.timers.splice(this.timers.indexOf(next), 1);
      this.time = Math.max(this.time, Math.ceil(next.at));
      next.action();
      this.wake();
    }
  }
}
