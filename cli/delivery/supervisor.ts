import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { NoonKey } from '../../lib/noon/key-file.ts';
import { isSameKey, unwritable, variablesOf, writeApplicationFile } from './application-file.ts';
import { Application, exitCodeOf } from './application.ts';

/** After one of these the application is not started again. */
const ENDING: NodeJS.Signals[] = ['SIGTERM', 'SIGINT', 'SIGQUIT'];
const PASSED_ON: NodeJS.Signals[] = [
  ...ENDING,
  'SIGHUP',
  'SIGUSR1',
  'SIGUSR2',
  'SIGWINCH',
  'SIGCONT',
  'SIGALRM',
];

function removeAtExit(path: string, isFolder = false): void {
  process.once('exit', () => rmSync(path, { recursive: isFolder, force: true }));
}

function privateKeyFile(): string {
  try {
    const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-'));
    removeAtExit(folder, true);
    return join(folder, 'noon_credentials_sensitive.json');
  } catch (error) {
    throw unwritable(tmpdir(), error);
  }
}

/** Keeps the command running on the newest key, and ends this process when the command ends by itself. */
export class Supervisor {
  private readonly file: string;
  private running: { application: Application; key: NoonKey } | undefined;
  private isRestarting = false;
  private isEnding = false;

  constructor(
    private readonly command: string[],
    file: string | undefined,
    private readonly log: (line: string) => void,
  ) {
    this.file = file ? resolve(file) : privateKeyFile();
  }

  passOnSignals(): void {
    for (const signal of PASSED_ON)
      process.on(signal, () => {
        this.isEnding ||= ENDING.includes(signal);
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
    if (this.isEnding || (old && isSameKey(old.key, key))) return;
    // The file comes first: if it cannot be written, the application is left running.
    if ((await writeApplicationFile(this.file, key)) === 'created') removeAtExit(this.file);
    if (old) {
      if (this.isEnding) return;
      this.log(`The key is now ${key.keyId}. Restarting the application.`);
      this.isRestarting = true;
      await old.application.stop();
      if (this.isEnding) process.exit(await old.application.ended);
      this.isRestarting = false;
    }
    const application = new Application(
      this.command,
      { ...variablesOf(key), NOON_KEY_FILE: this.file },
      this.log,
    );
    this.running = { application, key };
    void this.endWith(application);
  }

  private async endWith(application: Application): Promise<void> {
    const code = await application.ended;
    if (this.isRestarting) return;
    this.isEnding = true;
    await application.stop(true);
    process.exit(code);
  }
}
