import { existsSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { NoonKey } from '../../lib/key-files/key-file.ts';
import { systemClock, withTimeout } from '../../lib/util/clock.ts';
import { SECOND } from '../../lib/util/time.ts';
import { OTHER_TEMPORARY_FOLDER, unwritable } from '../../lib/util/unwritable.ts';
import { isSameKey, takeFromOthers, variablesOf, writeApplicationFile } from './application-file.ts';
import { Application, exitCodeOf, GRACE_MS } from './application.ts';
import { HAS_TERMINAL } from './inheritance.ts';
import { behindLinks, isOpenToAll, pathFrom } from './replace-file.ts';
import type { CurrentKey, SecretSource } from './secret-source.ts';
import { StartFolder } from './start-folder.ts';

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

/** After a stop that took longer, the secret is looked at again. The shop is down, so that gets as long at most. */
const SLOW_STOP_MS = SECOND;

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
    throw unwritable(tmpdir(), error, OTHER_TEMPORARY_FOLDER);
  }
}

/** Keeps the command running on the newest key, and ends this process when the command ends by itself. */
export class Supervisor {
  private running: { application: Application; key: NoonKey; file: string } | undefined;
  private isRestarting = false;
  private endingUntil = 0;
  private readonly folder: StartFolder;

  constructor(
    private readonly command: string[],
    private readonly givenFile: string | undefined,
    private readonly source: SecretSource,
    private readonly log: (line: string) => void,
  ) {
    this.folder = new StartFolder(command);
  }

  private get isEnding(): boolean {
    return Date.now() < this.endingUntil;
  }

  passOnSignals(): void {
    for (const signal of PASSED_ON)
      // A module from NODE_OPTIONS may have handlers here, which were meant for the application.
      process.removeAllListeners(signal).on(signal, () => {
        const application = this.running?.application;
        // Node forgets that `nohup` had it ignore the signal. What shows is that it has taken the terminal away.
        if (signal === 'SIGHUP' && !HAS_TERMINAL && (!application || application.catches(signal) === false))
          return;
        this.endingUntil = Math.max(this.endingUntil, Date.now() + (ENDING_MS[signal] ?? -Infinity));
        if (application) application.signal(signal);
        else if (this.isEnding || signal === 'SIGHUP') process.exit(exitCodeOf(signal));
      });
    // The application is outside the terminal's job, so Ctrl-Z would stop us alone.
    process.on('SIGTSTP', () => {
      this.running?.application.signal('SIGSTOP');
      process.kill(process.pid, 'SIGSTOP');
    });
  }

  /** The application has other work than Noon's, so it starts even with a dead key. That replaces nothing in a file. */
  async start({ key, whyDead }: CurrentKey): Promise<void> {
    const file = this.filePath();
    const old = whyDead && statSync(file, { throwIfNoEntry: false });
    if (!old || old.size === 0) await this.write(file, key);
    else if (old.isFile() && isOpenToAll(old)) takeFromOthers(file, this.log);
    this.launch(key, file);
  }

  async useKey({ key, whyDead }: CurrentKey): Promise<void> {
    const old = this.running;
    if (!old || whyDead || this.isEnding) return;
    if (isSameKey(old.key, key)) {
      // Another `run` that shared the file may have removed it.
      if (this.givenFile && !existsSync(old.file)) await this.write(old.file, key);
      return;
    }
    // If it could not be started again, or its file cannot be written, the application is left running.
    this.folder.enter();
    await this.write((old.file = this.filePath()), key);
    if (this.isEnding) return;
    this.log(`The key is now ${key.keyId}. Restarting the application.`);
    this.isRestarting = true;
    const stoppedAt = Date.now();
    await old.application.stop();
    const isSlow = Date.now() - stoppedAt > SLOW_STOP_MS && !this.isEnding;
    // The watch tells of whatever fails here.
    const newest = isSlow ? await this.writeNewest(key).catch(() => undefined) : undefined;
    if (this.isEnding) process.exit(await old.application.ended);
    this.isRestarting = false;
    this.launch(newest?.key ?? key, newest?.file ?? old.file);
  }

  /** Another key, and another release, may have come during a slow stop. */
  private async writeNewest(known: NoonKey): Promise<{ key: NoonKey; file: string }> {
    const latest = await withTimeout(systemClock, SLOW_STOP_MS, this.source.latest()).catch(() => undefined);
    const key = latest && !latest.whyDead ? latest.key : known;
    this.folder.enter();
    const file = this.filePath();
    await this.write(file, key);
    if (!isSameKey(key, known)) this.log(`The key is now ${key.keyId}.`);
    return { key, file };
  }

  private filePath(): string {
    if (this.givenFile) return pathFrom(process.cwd(), this.givenFile);
    // A cleaner may have taken the temporary folder.
    return this.running && existsSync(this.running.file) ? this.running.file : privateKeyFile();
  }

  private async write(file: string, key: NoonKey): Promise<void> {
    const written = await writeApplicationFile(file, key, { say: this.log });
    if (written === 'created') removeAtExit(behindLinks(file));
    // The application runs as our user, so it keeps its right to read.
    if (written === 'open-to-all') takeFromOthers(file, this.log);
  }

  private launch(key: NoonKey, file: string): void {
    const application = new Application(this.command, { ...variablesOf(key), NOON_KEY_FILE: file }, this.log);
    this.running = { application, key, file };
    void this.endWith(application);
  }

  private async endWith(application: Application): Promise<void> {
    const code = await application.ended;
    if (this.isRestarting) return;
    this.endingUntil = Infinity;
    await application.stop();
    process.exit(code);
  }
}
