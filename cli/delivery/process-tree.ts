import { SECOND } from '../../lib/util/time.ts';
import { allProcesses, catches, processOf, send, wasStartedWith, type Process } from './processes.ts';

/** A handler that went longer ago than this was not used up by a signal. */
const RECENT_MS = 2 * SECOND;

const identityOf = ({ pid, startedAt }: Process): string => `${pid} ${startedAt}`;

const programOf = ({ pid, image }: Process): string => `${pid} ${image}`;

/** A command and all that it has started, in whatever group or session. Each gets SIGTERM from us once at most. */
export class ProcessTree {
  /** So that a process stays a member when its parent has gone. */
  private readonly known = new Set<string>();
  private readonly asked = new Set<number>();
  /** Many programs drop their handler at the first SIGTERM, so a second would end a shutdown that is in order. */
  private readonly stopping = new Set<number>();
  private readonly caughtAt = new Map<string, number>();
  private readonly ourStart = processOf(process.pid)?.startedAt ?? 0;

  /** `mark` is a variable in the root's environment, by which a daemon that has left its parent is found. */
  constructor(
    readonly root: number,
    private readonly mark: string,
  ) {}

  /** Those that still run, and that we may signal. */
  members(): Process[] {
    const all = allProcesses().filter(({ startedAt = Infinity }) => startedAt >= this.ourStart);
    const members = new Set(
      all.filter(
        (one) => one.group === this.root || this.known.has(identityOf(one)) || wasStartedWith(one, this.mark),
      ),
    );
    for (const member of members) {
      this.known.add(identityOf(member));
      const wasCaught = Date.now() - (this.caughtAt.get(programOf(member)) ?? 0) < RECENT_MS;
      if (!this.noteHandler(member) && wasCaught) this.stopping.add(member.pid);
      for (const other of all) if (other.parent === member.pid) members.add(other);
    }
    return [...members].filter(({ pid, isZombie }) => !isZombie && send(pid, 0));
  }

  /** True if it has a handler for SIGTERM. */
  noteHandler(member: Process | undefined): boolean {
    if (!member || !catches(member, 'SIGTERM')) return false;
    this.caughtAt.set(programOf(member), Date.now());
    return true;
  }

  noteAllAsked(): void {
    for (const { pid } of this.members()) this.asked.add(pid);
  }

  /** False if it has been asked before. */
  ask(pid: number): boolean {
    if (this.asked.has(pid)) return false;
    this.asked.add(pid);
    return send(pid, 'SIGTERM');
  }

  askUnlessStopping(pid: number): void {
    if (!this.stopping.has(pid)) this.ask(pid);
  }
}
