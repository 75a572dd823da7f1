import type { KeyObject } from 'node:crypto';
import { cluesIn, type Clues } from './clues.ts';
import { KEY_START, keyAt, unescaped, withoutCommentMarks, withoutDiffMarks } from './private-keys.ts';
import { hasTrace } from './traces.ts';

/** A private key in a text, or without `privateKey` the start of one that is cut off or damaged. */
export interface ExtractedKey {
  start: number;
  end: number;
  privateKey?: KeyObject;
  clues?: Clues;
}

const MAX_ENCODINGS = 2;
/** How many characters from a key its id may be. */
const CLUE_REACH = 4096;
const SHORTEST_ENCODED_KEY = 1200;
/** Base64 on one line or many, which source code may quote and join. */
const BLOB = /(?<![\w+/-])[\w+/-]{40,}(?:(?:\s{1,1000}|["'][\s+,.\\]{1,80}["'])[\w+/-]+)*/g;

function plainKeys(text: string): ExtractedKey[] {
  const starts = [...text.matchAll(KEY_START)].map(({ index }) => index);
  return starts.map((start, place) => {
    const { privateKey, length = 0 } = keyAt(text, start, starts[place + 1]) ?? {};
    return { start, end: start + length, privateKey };
  });
}

function keysInBlob(blob: string, blobStart: number, depth: number): ExtractedKey[] {
  const joined = blob.replace(/["'][\s+,.\\]+["']|\s+/g, '');
  if (joined.length < SHORTEST_ENCODED_KEY || !hasTrace(Buffer.from(joined, 'latin1'))) return [];
  // The run may begin with letters that are not part of the encoding.
  return [0, 1, 2, 3].flatMap((shift) => {
    const decoded = Buffer.from(joined.slice(shift), 'base64');
    if (!hasTrace(decoded)) return [];
    const inner = unescaped(decoded.toString('latin1'));
    const outward = (place: number): number => blobStart + Math.floor((place * blob.length) / inner.length);
    return extract(inner, depth + 1).map((key) => ({
      ...key,
      start: outward(key.start),
      end: outward(key.end),
      clues: key.clues?.keyIds.length ? key.clues : undefined,
    }));
  });
}

function encodedKeys(text: string, depth: number): ExtractedKey[] {
  const keysInVariant = (variant: string): ExtractedKey[] =>
    [...variant.matchAll(BLOB)].flatMap((match) => keysInBlob(match[0], match.index, depth));
  // The last variant blanks all but long base64 runs, to drop log prefixes, comment marks and shell backslashes.
  const variants = [
    text,
    withoutDiffMarks(text),
    withoutCommentMarks(text),
    text
      .split(/([\w+/-]{40,})/)
      .map((part, index) => (index % 2 ? part : ' '.repeat(part.length)))
      .join(''),
  ];
  const found: ExtractedKey[] = [];
  for (const variant of new Set(variants)) {
    const isNew = ({ privateKey }: ExtractedKey): boolean =>
      variant === text ||
      (privateKey !== undefined && !found.some((other) => other.privateKey?.equals(privateKey)));
    found.push(...keysInVariant(variant).filter(isNew));
  }
  return found;
}

/** Every RSA private key in an unescaped text, each with the clues found between it and the neighbouring keys. */
export function extract(text: string, depth = 0): ExtractedKey[] {
  const found = [...plainKeys(text), ...(depth < MAX_ENCODINGS ? encodedKeys(text, depth) : [])].sort(
    (a, b) => a.start - b.start,
  );
  const whole = found.filter(({ privateKey }) => privateKey);
  const withClues = whole.map((key, index): ExtractedKey => {
    const sign = text.charAt(text.lastIndexOf('\n', key.start) + 1);
    // A diff puts the old key between the new one and its id, so ignore neighbours with the opposite sign.
    const isPeer = (other: ExtractedKey): boolean =>
      text.charAt(text.lastIndexOf('\n', other.start) + 1) === sign || !'+-'.includes(sign);
    const from = Math.max(
      key.start - CLUE_REACH,
      whole.slice(Math.max(0, index - 2), index).findLast(isPeer)?.end ?? 0,
    );
    const to = Math.min(
      key.end + CLUE_REACH,
      whole.slice(index + 1, index + 3).find(isPeer)?.start ?? Infinity,
    );
    return {
      ...key,
      clues: key.clues ?? cluesIn(text.slice(from, key.start), text.slice(key.end, to), sign),
    };
  });
  const isInWhole = ({ start }: ExtractedKey): boolean =>
    whole.some((key) => Math.abs(key.start - start) < 200);
  return [...withClues, ...found.filter((key) => !key.privateKey && !isInWhole(key))];
}
