import type { Clock } from '../noon/clock.ts';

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
