import { spawn, type ChildProcess } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa, type Options, type Subprocess } from 'execa';
import { plainText } from '../../lib/util/text.ts';
import { SECOND } from '../../lib/util/time.ts';
import { withHandedOver } from './inheritance.ts';
import { ProcessTree } from './process-tree.ts';
import { catches, HAS_PROC, processOf, send } from './processes.ts';

export const GRACE_MS = 30 * SECOND;
/** For a signal that is on its way to show in its process. */
const SETTLE_MS = 100;
const HAS_GROUPS = process.platform !== 'win32';
const MARK = 'NOON_LOCKDOWN_RUN';
/** A terminal sends these to all of a job's processes, and a shell script waits for its child to hear them. */
const FOR_WHOLE_GROUP: NodeJS.Signals[] = ['SIGINT', 'SIGQUIT', 'SIGWINCH', 'SIGSTOP', 'SIGCONT'];

export const exitCodeOf = (signal: NodeJS.Signals): number => 128 + constants.signals[signal];

/** The user's command, in a session of its own, and whatever it starts, which holds the old key too. */
export class Application {
  /** The exit code, as a shell would give it. */
  readonly ended: Promise<number>;
  private isRunning = true;
  private readonly child: Subprocess;
  private readonly tree?: ProcessTree;
  /** An idle process that nobody has a reason to signal. If it gets SIGTERM, so has every process of our unit. */
  private readonly witness?: ChildProcess;
  private witnessEndedAt = 0;
  private passingOn?: Promise<void>;

  constructor(
    command: string[],
    env: Record<string, string>,
    private readonly log: (line: string) => void,
    private readonly graceMs = GRACE_MS,
  ) {
    const [{ words, descriptors }, id] = [withHandedOver(command), randomUUID()];
    const [program = '', ...args] = words;
    const running = execa(program, args, {
      env: { ...env, [MARK]: id },
      stdio: ['inherit', 'inherit', 'inherit', ...descriptors] as Options['stdio'],
      detached: HAS_GROUPS,
      reject: false,
      forceKillAfterDelay: false,
    });
    this.child = running;
    const { pid } = running;
    if (pid) this.tree = new ProcessTree(pid, `${MARK}=${id}`);
    const watching = setInterval(() => pid && this.tree?.noteHandler(processOf(pid)), 2 * SETTLE_MS);
    if (HAS_PROC)
      this.witness = spawn('cat', { stdio: ['pipe', 'ignore', 'ignore'], detached: true })
        .on('error', () => undefined)
        .on('exit', () => (this.witnessEndedAt = Date.now()));
    this.ended = running.then(({ exitCode, signal, code }) => {
      this.isRunning = false;
      clearInterval(watching);
      if (signal) return exitCodeOf(signal);
      if (exitCode !== undefined) return exitCode;
      log(`Cannot start ${plainText(program)}: ${code === 'ENOENT' ? 'there is no such command' : code}.`);
      return code === 'ENOENT' ? 127 : 126;
    });
  }

  /** Undefined where the system does not say. */
  catches(signal: NodeJS.Signals): boolean | undefined {
    return catches(this.tree && processOf(this.tree.root), signal);
  }

  signal(signal: NodeJS.Signals): void {
    const { tree } = this;
    if (!tree) return;
    if (signal === 'SIGTERM' && !this.passingOn) this.passingOn = this.passOnFirstTerm(tree);
    else if (!FOR_WHOLE_GROUP.includes(signal) || !HAS_GROUPS || !send(-tree.root, signal))
      this.child.kill(signal);
  }

  /** The command is asked first, so that it can stop its own workers in order. Then whatever it has left. */
  async stop(): Promise<void> {
    if (this.tree) await this.stopAll(this.tree);
    await this.ended;
    this.witness?.stdin?.destroy();
  }

  /** The command may have had it already: systemd's default is to signal every process. */
  private async passOnFirstTerm(tree: ProcessTree): Promise<void> {
    await sleep(SETTLE_MS);
    if (Date.now() - this.witnessEndedAt < 2 * SECOND) return tree.noteAllAsked();
    tree.members();
    if (this.isRunning) tree.askUnlessStopping(tree.root);
    setTimeout(() => this.isRunning && tree.ask(tree.root), this.graceMs).unref();
  }

  private async stopAll(tree: ProcessTree): Promise<void> {
    tree.members();
    if (this.isRunning) tree.ask(tree.root);
    if (await this.waitForAll(tree, this.graceMs)) return;
    // A script with a trap never passes the signal on. Nothing tells it from a parent that has, so this comes late.
    const isAnyNew = tree.members().filter(({ pid }) => tree.ask(pid)).length > 0;
    if (isAnyNew && (await this.waitForAll(tree, this.graceMs / 3))) return;
    this.log(`The application has not stopped after ${this.graceMs / SECOND} seconds, so it is killed.`);
    this.child.kill('SIGKILL');
    do for (const { pid } of tree.members()) send(pid, 'SIGKILL');
    while (!(await this.waitForAll(tree, SETTLE_MS)));
  }

  /** False if some are still there. Once the command has ended, it asks each that has no parent left to do so. */
  private async waitForAll(tree: ProcessTree, milliseconds: number): Promise<boolean> {
    const deadline = Date.now() + milliseconds;
    for (let orphans: number[] = []; ;) {
      const members = tree.members();
      if (!this.isRunning && members.length === 0) return true;
      if (Date.now() >= deadline) return false;
      await this.passingOn;
      const pids = members.map(({ pid }) => pid);
      // These are from the last round, so a signal from a parent's last moment has had time to show.
      for (const pid of orphans) if (pids.includes(pid)) tree.askUnlessStopping(pid);
      orphans = this.isRunning
        ? []
        : members.flatMap(({ pid, parent }) => (pids.includes(parent) ? [] : pid));
      await Promise.race([sleep(SETTLE_MS), ...(this.isRunning ? [this.ended] : [])]);
    }
  }
}
