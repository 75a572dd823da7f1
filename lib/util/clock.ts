export interface Clock {
  now(): number;
  sleep: (milliseconds: number) => Promise<void>;
  /** Gives the function that calls it off. */
  schedule: (milliseconds: number, action: () => void) => () => void;
}

export const systemClock: Clock = {
  now: () => Date.now(),
  sleep: (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds)),
  schedule(milliseconds, action) {
    const timer = setTimeout(action, milliseconds);
    return () => clearTimeout(timer);
  },
};

/** Rejects when the work takes too long. The work itself goes on unheard. */
export function withTimeout<T>(
  clock: Clock,
  milliseconds: number,
  work: Promise<T>,
  onTimeout = (): Error => new Error('Timed out'),
): Promise<T> {
  return new Promise((resolve, reject) => {
    const callOff = clock.schedule(milliseconds, () => reject(onTimeout()));
    work.then(resolve, reject).finally(callOff);
  });
}
