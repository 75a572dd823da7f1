// Searches one file, object or stream, and whatever is packed inside it.
import { codeOf } from '../net/error-code.ts';
import type { ArchiveMember } from './archives.ts';
import { endOfZip, formatOf, isCompression, type PackedFormat } from './formats.ts';
import { beginsAsDeflate, inflated } from './inflate.ts';
import { Allowance, LIMITS, MB, MEMBER_BYTES, PAST_LIMIT } from './limits.ts';
import { ByteReader, type Source } from './reader.ts';
import { atLine, inside, PDF, placeOf, unread, type Place, type Sighting, type Sink } from './sighting.ts';
import { GUESSED, type Clues } from './text/clues.ts';
import { searchText, type Packed } from './text/stream.ts';
import { hasAnyTrace, hasTrace } from './text/traces.ts';
import { plainView } from './text/views.ts';

export interface Content {
  place: Place;
  source: Source;
  /** Set for a file on disk, which need not be held in memory even if it is a zip. */
  file?: { path: string; size: number };
}

/** Gives what a report's entries hold, so that it is not counted again at the report's own lines. */
export type FollowReport = (
  reader: ByteReader,
  place: Place,
) => Promise<((one: Sighting) => boolean) | undefined>;

export interface Searcher {
  sink: Sink;
  /** Told of each file that is searched, and of its bytes. */
  count: (files: number, bytes: number) => void;
  /** Set for a person's own input. Then reports are followed, and a diff's headings give the place. */
  followReport?: FollowReport;
}

const HEAD_BYTES = MB;
/** A larger zip is read from the disk as it is needed. */
const LARGE_FILE_BYTES = 32 * MB;

const DAMAGED = unread('the rest of an archive that is cut off or damaged, or packed in a rare way');
const UNFOLLOWED = unread(
  "a scanner's output that points to a key and cannot be followed; scan its JSON report",
);
const LOCKED = unread('a file in a zip that is encrypted, or packed in a rare way');
const unopened = (format: PackedFormat): Sighting =>
  format === 'pdf' ? PDF : unread(`the packed content of an archive (${format})`);

/** Only a scan that meets one of these loads their libraries. */
const otherFormats = (): Promise<typeof import('./decompress.ts')> => import('./decompress.ts');

/** An entry about a key in a report that was not read as one: in JSON, or as a scanner prints it for people. */
const REPORTED_KEY = [
  /"(?:RuleID|DetectorName)"\s*:\s*"private.?key|"secret_type"\s*:\s*"\w{1,20}_private_key/i,
  /(?:RuleID: +private-key|Detector Type: PrivateKey|AsymmetricPrivateKey \(private-key\)) *\r?$/m,
];

function pointsToKey(bytes: Buffer): boolean {
  const { text } = plainView(bytes.toString('latin1'));
  return REPORTED_KEY.some((pattern) => pattern.test(text));
}

interface Nesting {
  depth: number;
  allowance: Allowance;
  /** From the text around an archive in base64. */
  clues?: () => Clues;
  /** In the middle of other data, such as a program's own tables. That is no report to follow. */
  isEmbedded?: boolean;
}

export function whyUnread(error: unknown): Sighting {
  const code = codeOf(error);
  return /^E[A-Z]+$/.test(code) ? unread(`what could not be read to its end (${code})`) : DAMAGED;
}

/** Most files are: then nothing else need be done. */
export const isPlain = (whole: Buffer, name?: string): boolean =>
  !formatOf(whole, name) && !hasAnyTrace(whole);

class ContentSearch {
  constructor(private readonly searcher: Searcher) {}

  async search({ place, source, file }: Content, nesting: Nesting): Promise<void> {
    const reader = new ByteReader(source);
    const head = await reader.fill(HEAD_BYTES);
    const format = formatOf(head, place.steps.at(-1)?.name);
    const isOpened =
      format !== undefined && (await this.open(format, reader, { place, source, file }, nesting));
    if (!isOpened) await this.searchAsText(reader, place, nesting);
    await reader.close();
    if (reader.error && !nesting.allowance.isSpent) this.searcher.sink(place, whyUnread(reader.error));
  }

  /** False if it is still to be searched as it is, since even a packed file may hold plain text. */
  private async open(
    format: PackedFormat,
    reader: ByteReader,
    content: Content,
    outer: Nesting,
  ): Promise<boolean> {
    const { place } = content;
    const refuse = (why: Sighting): false => (this.searcher.sink(place, why), false);
    if (!isCompression(format) && !['gzip', 'zlib', 'tar', 'zip'].includes(format))
      return refuse(unopened(format));
    if (outer.depth >= LIMITS.depth) return refuse(PAST_LIMIT.depth);
    const nesting = { ...outer, depth: outer.depth + 1 };
    if (format === 'zip') return this.openZip(reader, content, nesting);
    if (format === 'tar') {
      const { tarMembers } = await import('./archives.ts');
      await this.searchMembers(tarMembers(reader.take()), place, nesting);
    } else {
      const unpack = isCompression(format) ? (await otherFormats()).COMPRESSIONS[format].whole : inflated;
      await this.search({ place, source: nesting.allowance.limit(unpack(reader.take())) }, nesting);
    }
    return true;
  }

