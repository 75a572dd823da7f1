import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa, type Subprocess } from 'execa';
import { plainText } from '../../lib/core/text.ts';
import { SECOND } from '../../lib/core/time.ts';

export const GRACE_MS = 30 * SECOND;
const HAS_GROUPS = process.platform !== 'win32';
/** A terminal sends these to all of a job's processes, and a shell script waits for its child to hear them. */
const FOR_WHOLE_GROUP: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGWINCH', 'SIGSTOP', 'SIGCONT', 'SIGKILL'];

export const exitCodeOf = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** Only Linux can list them. It counts a zombie, which has ended, as a member until somebody waits for it. */
function membersOf(group: number | undefined): { pid: number; isZombie: boolean }[] {
  return (existsSync('/proc/self/stat') ? readdirSync('/proc').filter(Number) : []).flatMap((pid) => {
    try {
      const [state, , itsGroup] = readFileSync(`/proc/${pid}/stat`, 'utf8')
        .replace(/^[^]*\) /, '')
        .split(' ');
      return Number(itsGroup) === group ? [{ pid: Number(pid), isZombie: state === 'Z' }] : [];
    } catch {
      return [];
    }
  });
}

/** False if no process was there to get it. */
function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/** The user's command, in a process group of its own: whatever it starts holds the old key too. */
export class Application {
  /** The exit code, as a shell would give it. */
  readonly ended: Promise<number>;
  private readonly child: Subprocess;

  constructor(
    [program = '', ...args]: string[],
    env: Record<string, string>,
    private readonly log: (line: string) => void,
    private readonly graceMs = GRACE_MS,
  ) {
    const running = execa(program, args, {
      env,
      stdio: 'inherit',
      detached: HAS_GROUPS,
      reject: false,
      forceKillAfterDelay: false,
    });
    this.child = running;
    this.ended = running.then(({ exitCode, signal, code }) => {
      if (signal) return exitCodeOf(signal);
      if (exitCode !== undefined) return exitCode;
      log(`Cannot start ${plainText(program)}: ${code === 'ENOENT' ? 'there is no such command' : code}.`);
      return code === 'ENOENT' ? 127 : 126;
    });
  }

  signal(signal: NodeJS.Signals): void {
    if (!FOR_WHOLE_GROUP.includes(signal) || !this.signalGroup(signal)) this.child.kill(signal);
  }

  /** The command is asked first, so that it can stop its own workers in order. Then whatever it has left. */
  async stop(isAsked = false): Promise<void> {
    const killing = setTimeout(() => {
      this.log(`The application has not stopped after ${this.graceMs / SECOND} seconds, so it is killed.`);
      this.signal('SIGKILL');
    }, this.graceMs);
    // A shell script with a trap waits for its child, and never passes the signal on.
    const nudging = setTimeout(() => {
      for (const { pid } of membersOf(this.child.pid)) if (pid !== this.child.pid) send(pid, 'SIGTERM');
    }, this.graceMs / 3);
    if (!isAsked) this.signal('SIGTERM');
    await this.ended;
    clearTimeout(nudging);
    this.signalGroup('SIGTERM');
    while (this.hasRunningMembers()) await sleep(50);
    clearTimeout(killing);
  }

  private hasRunningMembers(): boolean {
    if (!this.signalGroup(0)) return false;
    const members = membersOf(this.child.pid);
    return members.length === 0 || members.some(({ isZombie }) => !isZombie);
  }

  private signalGroup(signal: NodeJS.Signals | 0): boolean {
    return HAS_GROUPS && this.child.pid !== undefined && send(-this.child.pid, signal);
  }
}
