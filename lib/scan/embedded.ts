// Packed data in the middle of something else: an installer, a recorded upload, a database, a zip that has lost its list.

export interface Embedded {
  /** A zip's member has one. */
  name?: string;
  /** Where its deflate stream begins. Undefined if it is encrypted or packed in another way. */
  dataAt?: number;
}

const DEFLATE = 8;
/** Deflate64, bzip2, LZMA, zstd, xz, PPMd and AES. */
const RARE_METHODS = [9, 12, 14, 93, 95, 98, 99];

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

/** `start` is where a gzip's or a zip member's first bytes were seen. */
export const embeddedAt = (bytes: Buffer, start: number): Embedded | undefined =>
  bytes[start] === 0x1f ? gzipAt(bytes, start) : zipMemberAt(bytes, start);
