import { EXIT, say } from './terminal.ts';

/**
 * Lets work that holds a lease end before Ctrl-C takes effect, so that the next run need not wait for that lease.
 * The work asks `isStopping` before it begins anything new.
 */
export async function finishingFirst<T>(work: (isStopping: () => boolean) => Promise<T>): Promise<T> {
  let isStopping = false;
  const stop = (): void => {
    if (isStopping) process.exit(EXIT.interrupted);
    isStopping = true;
    say('\nFinishing the key in hand. Press Ctrl-C again to stop at once.');
  };
  process.on('SIGINT', stop);
  const done = await work(() => isStopping).finally(() => process.off('SIGINT', stop));
  if (!isStopping) return done;
  say('Stopped. Run the same command again to go on from here.');
  process.exit(EXIT.interrupted);
}
