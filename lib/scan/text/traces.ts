// A fast search for the byte patterns that are worth a closer look, so that little text needs parsing.
import { MAGIC, TAR_MARK } from '../formats.ts';

/** `encoded` is a key or a cookie in base64 or hex. `archive` is one in base64, and `packed` one in binary. */
export type TraceKind = 'plain' | 'encoded' | 'archive' | 'packed' | 'report';

export interface Trace {
  at: number;
  kind: TraceKind;
}

/** Several from the armour and several from inside the key, so that line breaks cannot split them all. */
const KEY_PHRASES = [
  ...['BEGIN PRI', 'END PRIV', 'RSA PRIV', 'VATE KEY', 'VATE+KEY', 'VATE%20KEY'],
  ...['IBADANBg', 'hkiG9w0BAQEFAAS', 'AgEAAoIB', 'AgMBAAEC'],
  ...['MIIEogIB', 'MIIEowIB', 'MIIEpAIB', 'MIIEpQIB', 'AAKCAQEA', 'IBAAKCAgE', 'IBAAKCAYE', 'IDAQABAo'],
  ...['kty":"RSA', 'kty": "RSA', 'kty\\":\\"RSA'],
];
const COOKIE_PHRASES = ['_nprtnetid', ...[...'="\'\t:%\\ \x1b'].map((next) => `_npsid${next}`)];
/** PKCS#1's version and the length of a 2,048-bit modulus, in binary. */
const DER_START = Buffer.from('0201000282010100', 'hex');

/** Too short for the main search, but quickly found by its rare first byte. */
const GZIP_START = Buffer.from([0x1f, 0x8b, 8]);

/** Each is in every entry of some scanner's report. */
export const REPORT_PHRASES = [
  ...['"RuleID"', '"SourceMetadata"', '"physicalLocation"', '"vulnerabilities"'],
  ...['"secret_type"', '"blob_sha"', '"entities_with_incidents"', '"hashed_secret"', '"ArtifactName"'],
  ...['RuleID,', 'RuleID;', 'RuleID\t', 'SymlinkFile', 'symlinkfile', 'SYMLINKFILE'],
  ...['RuleID:  ', 'Detector Type: ', 'AsymmetricPrivateKey ('],
];

/** The characters of base64 that depend on these bytes alone, where `shift` bytes stand before them. */
function base64At(shift: number, bytes: Buffer): Buffer {
  const text = Buffer.concat([Buffer.alloc(shift), bytes]).toString('base64');
  return Buffer.from(text.slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + bytes.length) * 4) / 3)));
}

const inBase64 = (bytes: Buffer): Buffer[] => [0, 1, 2].map((shift) => base64At(shift, bytes));
const inHex = (bytes: Buffer): Buffer[] =>
  [bytes.toString('hex'), bytes.toString('hex').toUpperCase()].map((text) => Buffer.from(text));
/** Without its last zero, so that it fits either byte order. */
const inUtf16 = (bytes: Buffer): Buffer => Buffer.from(bytes.toString('latin1'), 'utf16le').subarray(0, -1);
const bytesOf = (phrases: string[]): Buffer[] => phrases.map((phrase) => Buffer.from(phrase));

const SECRETS = bytesOf([...KEY_PHRASES, ...COOKIE_PHRASES]);

/** How each kind of archive begins in base64. */
export const ARCHIVE_STARTS = Object.values(MAGIC)
  .flat()
  .map((hex) => base64At(0, Buffer.from(hex, 'hex')).toString());
export const TAR_IN_BASE64 = base64At(TAR_MARK.at % 3, Buffer.from(TAR_MARK.text)).toString();

/** With what may follow, since the shorter a pattern is, the more often it turns up by chance. */
const LONGER_STARTS = bytesOf([
  ...[...'ABCDEFGHIJKLMNOP'].flatMap((next) => [`H4sIA${next}`, `H4sIC${next}`]),
  ...['UEsDBA', 'UEsDBB', 'UEsDBC'],
]);
const wrappedIn = (start: Buffer): Buffer[] =>
  [1, 2, 3, 4].flatMap((at) =>
    bytesOf(['\n', '\r\n']).map((end) => Buffer.concat([start.subarray(0, at), end, start.subarray(at)])),
  );

