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
import { Problem } from '../core/problem.ts';
import { plainText } from '../core/text.ts';
import { codeOf } from '../net/connect.ts';
import { isPlain, searchContent, whyUnread, type Searcher } from './content.ts';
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

const isGitsOwn = (entries: Dirent[]): boolean =>
  entries.some(({ name }) => name === 'HEAD') &&
  ['objects', 'refs'].every((wanted) => entries.some(({ name }) => name === wanted));

class FileSearch {
  private readonly memory = Buffer.allocUnsafeSlow(WHOLE_FILE_BYTES);

  constructor(private readonly searcher: Searcher) {}

  /** Deals with what is plain, and yields the paths of the files that need a closer look. */
  *walk(folder: string): Generator<string> {
    const entries = this.attempt(folder, () => readdirSync(folder, { withFileTypes: true })) ?? [];
    const isBare = isGitsOwn(entries);
    const prefix = join(folder, '_').slice(0, -1);
    for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
      const path = prefix + entry.name;
      if (entry.name === '.git') this.searcher.sink(placeOf(path), HISTORY);
      else if (isBare && entry.name === 'objects') this.searcher.sink(placeOf(folder), HISTORY);
      else if (entry.isDirectory()) yield* this.walk(path);
      else if (!entry.isFile()) this.searcher.sink(placeOf(path), leftOut('a link or a special file'));
      else if (this.attempt(path, () => this.needsLook(path))) yield path;
    }
  }

  async file(path: string): Promise<void> {
    const size = this.attempt(path, () => statSync(path).size);
    if (size !== undefined)
      await searchContent(
        { place: placeOf(path), source: piecesOf(path), file: { path, size } },
        this.searcher,
      );
  }

  private needsLook(path: string): boolean {
    const { memory } = this;
    const descriptor = openSync(path, 'r');
    let length = 0;
    try {
      for (let read = 1; read > 0 && length < memory.length; length += read)
        read = readSync(descriptor, memory, length, memory.length - length, null);
    } finally {
      closeSync(descriptor);
    }
    if (length === memory.length || !isPlain(memory.subarray(0, length), path)) return true;
    this.searcher.count(1, length);
    return false;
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
  const search = new FileSearch(searcher);
  for (const [index, path] of paths.entries()) {
    const stat = stats[index];
    if (stat?.isFile()) await search.file(path);
    else if (stat?.isDirectory()) for (const file of search.walk(path)) await search.file(file);
    else {
      const [name, source] = stat ? [path, createReadStream(path)] : ['standard input', process.stdin];
      await searchContent({ place: placeOf(name), source }, searcher);
    }
  }
}
