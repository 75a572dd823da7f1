// The bytes that are worth a closer look, in each encoding. A string here has one character for each byte.
import { MAGIC, TAR_MARK } from '../formats.ts';

/**
 * `encoded` is a key or a cookie in base64 or hex, and `listed` one in separate numbers. `archive` is an archive in
 * base64 or hex, and `packed` one in binary.
 */
export type TraceKind = 'plain' | 'encoded' | 'listed' | 'archive' | 'packed' | 'report';

/** Several from the armour and several from inside the key, so that line breaks cannot split them all. */
const KEY_PHRASES = [
  ...['BEGIN PRI', 'END PRIV', 'RSA PRIV', 'VATE KEY-', 'VATE+KEY', 'VATE%20KEY'],
  ...['IBADANBg', 'hkiG9w0BAQEFAAS', 'AgEAAoIB', 'AgMBAAEC'],
  ...['MIIEogIB', 'MIIEowIB', 'MIIEpAIB', 'MIIEpQIB', 'AAKCAQEA', 'IBAAKCAgE', 'IBAAKCAYE', 'IDAQABAo'],
  ...['kty":"RSA', 'kty": "RSA', 'kty\\":\\"RSA'],
];
const COOKIE_PHRASES = ['_nprtnetid', ...[...'="\'\t:%\\ \x1b'].map((next) => `_npsid${next}`)];
/** PKCS#1's version and the length of a 2,048-bit modulus, in binary. */
const DER_START = '\x02\x01\x00\x02\x82\x01\x01\x00';

/** PGP's armour, any whose dashes were lost or made typographic, and what only stands in plain text. */
const UNENCODED = [
  ...['VATE KEY B', 'VATE KEY\n', 'VATE KEY\r', 'VATE KEY\xe2'],
  DER_START,
  'GIT binary patch',
];

/** Each is in every entry of some scanner's report. */
export const REPORT_PHRASES = [
  ...['"RuleID"', '"SourceMetadata"', '"physicalLocation"', '"vulnerabilities"'],
  ...['"secret_type"', '"blob_sha"', '"entities_with_incidents"', '"hashed_secret"', '"ArtifactName"'],
  ...['RuleID,', 'RuleID;', 'RuleID\t', 'SymlinkFile', 'Symlink File', 'symlinkfile', 'SYMLINKFILE'],
  ...['RuleID:  ', 'Detector Type: ', 'AsymmetricPrivateKey ('],
];

/** The characters of base64 that depend on these bytes alone, where `shift` bytes stand before them. */
function base64At(shift: number, bytes: string): string {
  const text = btoa('\0'.repeat(shift) + bytes);
  return text.slice(Math.ceil((shift * 4) / 3), Math.floor(((shift + bytes.length) * 4) / 3));
}

const inBase64 = (bytes: string): string[] => [0, 1, 2].map((shift) => base64At(shift, bytes));
/** Without its last zero, so that it fits either byte order. */
const inUtf16 = (bytes: string): string => [...bytes].join('\0');

function inHex(bytes: string): string[] {
  const hex = Buffer.from(bytes, 'latin1').toString('hex');
  return [hex, hex.toUpperCase()];
}

const fromHex = (hex: string): string => Buffer.from(hex, 'hex').toString('latin1');

const SECRETS = [...KEY_PHRASES, ...COOKIE_PHRASES];

/** Short, and from several places, so that one stands whole in some row of eight. The last four are of DER. */
const LISTED_PHRASES = [
  ...['N PRI', 'VATE ', 'E KEY', 'BADAN', 'hkiG9', 'AgEAA', 'AAKCA', 'npsid', 'nprtn'],
  ...['\x02\x01\x00\x30\x0d', '\x01\x00\x02\x82\x01', '\x00\x01\x02\x82\x01', '\x82\x01\x01\x00'],
];

const codesOf = (bytes: string): number[] => [...Buffer.from(bytes, 'latin1')];
/** Java's are signed. */
const inDecimal = (bytes: string): number[][] => [codesOf(bytes), [...Int8Array.from(codesOf(bytes))]];

