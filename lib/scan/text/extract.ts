// Everything of interest in one stretch of text, in whichever way it has to be read.
import { unseen } from '../sighting.ts';
import { armourIn, hasRoomForKey, whyNoKey } from './armour.ts';
import { byteListsIn } from './byte-lists.ts';
import { cluesIn, type Clues } from './clues.ts';
import { cookiesIn } from './cookies.ts';
import { merged, overlaps, type Extracted } from './merge.ts';
import { keyInLastLines, keysInBase64, keysInBinary, keysInJwk, type KeySpan } from './private-keys.ts';
import { hasTrace, tracesIn, type Trace } from './traces.ts';
import { viewsOf, withoutCommentMarks, withoutDiffMarks } from './views.ts';

type ExtractedKey = Extract<Extracted, { kind: 'key' }>;

const MAX_ENCODINGS = 2;
/** How many characters from a key its id may be. */
const CLUE_REACH = 4096;
/** How far outside a key's own characters its armour, and the error of an estimated position, may reach. */
const SLACK = 200;
/** Base64 or hex on one line or many, which source code may quote and join. */
export const BLOB = /(?<![\w+/-])[\w+/-]{40,}(?:(?:\s{1,1000}|["'][\s+,.\\]{1,80}["'])[\w+/-]+)*/g;

export const joinedBlob = (blob: string): string => blob.replace(/["'][\s+,.\\]+["']|\s+/g, '');

/** The run may begin with letters that are not part of the encoding. */
function decodings(joined: string): Buffer[] {
  const hex = joined.match(/[0-9a-f]{80,}/gi) ?? [];
  return [
    ...[0, 1, 2, 3].map((shift) => Buffer.from(joined.slice(shift), 'base64')),
    ...hex.flatMap((run) => [0, 1].map((shift) => Buffer.from(run.slice(shift), 'hex'))),
  ];
}

function encodedIn(text: string, depth: number, seen: Map<string, Extracted[]>): Extracted[] {
  /** With positions as shares of the whole. */
  const inBlob = (joined: string): Extracted[] =>
    (hasTrace(Buffer.from(joined, 'latin1'), 'encoded') ? decodings(joined) : []).flatMap((decoded) =>
      extract(decoded, tracesIn(decoded), depth + 1).map((found) => ({
        ...found,
        start: found.start / decoded.length,
        end: found.end / decoded.length,
        isEncoded: true,
      })),
    );
  // The last variant blanks all but long base64 runs, to drop log prefixes, comment marks and shell backslashes.
  const longRuns = text
    .split(/([\w+/-]{40,})/)
    .map((part, index) => (index % 2 ? part : ' '.repeat(part.length)))
    .join('');
  const variants = new Set([text, withoutDiffMarks(text), withoutCommentMarks(text), longRuns]);
  return [...variants].flatMap((variant) =>
    [...variant.matchAll(BLOB)].flatMap(({ 0: blob, index }) => {
      const joined = joinedBlob(blob);
      const inner = seen.get(joined) ?? inBlob(joined);
      seen.set(joined, inner);
      const outward = (share: number): number => index + Math.floor(share * blob.length);
      return inner.map((found) => ({ ...found, start: outward(found.start), end: outward(found.end) }));
    }),
  );
}

function listedIn(text: string, depth: number): Extracted[] {
  return byteListsIn(text).flatMap(({ bytes, origin }) =>
    extract(bytes, tracesIn(bytes), depth + 1).map((found) => ({
      ...found,
      start: origin(found.start),
      end: origin(found.end - 1) + 1,
      isEncoded: true,
    })),
  );
}

/** The clues between a stretch of the text and the neighbouring keys. */
export function cluesAround(
  text: string,
  span: KeySpan,
  isJoined = false,
  neighbours: KeySpan[] = [],
): Clues {
  const signOf = ({ start }: KeySpan): string =>
    isJoined ? '' : text.charAt(text.lastIndexOf('\n', start) + 1);
  const sign = signOf(span);
  // A diff puts the old key between the new one and its id, so ignore neighbours with the opposite sign.
  const peers = neighbours.filter(
    (other) => !overlaps(other, span) && (!/[+-]/.test(sign) || signOf(other) === sign),
  );
  const [above, below] = [
    peers.findLast(({ start }) => start < span.start),
    peers.find(({ start }) => start > span.start),
  ];
  const from = Math.max(span.start - CLUE_REACH, above?.end ?? 0);
  const to = Math.min(span.end + CLUE_REACH, below?.start ?? Infinity);
  return cluesIn({
    before: text.slice(from, span.start),
    after: text.slice(span.end, to),
    sign,
    isJoined,
    hasKeyAbove: from === above?.end && above.key?.n !== span.key?.n,
    hasKeyBelow: to === below?.start && below.key?.n !== span.key?.n,
  });
}

function inView(text: string, encoded: Extracted[], isJoined: boolean): Extracted[] {
  const asSighting = ({ start, end, key }: KeySpan, label?: string): Extracted =>
    key ? { kind: 'key', key, start, end } : { ...whyNoKey(text.slice(start, end), label), start, end };
  const keys = [...keysInBase64(text), ...keysInJwk(text)];
  // Joined lines would make a long run of any code that follows a mention of the armour.
  const armour = armourIn(text).flatMap((block) => {
    if (keys.some((span) => span.key && overlaps(span, block))) return [];
    const key = keyInLastLines(text.slice(block.start, block.end));
    return key || !isJoined || block.isPair ? asSighting({ ...block, key }, block.label) : [];
  });
  const cookies = cookiesIn(text, isJoined).map((cookie): Extracted => ({ kind: 'cookie', ...cookie }));
  const patches = Array.from(text.matchAll(/^GIT binary patch\r?\n(?:literal|delta) /gm), ({ index }) => ({
    ...unseen('a binary patch, so apply it and scan the file'),
    start: index,
    end: index + 1,
  }));
  const found = merged([
    ...patches,
    ...keys.map((span) => asSighting(span)),
    ...armour,
    ...cookies,
    ...encoded,
  ]);
  const whole = found.filter((one): one is ExtractedKey => one.kind === 'key');
  for (const [index, key] of whole.entries())
    if (!key.clues?.keyIds.length)
      key.clues = cluesAround(text, key, isJoined, whole.slice(Math.max(0, index - 2), index + 3));
  return found;
}

/** Whether another reading could still add something: a trace that led nowhere, or a key whose record is not clear. */
function isSettled(found: Extracted[], traces: Trace[], original: string): boolean {
  const explained = new Uint8Array(original.length);
  // No wrapping hides both ends of an id's prefix.
  const mayHaveId = /noon-|key-id|\0/.test(original);
  for (const one of found) {
    if (one.kind === 'key') {
      const isClear = (one.clues?.areIdsSure && one.clues.ownProject) || !(mayHaveId || one.isEncoded);
      if (!one.key.p || !isClear) return false;
    }
    if (one.kind !== 'skip') explained.fill(1, Math.max(0, one.start - SLACK), one.end + SLACK);
  }
  return traces.every(({ at }) => explained[at]);
}

/** `traces` are those in `bytes`. */
export function extract(bytes: Buffer, allTraces: Trace[], depth = 0): Extracted[] {
  const traces = allTraces.filter(({ kind }) => kind === 'plain' || kind === 'encoded' || kind === 'listed');
  if (traces.length === 0) return [];
  const mayDecode = depth < MAX_ENCODINGS && traces.some(({ kind }) => kind === 'encoded');
  const mayBeListed = depth < MAX_ENCODINGS && traces.some(({ kind }) => kind === 'listed');
  const [original, seen] = [bytes.toString('latin1'), new Map<string, Extracted[]>()];
  let found = keysInBinary(original).flatMap((span): Extracted[] =>
    span.key ? [{ ...span, kind: 'key', key: span.key, clues: cluesAround(original, span) }] : [],
  );
  let isJoined = false;
  for (const view of viewsOf(original)) {
    const encoded = mayDecode ? encodedIn(view.text, depth, seen) : [];
    const listed = mayBeListed && !isJoined ? listedIn(view.text, depth) : [];
    const more = inView(view.text, [...encoded, ...listed], isJoined).map((one) => ({
      ...one,
      start: view.origin(one.start),
      end: view.origin(one.end - 1) + 1,
    }));
    found = merged([...found, ...more]);
    const isOnlyMention =
      !isJoined && !mayDecode && !view.text.includes('_np') && found.every(({ kind }) => kind === 'skip');
    if ((isOnlyMention && !hasRoomForKey(view.text)) || isSettled(found, traces, original)) break;
    isJoined = true;
  }
  // A reading that went wrong may have seen a key's first or last line alone.
  const isStray = (one: Extracted, index: number): boolean =>
    one.kind === 'skip' &&
    !one.unread &&
    found
      .slice(Math.max(0, index - 2), index + 3)
      .some((key) => key.kind === 'key' && overlaps(key, { start: one.start - SLACK, end: one.end + SLACK }));
  return found.filter((one, index) => !isStray(one, index));
}
