import type { KeyObject } from 'node:crypto';
import type { Clues } from './clues.ts';
import { extract } from './extract.ts';
import { unescaped } from './private-keys.ts';
import { hasTrace } from './traces.ts';

export interface Place {
  line: number;
  /** In a diff: the file that is shown there, and the commit. */
  file?: string;
  commit?: string;
}

/** Without `privateKey`, a key that is cut off or damaged. */
export interface KeyMatch {
  place: Place;
  privateKey?: KeyObject;
  clues?: Clues;
}

export const CHUNK_BYTES = 512 * 1024;
/** Extra bytes read on both sides of a chunk: enough for a key in any form, with its clues. */
const MARGIN_BYTES = 48 * 1024;
/** An encoded key's position is an estimate, so chunks overlap by this much. */
const SLACK = 256;
const NOTHING: Buffer = Buffer.alloc(0);

function headingBefore(text: Buffer | string, heading: string): string | undefined {
  const at = text.lastIndexOf(`\n${heading}`) + 1;
  if (at === 0 && text.slice(0, heading.length).toString() !== heading) return undefined;
  return text
    .slice(at + heading.length, at + 1024)
    .toString()
    .split(/\r?\n/, 1)[0];
}

/** The line, file and commit reached after this text. */
function placeAfter(place: Place, text: Buffer | string): Place {
  let { line } = place;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) line++;
  const file = / "?b\/(.+?)"?$/.exec(headingBefore(text, 'diff --git ') ?? '')?.[1];
  const commit = /^[0-9a-f]{7,64}\b/.exec(headingBefore(text, 'commit ') ?? '')?.[0];
  return { line, file: file ?? place.file, commit: commit ?? place.commit };
}

function matchesIn(before: Buffer, chunk: Buffer, after: Buffer, place: Place): KeyMatch[] {
  if (!hasTrace(before.length + after.length === 0 ? chunk : Buffer.concat([before, chunk, after])))
    return [];
  // Unescape all three together, since an escape or a key may cross a boundary. The margins only set the range.
  const text = unescaped(Buffer.concat([before, chunk, after]).toString('latin1'));
  const [from, tail] = [before, after].map((margin) => unescaped(margin.toString('latin1')).length) as [
    number,
    number,
  ];
  let [reached, at] = [place, from];
  return extract(text)
    .filter(({ start }) => start >= from - SLACK && start < text.length - tail + SLACK)
    .sort((a, b) => a.start - b.start)
    .map(({ start, privateKey, clues }) => {
      if (start > at)
        [reached, at] = [placeAfter(reached, Buffer.from(text.slice(at, start), 'latin1')), start];
      return { place: reached, privateKey, clues };
    });
}

/** Finds the keys in a stream of any length, holding a few chunks at most. A key on a chunk's edge may appear twice. */
export async function* findKeys(source: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<KeyMatch> {
  let [before, place]: [Buffer, Place] = [NOTHING, { line: 1 }];
  let [pieces, size]: [Buffer[], number] = [[], 0];
  for await (const piece of source) {
    pieces.push(piece);
    size += piece.length;
    while (size >= CHUNK_BYTES + MARGIN_BYTES) {
      const held = pieces.length === 1 ? (pieces[0] ?? NOTHING) : Buffer.concat(pieces);
      // Cut at a line's start where one is near, so that a diff's headings stay whole.
      const lineEnd = held.subarray(CHUNK_BYTES - 1024, CHUNK_BYTES).lastIndexOf(10);
      const cut = lineEnd < 0 ? CHUNK_BYTES : CHUNK_BYTES - 1024 + lineEnd + 1;
      const chunk = held.subarray(0, cut);
      yield* matchesIn(before, chunk, held.subarray(cut, cut + MARGIN_BYTES), place);
      [before, place] = [chunk.subarray(-MARGIN_BYTES), placeAfter(place, chunk)];
      [pieces, size] = [[held.subarray(cut)], held.length - cut];
    }
  }
  yield* matchesIn(
    before,
    pieces.length === 1 ? (pieces[0] ?? NOTHING) : Buffer.concat(pieces),
    NOTHING,
    place,
  );
}
