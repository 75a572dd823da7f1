// Searches a text of any length in bounded memory, and parses only what lies around a trace.
import { embeddedAt } from '../embedded.ts';
import type { PackedFormat } from '../formats.ts';
import { LIMITS, MB, PAST_LIMIT } from '../limits.ts';
import type { ByteReader } from '../reader.ts';
import type { Sighting } from '../sighting.ts';
import type { Clues } from './clues.ts';
import { encodedArchives } from './encoded-archives.ts';
import { cluesAround, extract } from './extract.ts';
import type { Extracted } from './merge.ts';
import { positionAfter, type Position } from './position.ts';
import { MAX_SPAN } from './private-keys.ts';
import { tracesIn, type Trace } from './traces.ts';
import { plainView, type TextSpan } from './views.ts';

/** In binary. Without `data`, it cannot be opened. Without `format`, that is a deflate stream. */
export interface Packed {
  kind: 'packed';
  format?: PackedFormat;
  name?: string;
  data?: Buffer;
}

type Hit =
  | Sighting
  /** In base64 or hex. `clues` are those around it, for a key in it that has none. */
  | { kind: 'archive'; bytes: Buffer; clues: () => Clues }
  | Packed
  /** What lies around a field of some scanner's report. */
  | { kind: 'report'; text: Buffer };

export const CHUNK_BYTES = 8 * 1024 * 1024;
/** How much is parsed at once. */
export const REGION_BYTES = 512 * 1024;
/** Extra bytes on both sides of a chunk or a region: enough for a key in any form, with its clues. */
const MARGIN_BYTES = MAX_SPAN + 8 * 1024;
/** How far before its first trace a key or a run of base64 may begin. */
const LEAD_BYTES = 8 * 1024;
/** An encoded key's position is an estimate, so regions overlap by this much. */
const SLACK = 256;

/** The stretches between `from` and `to` in which something that left these traces may begin. */
function regionsOf(traces: Trace[], from: number, to: number): [from: number, to: number][] {
  const regions: [number, number][] = [];
  for (const { at } of traces) {
    const last = regions.at(-1);
    const [start, end] = [Math.max(at - LEAD_BYTES, last?.[1] ?? from), Math.min(at + LEAD_BYTES, to)];
    if (start >= end) continue;
    if (last && start - last[1] < MARGIN_BYTES && end - last[0] <= REGION_BYTES) last[1] = end;
    else regions.push([start, end]);
  }
  return regions;
}

function* secretsIn(bytes: Buffer, traces: Trace[], from: number, to: number): Generator<Extracted> {
  for (const [start, end] of regionsOf(traces, from, to)) {
    const [first, last] = [Math.max(0, start - MARGIN_BYTES), end + MARGIN_BYTES];
    const near = traces.flatMap(({ at, kind }) => (at >= first && at < last ? { at: at - first, kind } : []));
    for (const found of extract(bytes.subarray(first, last), near)) {
      const at = first + found.start;
      if (at >= start - SLACK && at < end + SLACK) yield { ...found, start: at };
    }
  }
}

/** Reads on for as long as an archive's base64 does. */
async function archivesIn(reader: ByteReader, start: number, end: number): Promise<(Hit & TextSpan)[]> {
  const [first, most] = [Math.max(0, start - LEAD_BYTES), LIMITS.innerMb * MB];
  for (let size = end - first + MARGIN_BYTES; ; size = Math.min(size * 8, most)) {
    const bytes = (await reader.fill(first + size + 1)).subarray(first);
    const view = plainView(bytes.toString('latin1', 0, size));
    const spanOf = (one: TextSpan): TextSpan => ({
      start: first + view.origin(one.start),
      end: first + view.origin(one.end),
    });
    const archives = encodedArchives(view.text, end - first).filter(
      (one) => spanOf(one).start >= start && spanOf(one).start < end,
    );
    const cut = bytes.length > size ? archives.find((one) => one.end > view.text.length - 1024) : undefined;
    if (cut && size < most) continue;
    return [
      ...archives.map((one) => ({
        kind: 'archive' as const,
        bytes: one.bytes,
        clues: () => cluesAround(view.text, one),
        ...spanOf(one),
      })),
      ...(cut ? [{ ...PAST_LIMIT.inner, ...spanOf(cut) }] : []),
    ];
  }
}

/** In order within each kind. A key on the edge of a region may appear twice. */
export async function* searchText(
  reader: ByteReader,
  onBytes: (bytes: number) => void,
): AsyncGenerator<[Position, Hit]> {
  let [from, position]: [number, Position] = [0, { line: 1 }];
  // What lies in these is found when the archive is opened, with its inner path.
  let archives: TextSpan[] = [];
  for (;;) {
    const size = from + CHUNK_BYTES + MARGIN_BYTES;
    const bytes = (await reader.fill(size + 1)).subarray(0, size);
    const isLast = reader.bytes.length <= size;
    // Cut at a line's start where one is near, so that a diff's headings stay whole.
    const near = from + CHUNK_BYTES - 1024;
    const to = isLast ? bytes.length : near + bytes.subarray(near, near + 1024).lastIndexOf(10) + 1;
    let [reached, counted] = [position, from];
    const positionAt = (at: number): Position => {
      if (at < counted) [reached, counted] = [position, from];
      if (at > counted) [reached, counted] = [positionAfter(reached, bytes.subarray(counted, at)), at];
      return reached;
    };
    const traces = tracesIn(bytes);
    const ofKind = (...kinds: Trace['kind'][]): Trace[] => traces.filter(({ kind }) => kinds.includes(kind));
    for (const [start, end] of regionsOf(ofKind('archive'), from, to)) {
      const free = Math.max(start, archives.at(-1)?.end ?? 0);
      for (const hit of free < end ? await archivesIn(reader, free, end) : []) {
        archives.push({ start: hit.start, end: hit.end });
        yield [positionAt(hit.start), hit];
      }
    }
    for (const { at } of ofKind('packed')) {
      const embedded = at >= from && at < to && embeddedAt(bytes, at);
      if (!embedded) continue;
      const { format, name, dataAt } = embedded;
      const data =
        dataAt === undefined ? undefined : (await reader.fill(size + LIMITS.innerMb * MB)).subarray(dataAt);
      yield [positionAt(at), { kind: 'packed', format, name, data }];
    }
    for (const hit of secretsIn(bytes, ofKind('plain', 'encoded', 'listed'), from, to))
      if (!hit.isEncoded || !archives.some(({ start, end }) => hit.start >= start && hit.start < end))
        yield [positionAt(hit.start), hit];
    for (const [start, end] of regionsOf(ofKind('report'), from, to))
      yield [position, { kind: 'report', text: bytes.subarray(start, end) }];
    onBytes(to - from);
    if (isLast) return;
    position = positionAfter(position, bytes.subarray(from, to));
    const dropped = to - MARGIN_BYTES;
    reader.drop(dropped);
    archives = archives.flatMap(({ start, end }) =>
      end > dropped ? { start: start - dropped, end: end - dropped } : [],
    );
    from = MARGIN_BYTES;
  }
}
