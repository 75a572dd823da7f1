import { spawnSync } from 'node:child_process';
import {
  closeSync,
  createReadStream,
  fstatSync,
  openSync,
  readdirSync,
  readSync,
  realpathSync,
  statSync,
} from 'node:fs';
import { join, sep } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import { constants, createGunzip } from 'node:zlib';
import { Problem } from '../core/problem.ts';
import { plainText } from '../core/text.ts';
import { codeOf } from '../net/connect.ts';
import { looksLikeReport, MAX_REPORT_BYTES, readReport, type ReportEntry } from './reports.ts';
import { ScanResults } from './results.ts';
import { CHUNK_BYTES, findKeys, type Place, type KeyMatch } from './stream.ts';

type Source = AsyncIterable<Buffer> | Iterable<Buffer>;

const READ_BYTES = 8 * CHUNK_BYTES;
const PROGRESS_EVERY_MS = 100;
/** Zip, 7z, xz, zstd, bzip2 and git's packs, by their first bytes in hex. */
const ARCHIVE = /^(504b0304|377abcaf|fd377a58|28b52ffd|425a68|5041434b0000)/;
const GZIP = '1f8b08';

/** Uses blocking reads: with many small files, async reads spend most of their time waiting. */
function* piecesOf(path: string): Generator<Buffer> {
  const descriptor = openSync(path, 'r');
  try {
    for (let left = fstatSync(descriptor).size; left > 0;) {
      const piece = Buffer.allocUnsafeSlow(Math.min(left, READ_BYTES));
      const length = readSync(descriptor, piece);
      if (length === 0) return;
      left -= length;
      yield piece.subarray(0, length);
    }
  } finally {
    closeSync(descriptor);
  }
}

/** Reads at least `bytes` bytes, if there are that many. `all` replays the whole source, including those. */
async function peek(source: Source, bytes: number): Promise<{ head: Buffer; isWhole: boolean; all: Source }> {
  const rest = (async function* (): AsyncGenerator<Buffer> {
    yield* source;
  })();
  const pieces: Buffer[] = [];
  let [size, isWhole] = [0, false];
  while (size < bytes && !isWhole) {
    const next = await rest.next();
    if (next.done) isWhole = true;
    else size += (pieces[pieces.push(next.value) - 1] as Buffer).length;
  }
  const head = pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
  async function* all(): AsyncGenerator<Buffer> {
    yield head;
    yield* rest;
  }
  return { head, isWhole, all: isWhole ? [head] : all() };
}

function describePlace({ file, line, commit }: Partial<Place>): string {
  return `${file ?? 'an unnamed file'}${line ? `:${line}` : ''}${commit ? ` in commit ${commit}` : ''}`;
}

/** The file that a report names, as it was in that commit. Nothing outside the current folder is opened. */
function reportedFile({ file = '', commit }: ReportEntry): Source {
  if (commit && /^[0-9a-f]{7,64}$/.test(commit)) {
    const shown = spawnSync('git', ['cat-file', 'blob', `${commit}:${file}`], {
      maxBuffer: MAX_REPORT_BYTES,
    });
    if (shown.status === 0) return [shown.stdout];
  }
  try {
    const path = realpathSync(file);
    return path.startsWith(realpathSync('.') + sep) && statSync(path).isFile() ? piecesOf(path) : [];
  } catch {
    return [];
  }
}

class Search {
  readonly results = new ScanResults();
  private shownAt = 0;

  constructor(private readonly showProgress: (text: string) => void) {}

  async path(path: string, isFolder: boolean): Promise<void> {
    try {
      if (!isFolder) return await this.source(path, piecesOf(path));
      for (const entry of readdirSync(path, { withFileTypes: true }).sort((a, b) =>
        a.name < b.name ? -1 : 1,
      )) {
        const inner = join(path, entry.name);
        if (entry.name === '.git')
          this.results.skip("git's history, for which pipe `git log -p --all` into `scan -`", inner);
        else if (entry.isFile() || entry.isDirectory()) await this.path(inner, entry.isDirectory());
        else this.results.skip('a link or a special file', inner);
      }
    } catch (error) {
      this.giveUp(path, error);
    }
  }

