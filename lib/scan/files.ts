// Files and folders. Reads block: with many small files, async reads spend most of their time waiting.
import {
  closeSync,
  createReadStream,
  openSync,
  readdirSync,
  readSync,
  realpathSync,
  statSync,
  type Dirent,
  type Stats,
} from 'node:fs';
import { join, sep } from 'node:path';
import { codeOf } from '../net/error-code.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { isPlain, searchContent, whyUnread, type Content, type Searcher } from './content.ts';
import type { Source } from './reader.ts';
import { leftOut, placeOf } from './sighting.ts';

const PIECE_BYTES = 1024 * 1024;
/** A file that fits is read at once and into the same memory as the last. */
const WHOLE_FILE_BYTES = 32 * 1024 * 1024;

function* piecesOf(path: string): Generator<Buffer> {
  const descriptor = openSync(path, 'r');
  try {
    for (let size = 64 * 1024; ; size = PIECE_BYTES) {
      const piece = Buffer.allocUnsafe(size);
      const length = readSync(descriptor, piece);
      if (length === 0) return;
      yield piece.subarray(0, length);
    }
  } finally {
    closeSync(descriptor);
  }
}

/** Undefined unless it is a file under that folder. */
export function fileInFolder(name: string, folder = '.'): Source | undefined {
  try {
    const [path, root] = [realpathSync(folder === '.' ? name : join(folder, name)), realpathSync(folder)];
    return path.startsWith(join(root, sep)) && statSync(path).isFile() ? piecesOf(path) : undefined;
  } catch {
    return undefined;
  }
}

function statOf(path: string): Stats {
  try {
    return statSync(path);
  } catch (error) {
    throw new Problem(
      'unreadable-file',
      `Cannot read ${plainText(path)} (${codeOf(error)}), so nothing was scanned.`,
      'Check the path.',
    );
  }
}

const HISTORY = leftOut("git's history, which `noon-lockdown scan --git` reads");
const LINK = leftOut('a link or a special file');

const isGitsOwn = (entries: Dirent[]): boolean =>
  entries.some(({ name }) => name === 'HEAD') &&
  ['objects', 'refs'].every((wanted) => entries.some(({ name }) => name === wanted));

class FileSearch {
  private readonly memory = Buffer.allocUnsafeSlow(WHOLE_FILE_BYTES);

  constructor(private readonly searcher: Searcher) {}

  /** Deals with what is plain, and adds the files that need a closer look to `left`. */
  walk(folder: string, left: string[]): string[] {
    const entries = this.attempt(folder, () => readdirSync(folder, { withFileTypes: true })) ?? [];
    const isBare = isGitsOwn(entries);
    const prefix = join(folder, '_').slice(0, -1);
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const path = prefix + entry.name;
      if (entry.name === '.git') this.searcher.sink(placeOf(path), HISTORY);
      else if (isBare && entry.name === 'objects') this.searcher.sink(placeOf(folder), HISTORY);
      else if (entry.isDirectory()) this.walk(path, left);
      else if (!entry.isFile()) this.searcher.sink(placeOf(path), LINK);
      else if (this.attempt(path, () => this.needsLook(path))) left.push(path);
    }
    return left;
  }

  async search(path: string): Promise<void> {
    const content = this.attempt(path, (): Content => {
      const [whole, { size }] = [this.read(path), statSync(path)];
      return { place: placeOf(path), source: whole ? [whole] : piecesOf(path), file: { path, size } };
    });
    if (content) await searchContent(content, this.searcher);
  }

  private needsLook(path: string): boolean {
    const whole = this.read(path);
    if (!whole || !isPlain(whole, path)) return true;
    this.searcher.count(1, whole.length);
    return false;
  }

  /** Undefined if it is too large. The bytes last until the next file is read. */
  private read(path: string): Buffer | undefined {
    const { memory } = this;
    const descriptor = openSync(path, 'r');
    try {
      for (let length = 0; length < memory.length;) {
        const read = readSync(descriptor, memory, length, memory.length - length, null);
        if (read === 0) return memory.subarray(0, length);
        length += read;
      }
      return undefined;
    } finally {
      closeSync(descriptor);
    }
  }

  private attempt<T>(path: string, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      this.searcher.sink(placeOf(path), whyUnread(error));
      return undefined;
    }
  }
}

/** `-` is standard input. */
export async function searchPaths(paths: string[], searcher: Searcher): Promise<void> {
  const stats = paths.map((path) => (path === '-' ? undefined : statOf(path)));
  const files = new FileSearch(searcher);
  for (const [index, path] of paths.entries()) {
    const stat = stats[index];
    if (stat?.isFile() || stat?.isDirectory()) {
      for (const file of stat.isFile() ? [path] : files.walk(path, [])) await files.search(file);
    } else {
      const [name, source] = stat ? [path, createReadStream(path)] : ['standard input', process.stdin];
      await searchContent({ place: placeOf(name), source }, searcher);
    }
  }
}
