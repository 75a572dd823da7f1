import { createPrivateKey, createPublicKey, sign, verify, type KeyObject } from 'node:crypto';

/** How PKCS#8 and PKCS#1 begin in base64, whatever the key's length. */
export const KEY_START = /MI[IJ][A-Za-z0-9+/]{3}IBA(?:DANBgkqhkiG9w0BAQEF|AKCA)/g;

/** The most text that one key may span. It allows for a log prefix on each line. */
const MAX_SPAN = 40 * 1024;
/** The last number in an RSA key only speeds up signing, so a key without this many final characters still works. */
const SPARE_TAIL = 160;

/** Undoes the escapes of JSON, URLs, XML, shells and syslog. An escaped line break becomes a space. */
export function unescaped(text: string): string {
  const character = (hex: string): string => {
    const code = parseInt(hex, 16);
    return code > 32 && code < 127 ? String.fromCharCode(code) : ' ';
  };
  return text
    .replaceAll('\0', '')
    .replace(
      /\\{1,8}(?:u00|x)([0-9a-f]{2})|%(?:25)?([0-9a-f]{2})|&#x([0-9a-f]{1,2});/gi,
      (...[, a, b, c]: string[]) => character(a ?? b ?? c ?? ''),
    )
    .replace(/&#(\d{1,3});/g, (_all, decimal: string) => character(Number(decimal).toString(16)))
    .replace(/\\{1,8}[nrt]|`[nr](?!oon-)|#01[25]|<br ?\/?>|&quot;/g, ' ')
    .replace(/\\{1,8}\//g, '/');
}

/** Replaces a diff's + and - with spaces. A line of base64 may begin with + too, so callers try both versions. */
export const withoutDiffMarks = (text: string): string => text.replace(/^[+-]/gm, ' ');

/** The same for a comment's leading //, which is also valid base64. */
export const withoutCommentMarks = (text: string): string =>
  text.replace(/^([ \t]{0,200}|[+-])\/\//gm, (marks) => ' '.repeat(marks.length));

/** Yields guesses at a key's base64, one for each way in which its lines may have been split up. */
function* joinings(text: string): Generator<string> {
  for (const variant of new Set([text, withoutDiffMarks(text), withoutCommentMarks(text)])) {
    yield variant.replace(/["'`]\s*\+|\+\s*["'`](?=[\w+/]{8})/g, '').replace(/[^A-Za-z0-9+/]/g, '');
    // Where each line has a prefix, as in a log, only the long runs are the key's.
    yield (variant.match(/[A-Za-z0-9+/]{40,}/g) ?? []).filter((run) => !/^[0-9a-f]+$/.test(run)).join('');
  }
  // If the prefix itself looks like base64, such as a long path, take the last 64 characters of each line.
  yield text
    .split('\n')
    .map((line) => /[A-Za-z0-9+/]{64}(?![+/])(?=\W*$)/.exec(line.slice(-80))?.[0] ?? '')
    .join('');
}

/** Anyone can make a public key look like a private one, so check that it can sign. */
function workingKey(der: Buffer): KeyObject | undefined {
  try {
    const key = createPrivateKey({ key: der, format: 'der', type: der[7] === 0x30 ? 'pkcs8' : 'pkcs1' });
    return verify('sha256', der, createPublicKey(key), sign('sha256', der, key)) ? key : undefined;
  } catch {
    return undefined;
  }
}

/** The key that begins at `start`, and roughly its length in characters. Undefined if it is cut off or damaged. */
export function keyAt(
  text: string,
  start: number,
  nextStart = Infinity,
): { privateKey: KeyObject; length: number } | undefined {
  const bytes = Buffer.from(text.slice(start, start + 8), 'base64').readUInt16BE(2) + 4;
  const length = Math.ceil((bytes * 4) / 3);
  if (nextStart - start < length - SPARE_TAIL) return undefined;
  const span = text.slice(start, Math.min(start + MAX_SPAN, nextStart)).split(/-{2,5} ?END/, 1)[0] ?? '';
  for (const joined of joinings(span)) {
    if (joined.length < length - SPARE_TAIL) continue;
    const privateKey = workingKey(
      Buffer.from(joined.slice(0, length).padEnd(length, 'A'), 'base64').subarray(0, bytes),
    );
    if (privateKey)
      return {
        privateKey,
        length: /^-{2,5} ?END/.test(text.slice(start + span.length, start + span.length + 9))
          ? span.length
          : length,
      };
  }
  return undefined;
}