  giveUp(name: string, error: unknown): void {
    this.results.skip(`what could not be read to its end (${codeOf(error)})`, name);
  }

  async source(name: string, source: Source, isUnpacked = false): Promise<void> {
    const { head, all } = await peek(source, 256 * 1024);
    const magic = head.toString('hex', 0, 6);
    if (magic.startsWith(GZIP) && !isUnpacked)
      return this.source(
        name,
        pipeline(Readable.from(all), createGunzip({ finishFlush: constants.Z_SYNC_FLUSH }), () => undefined),
        true,
      );
    if (magic.startsWith(GZIP) || ARCHIVE.test(magic))
      this.results.skip('the packed content of an archive', name);
    this.results.files++;
    const whole = looksLikeReport(head) ? await peek(all, MAX_REPORT_BYTES) : undefined;
    const reported = whole?.isWhole ? await this.report(readReport(whole.head)) : undefined;
    // A report is searched as text too, since a key may appear outside its entries.
    for await (const { place, ...match } of findKeys(this.counted(whole?.all ?? all))) {
      if (reported?.some((other) => isSameKey(other, match))) continue;
      this.results.add(
        describePlace(place.file ? { ...place, line: undefined } : { file: name, line: place.line }),
        match,
      );
    }
  }

  /** An entry may hold a key without its id, or only a key's first line, so its file is searched too if available. */
  private async report(entries: ReportEntry[]): Promise<Omit<KeyMatch, 'place'>[]> {
    const all: KeyMatch[] = [];
    const files = new Map<string, KeyMatch[]>();
    for (const entry of entries) {
      const own = await listOf(findKeys([Buffer.from(entry.text)]));
      const isAboutKey = own.length > 0 || /private.?key|noon/i.test(entry.text);
      const isComplete = own.some(({ clues }) => clues?.keyIds.length);
      const file = `${entry.commit}:${entry.file}`;
      if (isAboutKey && !isComplete && !files.has(file))
        files.set(
          file,
          (await listOf(findKeys(reportedFile(entry)))).filter(({ privateKey }) => privateKey),
        );
      const [inEntry, inFile] = [own.filter(({ privateKey }) => privateKey), files.get(file) ?? []];
      const distanceOf = ({ place }: KeyMatch): number => Math.abs(place.line - (entry.line ?? 0));
      const meant =
        inEntry.length > 0
          ? [...inEntry, ...inFile.filter((key) => inEntry.some((other) => isSameKey(other, key)))]
          : inFile.toSorted((a, b) => distanceOf(a) - distanceOf(b)).slice(0, entry.line ? 1 : undefined);
      for (const key of meant) this.results.add(describePlace(entry), key);
      if (isAboutKey && meant.length === 0)
        this.results.skip(
          "a report's entry with no whole RSA key in it or in its file",
          describePlace(entry),
        );
      all.push(...own);
    }
    return all;
  }

  private async *counted(source: Source): AsyncGenerator<Buffer> {
    for await (const piece of source) {
      this.results.bytes += piece.length;
      if (Date.now() - this.shownAt >= PROGRESS_EVERY_MS) {
        this.shownAt = Date.now();
        this.showProgress(`${this.results.files} files, ${Math.round(this.results.bytes / 1e6)} MB`);
      }
      yield piece;
    }
  }
}

function isSameKey({ privateKey: a }: Partial<KeyMatch>, { privateKey: b }: Partial<KeyMatch>): boolean {
  return a && b ? a.equals(b) : a === b;
}

async function listOf<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}

function statOf(path: string): ReturnType<typeof fstatSync> {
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

/** Every RSA private key in the files and folders, or on standard input for `-`. */
export async function search(paths: string[], showProgress: (text: string) => void): Promise<ScanResults> {
  const stats = paths.map((path) => (path === '-' ? undefined : statOf(path)));
  const searching = new Search(showProgress);
  for (const [index, path] of paths.entries()) {
    const stat = stats[index];
    if (stat?.isFile() || stat?.isDirectory()) await searching.path(path, stat.isDirectory());
    else {
      const name = stat ? path : 'standard input';
      await searching
        .source(name, stat ? createReadStream(path) : process.stdin)
        .catch((error: unknown) => searching.giveUp(name, error));
    }
  }
  showProgress('');
  return searching.results;
}
