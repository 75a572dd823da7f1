import type { ChildProcess } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** The program that is writing to a scratch folder. */
let writer: ChildProcess | undefined;

/** A signal then ends this program first, so that it writes nothing after its folder has gone. */
export function stopWithUs(child: ChildProcess): void {
  writer = child;
}

/** Left to itself, a signal would end the process with no `exit` event. */
function stop(signal: NodeJS.Signals): void {
  const exit = (): never => process.exit(128 + constants.signals[signal]);
  if (writer?.kill(signal)) writer.once('exit', exit);
  else exit();
}

/** The folder is removed however the work ends, Ctrl-C included. */
export async function withScratchFolder<T>(use: (folder: string) => Promise<T>): Promise<T> {
  for (const signal of SIGNALS) process.on(signal, stop);
  const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-stack-'));
  const remove = (): void => rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  process.on('exit', remove);
  try {
    return await use(folder);
  } finally {
    remove();
    process.off('exit', remove);
    for (const signal of SIGNALS) process.off(signal, stop);
  }
}
