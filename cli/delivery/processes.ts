// What the system says of its processes. The libraries for process trees need `ps`, which slim images lack, and go by
// parents alone, so they lose an orphan.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { orUndefined } from '../../lib/util/or-undefined.ts';

export interface Process {
  pid: number;
  parent: number;
  group: number;
  /** It has ended, and nobody has waited for it. */
  isZombie: boolean;
  /** Only Linux gives these. */
  startedAt?: number;
  /** Where its stack begins, which changes when it runs another program. */
  image?: string;
  caught?: number;
}

export const HAS_PROC = existsSync('/proc/self/stat');

/** Empty if the process has gone, or is another user's. */
function procFile(pid: number | string, name: string): string {
  return orUndefined(() => readFileSync(`/proc/${pid}/${name}`, 'latin1')) ?? '';
}

export function processOf(pid: number | string): Process | undefined {
  const stat = procFile(pid, 'stat');
  // The fields of proc(5), from the third on.
  const [state, parent, group, ...rest] = stat.slice(stat.lastIndexOf(') ') + 2).split(' ');
  if (!state) return undefined;
  return {
    pid: Number(pid),
    parent: Number(parent),
    group: Number(group),
    isZombie: state === 'Z',
    startedAt: Number(rest[16]),
    image: rest[22],
    caught: Number(rest[28]),
  };
}

/** Empty on Windows. */
export function allProcesses(): Process[] {
  if (HAS_PROC) return readdirSync('/proc').flatMap((name) => (Number(name) && processOf(name)) || []);
  const { output } = spawnSync('ps', ['-A', '-opid=', '-oppid=', '-opgid=', '-ostat='], { encoding: 'utf8' });
  return Array.from(
    (output?.[1] ?? '').matchAll(/(\d+) +(\d+) +(\d+) +(\S)/g),
    ([, pid, parent, group, state]) => ({
      pid: Number(pid),
      parent: Number(parent),
      group: Number(group),
      isZombie: state === 'Z',
    }),
  );
}

export const wasStartedWith = ({ pid }: Process, variable: string): boolean =>
  procFile(pid, 'environ').includes(variable);

/** Undefined where the system does not say. */
export function catches(found: Process | undefined, signal: NodeJS.Signals): boolean | undefined {
  return found?.caught === undefined
    ? undefined
    : ((found.caught >> (constants.signals[signal] - 1)) & 1) === 1;
}

/** False if no process was there to get it. */
export function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  return orUndefined(() => process.kill(pid, signal)) ?? false;
}
