import { statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import which from 'which';
import { Problem } from '../../lib/core/problem.ts';
import { plainText } from '../../lib/core/text.ts';

function attempt<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

const isFile = (path: string): boolean => attempt(() => statSync(path).isFile()) === true;

function identityOf(folder: string): string | undefined {
  const stats = attempt(() => statSync(folder, { bigint: true }));
  return stats && `${stats.dev} ${stats.ino}`;
}

function gone(what: string): Problem {
  const cure = 'Bring it back, or start `run` anew where the application now is.';
  return new Problem('unreadable-file', `The application could not be started again: ${what} is gone`, cure);
}

/** Where the command was first started, and what it needed there. A deploy may move or remove either. */
export class StartFolder {
  /** The name by which a shell came here is first, so that a link such as `current` is followed anew. */
  private readonly paths: string[];
  private readonly program: string;
  private readonly script?: string;

  constructor([program = '', ...args]: string[]) {
    const { PWD = '' } = process.env;
    const isHere = isAbsolute(PWD) && identityOf(PWD) === identityOf('.');
    this.paths = [isHere ? PWD : [], attempt(() => process.cwd()) ?? []].flat();
    this.program = program;
    this.script = args
      .filter((word) => !word.startsWith('-'))
      .slice(0, 1)
      .find(isFile);
  }

  /** Goes there. Throws if the command would not start. */
  enter(): void {
    const isEntered = this.paths.some((path) => attempt(() => (process.chdir(path), true)));
    if (!isEntered) throw gone(`its folder ${plainText(this.paths[0] ?? '')}`);
    if (!which.sync(this.program, { nothrow: true })) throw gone(`the program ${plainText(this.program)}`);
    if (this.script && !isFile(this.script)) throw gone(`the file ${plainText(this.script)}`);
  }
}
