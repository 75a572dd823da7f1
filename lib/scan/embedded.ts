// Packed data in the middle of something else: an installer, a recorded upload, a database, a zip that has lost its list.
import { isCompression, type PackedFormat } from './formats.ts';

export interface Embedded {
  /** Set if it is neither gzip nor zip. */
  format?: PackedFormat;
  /** A zip's member has one. */
  name?: string;
  /** Where its stream begins. Undefined if it is encrypted, or packed in a way that we cannot open. */
  dataAt?: number;
}

const DEFLATE = 8;
/** Deflate64, bzip2, LZMA, zstd, xz, PPMd and AES. */
const RARE_METHODS = [9, 12, 14, 93, 95, 98, 99];

/** In hex. Programs that read these formats hold their first bytes too, so the fields that follow must also fit. */
const HEADERS: [PackedFormat, RegExp][] = [
  // The kind of check, and the start of that field's checksum.
  ['xz', /^fd377a585a0000(?:00ff12|016922|04e6d6|0ae1fb)/],
  // The version, a checksum, and the list's place and size in 64 bits each.
  ['7z', /^377abcaf271c000[1-4].{18}0{6}(?!0{8}).{8}0{8}/],
  // The first block's mark, its checksum and an index into it.
  ['bzip2', /^425a683.314159265359(?!0{8}).{8}0[0-6]/],
  // The type of the first header, in versions 4 and 5.
  ['rar', /^526172211a07(?:00.{4}73|0100.{10}0[14])/],
  // The sizes that the flags announce, and then a compressed block of 128 KB at most.
  ['zstd', /^28b52ffd(?:0[04]..|6[04].{4}|8[04].{10}|a[04].{8}).[45cd]..0/],
];

/** RFC 1952. Random bytes pass these checks about once in 200 GB. */
function gzipAt(bytes: Buffer, start: number): Embedded | undefined {
  const [flags = 255, , , , , level = 255, system = 99] = bytes.subarray(start + 3, start + 10);
  if (flags >= 32 || ![0, 2, 4].includes(level) || (system > 19 && system < 255) || start + 18 > bytes.length)
    return undefined;
  let at = start + 10;
  if (flags & 4) at += 2 + bytes.readUInt16LE(at);
  for (const flag of [8, 16]) if (flags & flag) at += bytes.subarray(at, at + 1024).indexOf(0) + 1;
  return { dataAt: flags & 2 ? at + 2 : at };
}

/** A member that is only stored needs no opening. */
function zipMemberAt(bytes: Buffer, start: number): Embedded | undefined {
  if (start + 30 > bytes.length) return undefined;
  const [isEncrypted, method] = [bytes.readUInt8(start + 6) & 1, bytes.readUInt16LE(start + 8)];
  const nameEnd = start + 30 + bytes.readUInt16LE(start + 26);
  const name = bytes.toString('utf8', start + 30, Math.min(nameEnd, start + 1030));
  if (!/^\P{Cc}{1,999}$/u.test(name)) return undefined;
  if (method === DEFLATE && !isEncrypted) return { name, dataAt: nameEnd + bytes.readUInt16LE(start + 28) };
  return RARE_METHODS.includes(method) || (isEncrypted && [0, DEFLATE].includes(method))
    ? { name }
    : undefined;
}

/** `start` is where some format's first bytes were seen. */
export function embeddedAt(bytes: Buffer, start: number): Embedded | undefined {
  if (bytes[start] === 0x1f) return gzipAt(bytes, start);
  if (bytes[start] === 0x50) return zipMemberAt(bytes, start);
  const head = bytes.toString('hex', start, start + 32);
  const [format] = HEADERS.find(([, header]) => header.test(head)) ?? [];
  return format && { format, dataAt: isCompression(format) ? start : undefined };
}
