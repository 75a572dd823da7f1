// What a command does when its output cannot be written.
import { fstatSync, writeFileSync } from 'node:fs';
import { EXIT, say } from './terminal.ts';

/** As a disk fills up, a write takes only a part. Node's stream drops the rest, where `writeFileSync` fails. */
function writeWhole(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
  try {
    writeFileSync(process.stdout.fd, chunk);
    done();
  } catch (error) {
    done(error as Error);
  }
}

/** No such error stops the work, which may be a revocation. But a lost report is never a success. */
export function handleOutputErrors(): void {
  process.stderr.on('error', () => undefined);
  if (fstatSync(process.stdout.fd).isFile()) process.stdout._write = writeWhole;

  let lostTo: string | undefined;
  process.stdout.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    // A reader that stops early, such as head, has all that it wants.
    if (code !== 'EPIPE') lostTo = code ?? message;
  });
  process.on('exit', (exitCode) => {
    if (!lostTo) return;
    say(
      `The output could not be written (${lostTo}), so it is missing or cut short. Do not use it. Whatever the command did stays done.`,
    );
    if (exitCode === EXIT.ok) process.exitCode = EXIT.unreachable;
  });
}
