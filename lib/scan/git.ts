// Runs git. Nothing here changes a repository or reaches a remote.
import { spawn } from 'node:child_process';
import { existsSync, realpathSync } from 'node:fs';
import { join, relative } from 'node:path';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { ByteReader, type Source } from './reader.ts';

export interface GitObject {
  id: string;
  /** `missing` if git does not have it. */
  type: string;
  /** Unless it is large. */
  whole?: Buffer;
  source: Source;
}

export type OnFailure = (problem: Problem) => void;

export const SUBMODULE_MODE = '160000';

/** A stranger's repository must not name a program to run, hide an object behind another, or cause a fetch. */
const SAFELY = ['--no-replace-objects', '-c', 'core.fsmonitor=false', '-c', 'protocol.allow=never'];
/** A hook has these set for its own repository. */
const OF_THIS_REPOSITORY = /^GIT_(DIR|WORK_TREE|INDEX_FILE|COMMON_DIR|OBJECT_DIRECTORY|PREFIX)$/;
const WHOLE_OBJECT_BYTES = 8 * 1024 * 1024;

function raise(problem: Problem): never {
  throw problem;
}

export const ignore: OnFailure = () => undefined;

export class Git {
  private readonly isHere: boolean;

  constructor(readonly folder: string) {
    this.isHere = existsSync(folder) && realpathSync(folder) === realpathSync('.');
  }

  /** At the top of the working tree, so that paths are whole. Throws if it is no repository. */
  static async open(folder: string): Promise<Git> {
    const given = new Git(folder);
    const [up = ''] = await given.list(['rev-parse', '--show-cdup'], '\n');
    // The way up starts from where a link leads.
    return up || given.isHere
      ? new Git(relative(realpathSync('.'), join(realpathSync(folder), up)) || '.')
      : given;
  }

  /** A path of the repository, as it is reached from the current folder. */
  pathOf(name: string): string {
    return this.folder === '.' ? name : join(this.folder, name);
  }

  /** `onFailure` is called at the end if git failed, or went on after an error. */
  async *output(args: string[], input: string[] = [], onFailure: OnFailure = raise): AsyncGenerator<Buffer> {
    const kept = Object.entries(process.env).filter(
      ([name]) => this.isHere || !OF_THIS_REPOSITORY.test(name),
    );
    const env = { ...Object.fromEntries(kept), GIT_NO_LAZY_FETCH: '1', GIT_OPTIONAL_LOCKS: '0', LC_ALL: 'C' };
    const child = spawn('git', [...SAFELY, '-C', this.folder, ...args], { env });
    let errors = '';
    const ended = new Promise<boolean>((done) => {
      child.once('close', (code) => done(code === 0));
      child.once('error', () => ((errors = 'git is not installed, or is not on the PATH'), done(false)));
    });
    child.stderr.on('data', (text: Buffer) => (errors = (errors + text.toString()).slice(0, 2000)));
    // A git that ends early closes its input, and says why by itself.
    child.stdin.on('error', () => undefined).end(input.map((line) => `${line}\n`).join(''));
    yield* child.stdout as AsyncIterable<Buffer>;
    if ((await ended) && !/^(error|fatal):/m.test(errors)) return;
    const message = `git could not read ${plainText(this.folder)}: ${plainText(errors, 500) || 'it was stopped'}`;
    const cure = 'Name a repository that `git fsck` passes. For plain files, leave --git and --staged out.';
    onFailure(new Problem('unreadable-file', message, cure));
  }

  /** The output, cut at `separator`, in batches. */
  async *fields(
    args: string[],
    separator: string,
    input?: string[],
    onFailure?: OnFailure,
  ): AsyncGenerator<string[]> {
    const decoder = new TextDecoder();
    let rest = '';
    for await (const piece of this.output(args, input, onFailure)) {
      const fields = (rest + decoder.decode(piece, { stream: true })).split(separator);
      rest = fields.pop() ?? '';
      yield fields;
    }
  }

  async list(args: string[], separator: string, input?: string[], onFailure?: OnFailure): Promise<string[]> {
    const batches: string[][] = [];
    for await (const batch of this.fields(args, separator, input, onFailure)) batches.push(batch);
    return batches.flat();
  }

  /** Those that are named, in order, or else all that the repository has, whether or not anything leads to them. */
  async *objects(names: string[] | undefined, onFailure: OnFailure): AsyncGenerator<GitObject> {
    const which = names ? [] : ['--batch-all-objects', '--unordered'];
    const reader = new ByteReader(
      this.output(['cat-file', '--batch', '--buffer', ...which], names, onFailure),
    );
    for (;;) {
      while (!reader.bytes.includes(10) && !reader.isAtEnd) await reader.fill(reader.bytes.length + 1);
      const end = reader.bytes.indexOf(10);
      if (end < 0) break;
      const heading = reader.bytes.toString('utf8', 0, end);
      reader.drop(end + 1);
      const [, id, type = 'missing', digits] = /^([0-9a-f]{40,64}) (\w+) (\d+)$/.exec(heading) ?? [];
      const size = Number(digits);
      if (!id) yield { id: heading.replace(/ \w+$/, ''), type, source: [] };
      else if (size <= WHOLE_OBJECT_BYTES) {
        const whole = (reader.bytes.length > size ? reader.bytes : await reader.fill(size + 1)).subarray(
          0,
          size,
        );
        reader.drop(size + 1);
        yield { id, type, whole, source: [whole] };
      } else {
        const content = new ByteReader(reader.take(size));
        yield { id, type, source: content.take() };
        while ((await content.fill(1)).length > 0) content.drop(content.bytes.length);
        await reader.fill(1);
        reader.drop(1);
      }
    }
    if (reader.error instanceof Error) throw reader.error;
  }
}