function inRows(bytes: string): string[] {
  const numbers = inDecimal(bytes).map((codes) => codes.map(String));
  const padded = (width: number): string[][] => numbers.map((row) => row.map((code) => code.padStart(width)));
  const pairs = inHex(bytes).map((hex) => hex.match(/../g) ?? []);
  const words = inHex(bytes)
    .flatMap((hex) => [hex, hex.slice(2)].map((digits) => digits.match(/.{4}/g) ?? []))
    .flatMap((row) => [row, row.map((word) => word.slice(2) + word.slice(0, 2))]);
  const joined = (rows: string[][], ...gaps: string[]): string[] =>
    rows.flatMap((row) => gaps.map((gap) => row.join(gap).trimStart()));
  const coloured = (rows: string[][]): string[][] =>
    rows.map((row) => row.map((code) => code.replace(/\S+/, '\x1b[33m$&\x1b[39m')));
  return [
    ...joined(numbers, ',', ', ', ' '),
    // Node and od line up the columns, and Node colours them on a terminal.
    ...joined(padded(3), ', ', ' '),
    ...joined(padded(4).slice(1), ' '),
    ...joined(coloured([...numbers, ...padded(3)]), ', ').map((row) => row.slice('\x1b[33m'.length)),
    ...joined(pairs, ' ', ':', '-', ', 0x', ',0x', ' 0x', ', (byte) 0x', ', (byte)0x'),
    // Go leaves out a leading zero.
    ...joined([codesOf(bytes).map((code) => code.toString(16))], ', 0x'),
    ...joined(words, ' ', '    '),
  ].filter(({ length }) => length > 4);
}

/** As indented JSON and YAML have them. Each begins inside its gap, so that its first words are rare in other text. */
function inColumn(bytes: string): string[] {
  const indents = Array.from({ length: 24 }, (_, depth) => [
    ' '.repeat(depth + 1),
    '\t'.repeat((depth + 4) >> 2),
  ]);
  const gaps = ['\n', '\r\n', '\\n'].flatMap((end) => [
    end,
    ...['', ...indents.flat()].flatMap((indent) => [`,${end}${indent}`, `${end}${indent}- `]),
  ]);
  return gaps.map((gap) => gap.slice(-2) + codesOf(bytes).join(gap));
}

/** A typed array's JSON and PHP's arrays have an index between any two bytes, so every 500th index is the trace. */
const INDEXES = ['213', '713'].flatMap((index) =>
  ['":', '": ', '\\":', '\\": ', '] => '].flatMap((end) =>
    [...'0123456789'].map((digit) => index + end + digit),
  ),
);

/** How each kind of archive begins in base64. */
export const ARCHIVE_STARTS = Object.values(MAGIC)
  .flat()
  .map((hex) => base64At(0, fromHex(hex)));
/** And in hex, as a database's dump has it. */
export const HEX_STARTS = Object.values({ ...MAGIC, gzip: ['1f8b0800', '1f8b0808'] }).flat();
export const TAR_IN_BASE64 = base64At(TAR_MARK.at % 3, TAR_MARK.text);

/** With what may follow, since the shorter a pattern is, the more often it turns up by chance. */
const LONGER_STARTS = [
  ...[...'ABCDEFGHIJKLMNOP'].flatMap((next) => [`H4sIA${next}`, `H4sIC${next}`]),
  ...['UEsDBA', 'UEsDBB', 'UEsDBC'],
];
const wrappedIn = (start: string): string[] =>
  [1, 2, 3, 4].flatMap((at) => ['\n', '\r\n'].map((end) => start.slice(0, at) + end + start.slice(at)));

/** None is shorter than five bytes. */
export const PATTERNS: Record<TraceKind, string[]> = {
  plain: [
    ...SECRETS,
    ...SECRETS.map(inUtf16),
    ...UNENCODED,
    ...inHex('VATE KEY').map((hex) => hex.replace(/../g, '\\x$&').slice(2)),
  ],
  encoded: [
    ...inHex(DER_START),
    ...SECRETS.flatMap((plain) => [
      ...[plain, inUtf16(plain)].flatMap(inHex),
      ...inBase64(inUtf16(plain)),
      ...inBase64(plain).flatMap((once) => [once, inUtf16(once), ...inBase64(once), ...inHex(once)]),
    ]),
  ],
  listed: [
    ...LISTED_PHRASES.flatMap(inRows),
    ...['VATE K', '\x82\x01\x01\x00'].flatMap(inColumn),
    ...INDEXES,
  ],
  archive: [
    ...ARCHIVE_STARTS.flatMap((start) =>
      start === 'H4sI' ? [...'ABCG'].map((next) => start + next) : start,
    ),
    ...[`${TAR_IN_BASE64}gA`, `${TAR_IN_BASE64}iA`],
    ...HEX_STARTS.map(fromHex).flatMap(inHex),
    ...LONGER_STARTS.flatMap((start) => [inUtf16(start), ...inBase64(start), ...wrappedIn(start)]),
  ],
  packed: [
    // A zip's member, by the version that it needs.
    ...[10, 20, 45, 46, 51, 63].map((version) => `PK\x03\x04${String.fromCharCode(version)}`),
    ...[MAGIC.xz, MAGIC['7z'], MAGIC.bzip2, MAGIC.rar].flat().map(fromHex),
    ...['00', '04', '60', '64', '80', '84', 'a0', 'a4'].map((flags) => fromHex(`${MAGIC.zstd[0]}${flags}`)),
  ],
  report: REPORT_PHRASES.flatMap((phrase) => [phrase, inUtf16(phrase)]),
};
