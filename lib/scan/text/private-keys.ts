// The RSA keys that stand in a text, not counting those that are encoded as a whole.
import { isFactor, keyFromEnd, keyFromStart, numberOf, USUAL_EXPONENT, type RsaKey } from '../rsa.ts';
import { withGaps, withoutCommentMarks, withoutDiffMarks, type TextSpan } from './views.ts';

/** Without `key`, only the start of one could be read. */
export interface KeySpan extends TextSpan {
  key?: RsaKey;
}

const ANY = '[\\w+/-]';
/** How PKCS#8 and PKCS#1 begin in base64, whatever the key's length. */
const KEY_START = new RegExp(
  [[...'DANBgkq'], ['A', 'K', '[BC]', '[Ag]']]
    .map((rest) => withGaps(['M', 'I', '[IJ]', ANY, ANY, ANY, ...'IBA', ...rest]))
    .join('|'),
  'g',
);

/** The most text that one key may span. It allows for a log prefix on each line. */
export const MAX_SPAN = 40 * 1024;
/** A key of 8,192 bits in base64. */
const LONGEST_KEY = 6400;

const onlyBase64 = (text: string): string => text.replace(/[^A-Za-z0-9+/]+/g, '');

/** Yields guesses at a key's base64, one for each way in which its lines may have been split up. */
function* joinings(text: string): Generator<string> {
  yield onlyBase64(text.slice(0, LONGEST_KEY));
  for (const variant of new Set([text, withoutDiffMarks(text), withoutCommentMarks(text)])) {
    yield onlyBase64(variant.replace(/["'`]\s*\+|\+\s*["'`](?=[\w+/]{8})/g, ''));
    yield onlyBase64(variant.replace(/["'`]\s*\+\s*["'`]/g, ''));
    // Where each line has a prefix, as in a log, only the long runs are the key's.
    yield (variant.match(/[A-Za-z0-9+/]{40,}/g) ?? []).filter((run) => !/^[0-9a-f]+$/.test(run)).join('');
  }
  // If the prefix itself looks like base64, such as a long path, take the last 64 characters of each line.
  yield text
    .split('\n')
    .map((line) => /[A-Za-z0-9+/]{64}(?![+/])(?=\W*$)/.exec(line.slice(-80))?.[0] ?? '')
    .join('');
  // Or other fields of each line do. psql adds a + to each line of a cell.
  yield (text.match(/(?<![\w+/])(?![0-9a-f]{64})[A-Za-z0-9+/]{64}(?=\+?(?![\w+/]))/g) ?? []).join('');
  // Decoding a web form turns each + into a space, and base64url has two characters of its own.
  yield onlyBase64(text.replaceAll(' ', '+'));
  yield onlyBase64(text.replaceAll('-', '+').replaceAll('_', '/'));
}

function keyAt(text: string, start: number, nextStart = Infinity): KeySpan {
  const reach = text.slice(start, Math.min(start + MAX_SPAN, nextStart));
  const armourAt = reach.search(/-{2,5} ?(?:END|BEGIN)/);
  const span = armourAt < 0 ? reach : reach.slice(0, armourAt);
  const tried = new Set<string>();
  let key: RsaKey | undefined;
  let length = 0;
  for (const joined of joinings(span)) {
    const encoded = joined.slice(0, LONGEST_KEY);
    if (tried.has(encoded)) continue;
    tried.add(encoded);
    const der = Buffer.from(encoded, 'base64');
    const found = keyFromStart(der);
    if (found && (found.p || !key)) [key, length] = [found, ((der.readUInt16BE(2) + 4) * 4) / 3];
    if (key?.p) break;
  }
  // Damage near the start may have spared the primes.
  if (!key?.p && span.length > 1000) key = keyInLastLines(span) ?? key;
  if (/^-+ ?END/.test(reach.slice(span.length, span.length + 9)))
    return { start, end: start + span.length, key };
  // With no end in sight, the key stops where its base64 does.
  const body = /^(?:[^]{0,20}?[A-Za-z0-9+/]{16,}){0,400}/.exec(span)?.[0].length ?? 0;
  return { start, end: start + Math.max(16, Math.min(body, Math.floor(length) || body)), key };
}

export function keysInBase64(text: string): KeySpan[] {
  const starts = Array.from(text.matchAll(KEY_START), ({ index }) => index);
  return starts.map((start, place) => keyAt(text, start, starts[place + 1]));
}

/** For the last lines of a key, as `tail` or a rotated log leaves them. */
export function keyInLastLines(text: string): RsaKey | undefined {
  for (const joined of new Set(joinings(text))) {
    for (const shift of [0, 1, 2, 3]) {
      const key = keyFromEnd(Buffer.from(joined.slice(shift), 'base64'));
      if (key) return key;
    }
  }
  return undefined;
}

/** `bytes` has one character for each byte. PKCS#8 holds PKCS#1, so one pattern finds both. */
export function keysInBinary(bytes: string): KeySpan[] {
  // eslint-disable-next-line no-control-regex -- DER is binary
  return [...bytes.matchAll(/0\x82[^]{2}\x02\x01\0\x02\x82/g)].flatMap(({ index: start }) => {
    const der = Buffer.from(bytes.slice(start, start + LONGEST_KEY), 'latin1');
    const key = keyFromStart(der);
    return key ? { start, end: start + der.readUInt16BE(2), key } : [];
  });
}

const JWK_BYTES = 3000;

export function keysInJwk(text: string): KeySpan[] {
  const numberIn = ([, digits = '']: RegExpMatchArray): bigint => numberOf(Buffer.from(digits, 'base64url'));
  return [...text.matchAll(/"p\\*": ?\\*"([\w-]{80,700})/g)].flatMap((prime) => {
    const near = text.slice(Math.max(0, prime.index - JWK_BYTES), prime.index + JWK_BYTES);
    const p = numberIn(prime);
    const moduli = [...near.matchAll(/"n\\*": ?\\*"([\w-]{160,1400})/g)].map(numberIn);
    const n = moduli.find((modulus) => isFactor(p, modulus));
    return n
      ? { start: prime.index, end: prime.index + prime[0].length, key: { n, e: USUAL_EXPONENT, p } }
      : [];
  });
}
