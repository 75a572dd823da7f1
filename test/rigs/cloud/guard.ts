import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { bundleLikeAFunction } from '../packaged/package.ts';

const SOURCES = fileURLToPath(new URL('guard', import.meta.url));

/** Keeps child processes on loopback, and writes down what it refuses, since they may swallow the error. */
export class Guard {
  private constructor(
    private readonly preload: string,
    private readonly log: string,
  ) {}

  static async in(folder: string): Promise<Guard> {
    const guard = new Guard(join(folder, 'guard.cjs'), join(folder, 'guard.log'));
    await bundleLikeAFunction(join(SOURCES, 'node.ts'), guard.preload);
    writeFileSync(guard.log, '');
    return guard;
  }

  /** Guards a Node or Python process, and those that it starts. */
  get environment(): Record<string, string> {
    return {
      NODE_OPTIONS: `--require ${JSON.stringify(this.preload)}`,
      PYTHONPATH: SOURCES,
      PYTHONPYCACHEPREFIX: `${this.log}.pycache`,
      LOOPBACK_GUARD_LOG: this.log,
    };
  }

  /** The programs that have run under it: `python`, or the name of a Node script. */
  get programs(): string[] {
    return [...new Set(this.noted('guarding '))];
  }

  get refused(): string[] {
    return this.noted('refused ');
  }

  private noted(start: string): string[] {
    const lines = readFileSync(this.log, 'utf8').split('\n');
    return lines.filter((line) => line.startsWith(start)).map((line) => line.slice(start.length));
  }
}
