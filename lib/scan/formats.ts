// Which files are packed, by their first bytes.
import { beginsAsDeflate } from './inflate.ts';

/** In hex. 7z, rar and lz4 are only named. */
export const MAGIC = {
  gzip: ['1f8b08'],
  zip: ['504b0304'],
  '7z': ['377abcaf271c'],
  xz: ['fd377a585a00'],
  // The second is the frame of its own that pzstd puts first.
  zstd: ['28b52ffd', '502a4d1804000000'],
  bzip2: [...'123456789'].map((level) => `425a683${level}314159`),
  rar: ['526172211a07'],
  lz4: ['04224d18'],
};

/** Only named, and not looked for in base64. */
const MORE_MAGIC = {
  lzip: ['4c5a495001'],
  // With the dictionary's size at each level.
  lzma: ['0400', '1000', '2000', '4000', '8000', '0001', '0002', '0004'].map((size) => `5d0000${size}`),
  compress: ['1f9d90'],
  cab: ['4d53434600000000'],
  deb: ['213c617263683e0a64656269616e'],
  rpm: ['edabeedb'],
  squashfs: ['68737173'],
  pdf: ['255044462d'],
  keystore: ['feedfeed', 'cececece'],
  'git pack': ['5041434b0000'],
  'git bundle': ['232076322067697420', '232076332067697420'],
};

/** One for each level. Git's loose objects are zlib too. */
const ZLIB_STARTS = [0x7801, 0x785e, 0x789c, 0x78da];

export type PackedFormat = keyof typeof MAGIC | keyof typeof MORE_MAGIC | 'tar' | 'zlib' | 'brotli';

export const isCompression = (format: PackedFormat | undefined): format is 'xz' | 'bzip2' | 'zstd' =>
  format === 'xz' || format === 'bzip2' || format === 'zstd';

const ALL_MAGIC = Object.entries({ ...MAGIC, ...MORE_MAGIC }).flatMap(([format, starts]) =>
  starts.map((hex) => ({ format: format as PackedFormat, start: Buffer.from(hex, 'hex') })),
);
const FIRST_WORDS = new Set(ALL_MAGIC.map(({ start }) => start.readUInt16BE()));

export const TAR_MARK = { at: 257, text: 'ustar' };
const ZIP_END_BYTES = 22;

const isBinary = (head: Buffer): boolean => head.toString('utf8', 0, 200).slice(0, -1).includes('\ufffd');

/** Undefined for what can be searched as it is. */
export function formatOf(head: Buffer, name = ''): PackedFormat | undefined {
  if (head.length < 16) return undefined;
  const magic =
    FIRST_WORDS.has(head.readUInt16BE()) &&
    ALL_MAGIC.find(({ start }) => start.equals(head.subarray(0, start.length)));
  if (magic) return magic.format;
  // PKCS#12 is a DER sequence of version 3.
  if (head.readUInt16BE() === 0x3082 && head.readUInt32BE(4) === 0x02010330) return 'keystore';
  const { at, text } = TAR_MARK;
  if (head[at] === text.charCodeAt(0) && /^ustar(\0| {2}\0)/.test(head.toString('latin1', at, at + 8)))
    return 'tar';
  // The first bytes of these two say too little.
  if (ZLIB_STARTS.includes(head.readUInt16BE()) && isBinary(head) && beginsAsDeflate(head.subarray(2)))
    return 'zlib';
  return name.endsWith('.br') && isBinary(head) ? 'brotli' : undefined;
}

/** Where the zip ends that these bytes begin with. Undefined if its list is lost, or is that of another zip inside or behind it. */
export function endOfZip(bytes: Buffer): number | undefined {
  const end = bytes.lastIndexOf('PK\x05\x06', -ZIP_END_BYTES, 'latin1');
  if (end < 20) return undefined;
  const isZip64 = bytes.toString('latin1', end - 20, end - 16) === 'PK\x06\x07';
  const isOwn = isZip64 || bytes.readUInt32LE(end + 12) + bytes.readUInt32LE(end + 16) === end;
  return isOwn ? end + ZIP_END_BYTES + bytes.readUInt16LE(end + 20) : undefined;
}