const PATTERNS: Record<TraceKind, Buffer[]> = {
  plain: [...SECRETS, ...SECRETS.map(inUtf16), DER_START, Buffer.from('GIT binary patch')],
  encoded: [
    ...inHex(DER_START),
    ...SECRETS.flatMap((plain) => [
      ...[plain, inUtf16(plain), ...inBase64(plain)].flatMap(inHex),
      ...inBase64(inUtf16(plain)),
      ...inBase64(plain).flatMap((once) => [once, inUtf16(once), ...inBase64(once)]),
    ]),
  ],
  archive: [
    ...bytesOf([...ARCHIVE_STARTS.filter((start) => start !== 'H4sI'), 'H4sIA', 'H4sIB', 'H4sIC', 'H4sIG']),
    ...bytesOf([`${TAR_IN_BASE64}gA`, `${TAR_IN_BASE64}iA`]),
    ...LONGER_STARTS.flatMap((start) => [inUtf16(start), ...inBase64(start), ...wrappedIn(start)]),
  ],
  // A zip's member, by the version that it needs.
  packed: [10, 20, 45, 46, 51, 63].map((version) => Buffer.from([0x50, 0x4b, 3, 4, version])),
  report: bytesOf(REPORT_PHRASES).flatMap((phrase) => [phrase, inUtf16(phrase)]),
};

const ANY_BYTE = Array.from({ length: 256 }, (_, byte) => byte);

/**
 * A search in four-byte steps meets a pattern at one of four offsets in a row. One of five or six bytes has too few,
 * so a word may also hang over either end by one byte of any value.
 */
function wordsOf(pattern: Buffer): [offset: number, words: number[]][] {
  const offsets = pattern.length >= 7 ? [0, 1, 2, 3] : [-1, 0, 1, 2];
  return offsets.map((offset) => {
    if (offset < 0) return [offset, ANY_BYTE.map((byte) => (pattern.readIntLE(0, 3) << 8) | byte)];
    if (offset + 4 <= pattern.length) return [offset, [pattern.readInt32LE(offset)]];
    return [offset, ANY_BYTE.map((byte) => pattern.readUIntLE(offset, 3) | (byte << 24))];
  });
}

const CANDIDATES = new Map<number, { pattern: Buffer; offset: number; kind: TraceKind }[]>();
/** A bit for each hash of those words. It fits the processor's cache, and rules out all but one in 300 of the others. */
const HASHES = new Int32Array(2 ** 16);
const SPREAD = 0x9e3779b1 | 0;
for (const [kind, patterns] of Object.entries(PATTERNS) as [TraceKind, Buffer[]][]) {
  for (const pattern of patterns) {
    for (const [offset, words] of wordsOf(pattern)) {
      for (const word of words) {
        const others = CANDIDATES.get(word) ?? [];
        others.push({ pattern, offset, kind });
        CANDIDATES.set(word, others);
        const hash = Math.imul(word, SPREAD) >>> 11;
        HASHES[hash >>> 5] = (HASHES[hash >>> 5] ?? 0) | (1 << hash);
      }
    }
  }
}

function standsAt(bytes: Buffer, start: number, pattern: Buffer): boolean {
  for (let index = pattern.length - 1; index >= 0; index--)
    if (bytes[start + index] !== pattern[index]) return false;
  return true;
}

function nextCandidate(view: DataView, from: number, last: number): number {
  const [hashes, spread] = [HASHES, SPREAD];
  for (let at = from; at <= last; at += 4) {
    const hash = Math.imul(view.getInt32(at, true), spread) >>> 11;
    if ((hashes[hash >>> 5] as number) & (1 << hash)) return at;
  }
  return -1;
}

export function tracesIn(bytes: Buffer): Trace[] {
  const traces: Trace[] = [];
  const [view, last] = [new DataView(bytes.buffer, bytes.byteOffset, bytes.length), bytes.length - 4];
  for (let at = nextCandidate(view, 0, last); at >= 0; at = nextCandidate(view, at + 4, last)) {
    const candidates = CANDIDATES.get(view.getInt32(at, true));
    if (!candidates) continue;
    for (const { pattern, offset, kind } of candidates)
      if (standsAt(bytes, at - offset, pattern)) traces.push({ at: at - offset, kind });
  }
  for (let at = bytes.indexOf(GZIP_START); at >= 0; at = bytes.indexOf(GZIP_START, at + 1))
    traces.push({ at, kind: 'packed' });
  return traces.sort((a, b) => a.at - b.at);
}

export const hasTrace = (bytes: Buffer, ...kinds: TraceKind[]): boolean =>
  tracesIn(bytes).some(({ kind }) => kinds.includes(kind));
