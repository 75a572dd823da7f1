import { statSync } from 'node:fs';
import { isAbsolute } from 'node:path';
import which from 'which';
import { orUndefined } from '../../lib/util/or-undefined.ts';
import { Problem } from '../../lib/util/problem.ts';
import { plainText } from '../../lib/util/text.ts';

const SCRIPT = /\.([cm]?[jt]s|py|php|phar|rb|pl|sh|jar|dll)$/;

const isFile = (path: string): boolean => orUndefined(() => statSync(path).isFile()) === true;

function identityOf(folder: string): string | undefined {
  const stats = orUndefined(() => statSync(folder, { bigint: true }));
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
  private readonly scripts: string[];

  constructor([program = '', ...args]: string[]) {
    const { PWD = '' } = process.env;
    const isHere = isAbsolute(PWD) && identityOf(PWD) === identityOf('.');
    this.paths = [isHere ? PWD : [], orUndefined(() => process.cwd()) ?? []].flat();
    this.program = program;
    const words = args.filter((word) => !word.startsWith('-'));
    // Any other file may be a log or a process id's, which can come and go. Node adds .js by itself.
    this.scripts = words
      .flatMap((word, index) => (index === 0 || SCRIPT.test(word) ? [word, `${word}.js`] : `${word}.js`))
      .filter(isFile);
  }

  /** Goes there. Throws if the command would not start. */
  enter(): void {
    const isEntered = this.paths.some((path) => orUndefined(() => (process.chdir(path), true)));
    if (!isEntered) throw gone(`its folder ${plainText(this.paths[0] ?? '')}`);
    if (!which.sync(this.program, { nothrow: true })) throw gone(`the program ${plainText(this.program)}`);
    const lost = this.scripts.find((script) => !isFile(script));
    if (lost) throw gone(`the file ${plainText(lost)}`);
  }
}
