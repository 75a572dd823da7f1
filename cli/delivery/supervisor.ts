import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { NoonKey } from '../../lib/key-files/key-file.ts';
import { isSameKey, unwritable, variablesOf, writeApplicationFile } from './application-file.ts';
import { Application, exitCodeOf, GRACE_MS } from './application.ts';

/** For so long after each, the application is taken to be ending, and is not started again. A JVM lives on after SIGQUIT. */
const ENDING_MS: Partial<Record<NodeJS.Signals, number>> = {
  SIGTERM: Infinity,
  SIGINT: GRACE_MS,
  SIGQUIT: GRACE_MS,
};
const PASSED_ON = [
  'SIGTERM',
  'SIGINT',
  'SIGQUIT',
  'SIGHUP',
  'SIGUSR1',
  'SIGUSR2',
  'SIGWINCH',
  'SIGCONT',
  'SIGALRM',
] as const;

const temporaryPaths = new Set<string>();

function removeAtExit(path: string): void {
  if (temporaryPaths.size === 0)
    process.once('exit', () =>
      temporaryPaths.forEach((one) => rmSync(one, { recursive: true, force: true })),
    );
  temporaryPaths.add(path);
}

function privateKeyFile(): string {
  try {
    const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-'));
    removeAtExit(folder);
    return join(folder, 'noon_credentials_sensitive.json');
  } catch (error) {
    throw unwritable(tmpdir(), error);
  }
}

/** Keeps the command running on the newest key, and ends this process when the command ends by itself. */
export class Supervisor {
  private running: { application: Application; key: NoonKey; file: string } | undefined;
  private isRestarting = false;
  private endingUntil = 0;

  constructor(
    private readonly command: string[],
    private readonly givenFile: string | undefined,
    private readonly log: (line: string) => void,
  ) {}

  private get isEnding(): boolean {
    return Date.now() < this.endingUntil;
  }

  passOnSignals(): void {
    for (const signal of PASSED_ON)
      process.on(signal, () => {
        this.endingUntil = Math.max(this.endingUntil, Date.now() + (ENDING_MS[signal] ?? -Infinity));
        if (this.running) this.running.application.signal(signal);
        else if (this.isEnding || signal === 'SIGHUP') process.exit(exitCodeOf(signal));
      });
    // The application is outside the terminal's job, so Ctrl-Z would stop us alone.
    process.on('SIGTSTP', () => {
      this.running?.application.signal('SIGSTOP');
      process.kill(process.pid, 'SIGSTOP');
    });
  }

  async useKey(key: NoonKey): Promise<void> {
    const old = this.running;
    const isNew = !old || !isSameKey(old.key, key);
    // Another `run` that shared the file may have removed it, and a cleaner may have taken the temporary folder.
    const keptFile = old && existsSync(old.file) ? old.file : undefined;
    if (this.isEnding || (!isNew && (keptFile ?? !this.givenFile))) return;
    const file = keptFile ?? (this.givenFile ? resolve(this.givenFile) : privateKeyFile());
    // The file comes first: if it cannot be written, the application is left running.
    if ((await writeApplicationFile(file, key)) === 'created') removeAtExit(file);
    if (!isNew || this.isEnding) return;
    if (old) {
      this.log(`The key is now ${key.keyId}. Restarting the application.`);
      this.isRestarting = true;
      await old.application.stop();
      if (this.isEnding) process.exit(await old.application.ended);
      this.isRestarting = false;
    }
    const application = new Application(this.command, { ...variablesOf(key), NOON_KEY_FILE: file }, this.log);
    this.running = { application, key, file };
    void this.endWith(application);
  }

  private async endWith(application: Application): Promise<void> {
    const code = await application.ended;
    if (this.isRestarting) return;
    this.endingUntil = Infinity;
    await application.stop(true);
    process.exit(code);
  }
}
