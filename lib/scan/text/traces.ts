// One quick pass for all the patterns at once, so that little text needs parsing.
import { PATTERNS, type TraceKind } from './patterns.ts';

export interface Trace {
  at: number;
  kind: TraceKind;
}

/** A pattern that has some word of four bytes at `offset`. */
interface PatternPart {
  pattern: string;
  offset: number;
  kind: TraceKind;
}

/** Too short for the main search, but quickly found by its rare first byte. */
const GZIP_START = Buffer.from([0x1f, 0x8b, 8]);

const CANDIDATES = new Map<number, PatternPart[]>();
/** A bit for each candidate's hash. It fits the processor's cache, and rules out all but one in 300 of the other words. */
const HASHES = new Int32Array(2 ** 16);

const SPREAD = -0x61c8864f;

function hashOf(word: number): number {
  return Math.imul(word, SPREAD) >>> 11;
}

/** Not zero if the word may be a candidate. A shift takes only the low five bits of its count. */
function bitOf(word: number): number {
  const hash = hashOf(word);
  return (HASHES[hash >>> 5] as number) & (1 << hash);
}

/** A word may hang over either end of a pattern by one byte, which can then have any value. */
function addCandidate(candidate: PatternPart): void {
  const { pattern, offset } = candidate;
  const openShift = offset < 0 ? 0 : offset + 4 > pattern.length ? 24 : undefined;
  let fixed = 0;
  for (let index = 0; index < 4; index++) fixed |= (pattern.charCodeAt(offset + index) || 0) << (8 * index);
  for (let byte = openShift === undefined ? 0 : 255; byte >= 0; byte--) {
    const word = fixed | (byte << (openShift ?? 0));
    const others = CANDIDATES.get(word);
    if (others) others.push(candidate);
    else CANDIDATES.set(word, [candidate]);
    const hash = hashOf(word);
    HASHES[hash >>> 5] = (HASHES[hash >>> 5] as number) | (1 << hash);
  }
}

/** Indentation, prose and the punctuation of code. */
const COMMON = /[\sa-zA-Z,":][\sa-z,":]{3}/;

/** Each word that fits costs a look, so this finds seven bytes with no common word in them, if there are any. */
function rareStart(pattern: string): number {
  for (let start = 0; start + 7 <= pattern.length; start++)
    if (!COMMON.test(pattern.slice(start, start + 7))) return start;
  return 0;
}

// A search in four-byte steps meets a pattern at one of any four offsets in a row.
for (const [kind, patterns] of Object.entries(PATTERNS) as [TraceKind, string[]][]) {
  for (const pattern of new Set(patterns)) {
    const first = pattern.length >= 7 ? rareStart(pattern) : -1;
    for (let offset = first; offset < first + 4; offset++) addCandidate({ pattern, offset, kind });
  }
}

function standsAt(bytes: Buffer, start: number, pattern: string): boolean {
  if (start < 0 || start + pattern.length > bytes.length) return false;
  for (let index = pattern.length - 1; index >= 0; index--)
    if (bytes[start + index] !== pattern.charCodeAt(index)) return false;
  return true;
}

function isPatternAt(bytes: Buffer, at: number, word: number): boolean {
  return CANDIDATES.get(word)?.some(({ pattern, offset }) => standsAt(bytes, at - offset, pattern)) === true;
}

/**
 * The next 16 bytes that may have a candidate, or the last few. All the time goes here. It calls nothing of ours, since
 * the compiler does not always inline such calls, and then it takes over twice as long.
 */
function nextBlock(view: DataView, from: number, length: number): number {
  // The bundler makes variables of a module's constants, which would be loaded at each use.
  const hashes = HASHES;
  const spread = SPREAD | 0;
  let block = from;
  for (; block + 16 <= length; block += 16) {
    const a = Math.imul(view.getInt32(block, true), spread) >>> 11;
    const b = Math.imul(view.getInt32(block + 4, true), spread) >>> 11;
    const c = Math.imul(view.getInt32(block + 8, true), spread) >>> 11;
    const d = Math.imul(view.getInt32(block + 12, true), spread) >>> 11;
    const bits =
      ((hashes[a >>> 5] as number) >> a) |
      ((hashes[b >>> 5] as number) >> b) |
      ((hashes[c >>> 5] as number) >> c) |
      ((hashes[d >>> 5] as number) >> d);
    if (bits & 1) break;
  }
  return block;
}

/** The next word that is part of a pattern, or -1. */
function nextWord(bytes: Buffer, view: DataView, from: number): number {
  const { length } = bytes;
  for (
    let block = nextBlock(view, from, length);
    block < length;
    block = nextBlock(view, block + 16, length)
  ) {
    for (let at = block; at < block + 16 && at + 4 <= length; at += 4) {
      const word = view.getInt32(at, true);
      if (bitOf(word) && isPatternAt(bytes, at, word)) return at;
    }
  }
  return -1;
}

const viewOf = (bytes: Buffer): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export const hasAnyTrace = (bytes: Buffer): boolean =>
  bytes.includes(GZIP_START) || nextWord(bytes, viewOf(bytes), 0) >= 0;

export function tracesIn(bytes: Buffer): Trace[] {
  const [traces, view] = [[] as Trace[], viewOf(bytes)];
  for (let at = nextWord(bytes, view, 0); at >= 0; at = nextWord(bytes, view, at + 4)) {
    for (const { pattern, offset, kind } of CANDIDATES.get(view.getInt32(at, true)) ?? [])
      if (standsAt(bytes, at - offset, pattern)) traces.push({ at: at - offset, kind });
  }
  for (let at = bytes.indexOf(GZIP_START); at >= 0; at = bytes.indexOf(GZIP_START, at + 1))
    traces.push({ at, kind: 'packed' });
  return traces.sort((a, b) => a.at - b.at);
}

export const hasTrace = (bytes: Buffer, ...kinds: TraceKind[]): boolean =>
  tracesIn(bytes).some(({ kind }) => kinds.includes(kind));