  private async openZip(reader: ByteReader, { place, file }: Content, nesting: Nesting): Promise<boolean> {
    const { zipMembers } = await import('./archives.ts');
    const { allowance } = nesting;
    if (file && file.size > LARGE_FILE_BYTES) {
      allowance.earn(file.size - reader.bytes.length);
      return (await this.searchMembers(zipMembers(file.path), place, nesting, true)) > 0;
    }
    const isInUse = await reader.fillWhole(allowance.heldBytes);
    const end = isInUse ? endOfZip(reader.bytes) : undefined;
    if (end === undefined) {
      this.searcher.sink(place, isInUse ? DAMAGED : PAST_LIMIT.heldZip);
      return false;
    }
    allowance.heldBytes -= end;
    const opened = await this.searchMembers(zipMembers(reader.bytes.subarray(0, end)), place, nesting, true);
    allowance.heldBytes += end;
    // Whatever follows it is still to be searched.
    if (opened > 0) reader.drop(end);
    return reader.bytes.length === 0;
  }

  /** Gives how many there were. */
  private async searchMembers(
    members: AsyncIterable<ArchiveMember>,
    archive: Place,
    nesting: Nesting,
    doExpand = false,
  ): Promise<number> {
    const { allowance } = nesting;
    let count = 0;
    try {
      for await (const { name, source } of members) {
        count++;
        if (!allowance.spend(MEMBER_BYTES)) break;
        const place = inside(archive, name);
        if (source)
          await this.search({ place, source: doExpand ? allowance.limit(source) : source }, nesting);
        else this.searcher.sink(place, LOCKED);
      }
    } catch (error) {
      if (!allowance.isSpent) this.searcher.sink(archive, whyUnread(error));
    }
    return count;
  }

  private async searchPacked(place: Place, { format, data }: Packed, outer: Nesting): Promise<void> {
    if (!data) return this.searcher.sink(place, LOCKED);
    // Programs that read archives hold their first bytes as a constant.
    if (!format && !beginsAsDeflate(data)) return;
    const source = outer.allowance.limit(
      isCompression(format)
        ? (await otherFormats()).COMPRESSIONS[format].first(data)
        : inflated([data], true),
    );
    await this.search({ place, source }, { ...outer, depth: outer.depth + 1, isEmbedded: true });
  }

  private async searchAsText(reader: ByteReader, place: Place, nesting: Nesting): Promise<void> {
    const { sink, followReport } = this.searcher;
    const { depth, allowance, clues: outerClues } = nesting;
    const mayBeReport =
      followReport && !nesting.isEmbedded && hasTrace(reader.bytes.subarray(0, HEAD_BYTES), 'report');
    const isReported = mayBeReport ? await followReport(reader, place) : undefined;
    let isReportOpen = followReport !== undefined && !isReported;
    const isOwnFile = followReport !== undefined && place.steps.length === 1 && !place.steps[0].line;
    this.searcher.count(1, 0);
    for await (const [{ line, file, commit }, hit] of searchText(reader, (bytes) =>
      this.searcher.count(0, bytes),
    )) {
      const here = file && isOwnFile ? { ...placeOf(file), commit } : atLine(place, line);
      if (hit.kind === 'packed' && hit.format && !hit.data) sink(place, unopened(hit.format));
      else if (hit.kind === 'archive' || hit.kind === 'packed') {
        if (!allowance.spend(MEMBER_BYTES)) return;
        if (depth >= LIMITS.depth) sink(place, PAST_LIMIT.depth);
        else if (hit.kind === 'archive')
          await this.search(
            { place: here, source: [hit.bytes] },
            { allowance, depth: depth + 1, clues: hit.clues },
          );
        else await this.searchPacked(hit.name ? inside(here, hit.name) : here, hit, nesting);
      } else if (hit.kind === 'report') {
        if (!isReportOpen || !pointsToKey(hit.text)) continue;
        sink(place, UNFOLLOWED);
        isReportOpen = false;
      } else if (hit.kind === 'key' && outerClues && !hit.clues?.keyIds.length)
        sink(here, { ...hit, clues: { ...outerClues(), ...GUESSED } });
      else if (!isReported?.(hit)) sink(here, hit);
    }
  }
}

export async function searchContent(content: Content, searcher: Searcher): Promise<void> {
  const allowance = new Allowance();
  async function* earning(): AsyncGenerator<Buffer> {
    for await (const piece of content.source) {
      allowance.earn(piece.length);
      yield piece;
    }
  }
  await new ContentSearch(searcher).search({ ...content, source: earning() }, { depth: 0, allowance });
  if (allowance.isSpent) searcher.sink(content.place, PAST_LIMIT.expansion);
}
