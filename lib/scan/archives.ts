// Unpacks gzip, tar and zip as streams. Nothing is written to disk.
import { setImmediate } from 'node:timers/promises';
import { constants, crc32, createInflateRaw, createUnzip, inflateRawSync } from 'node:zlib';
import { extract } from 'tar-stream';
import { fromBufferPromise, getFileNameLowLevel, openPromise, type Entry, type ZipFile } from 'yauzl';
import type { Source } from './reader.ts';

/** Without `source`, it is encrypted or packed by a method that zlib lacks. Read it before asking for the next. */
export interface Member {
  name: string;
  source?: Source;
}

export function beginsAsDeflate(bytes: Buffer): boolean {
  try {
    inflateRawSync(bytes.subarray(0, 512), { finishFlush: constants.Z_SYNC_FLUSH });
    return true;
  } catch {
    return false;
  }
}

/** For gzip and zlib, or for a bare deflate stream that anything may follow. It gives all that comes before any damage, and then throws. */
export async function* inflated(source: Source, isBare = false): AsyncGenerator<Buffer> {
  const unzip = (isBare ? createInflateRaw : createUnzip)({ chunkSize: 64 * 1024 });
  let [fed, lastFilled, wake] = [0, -1, (): void => undefined];
  unzip.once('close', () => wake());
  // Each write is awaited. With the end already in sight, zlib would drop the last piece of a file that is cut off.
  const feed = async (): Promise<void> => {
    for await (const piece of source) {
      if (unzip.destroyed && !unzip.readableEnded) return;
      const filled = isBare ? -1 : piece.findLastIndex((byte) => byte !== 0);
      if (filled >= 0) lastFilled = fed + filled;
      fed += piece.length;
      if (!unzip.destroyed) await new Promise<void>((done) => unzip.write(piece, (wake = () => done())));
    }
    if (!unzip.destroyed) unzip.end();
  };
  const feeding = feed();
  try {
    yield* unzip as AsyncIterable<Buffer>;
  } catch (error) {
    const rest = unzip.read() as Buffer | null;
    if (rest) yield rest;
    throw error;
  } finally {
    unzip.destroy();
    await feeding;
  }
  if (lastFilled >= unzip.bytesWritten) throw new Error('Something else follows the packed data');
}

/** Names and content in one row, since a stream for each member would lose its last bytes if the tar is cut off. */
async function* tarParts(source: Source, onError: (error: unknown) => void): AsyncGenerator<Buffer | Member> {
  const parser = extract({ allowUnknownFormat: true } as object);
  const parts: (Buffer | Member)[] = [];
  const closed = new Promise<void>((done) => parser.once('close', () => done()));
  parser.on('error', onError).on('entry', ({ name, size }, content, next) => {
    if (size > 0) parts.push({ name });
    content.on('data', (piece) => parts.push(piece as Buffer));
    content.on('error', onError).on('end', () => next());
  });
  for await (const piece of source) {
    if (parser.destroyed) break;
    parser.write(piece);
    await setImmediate();
    yield* parts.splice(0);
  }
  parser.end(undefined);
  await closed;
  yield* parts.splice(0);
}

export async function* tarMembers(source: Source): AsyncGenerator<Member> {
  const errors: unknown[] = [];
  const parts = tarParts(source, (error) => errors.push(error));
  let part = await parts.next();
  async function* content(): AsyncGenerator<Buffer> {
    while (!(part = await parts.next()).done && Buffer.isBuffer(part.value)) yield part.value;
  }
  while (!part.done) {
    const member = part.value;
    if (!Buffer.isBuffer(member)) yield { name: member.name, source: content() };
    if (part.value === member) part = await parts.next();
  }
  if (errors.length > 0) throw errors[0];
}

async function* contentOf(zip: ZipFile, entry: Entry): AsyncGenerator<Buffer> {
  let checksum = 0;
  for await (const piece of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
    checksum = crc32(piece, checksum);
    yield piece;
  }
  // yauzl leaves this to its caller, and damage could turn a key into anything.
  if (checksum !== entry.crc32) throw new Error('The checksum is wrong');
}

/** A zip's list is at its end, so it takes a file's path or all its bytes. */
export async function* zipMembers(whole: string | Buffer): AsyncGenerator<Member> {
  // With its own decoding, yauzl stops at a name such as ../key, which can do no harm here.
  const options = { decodeStrings: false, validateEntrySizes: false };
  const zip = await (typeof whole === 'string'
    ? openPromise(whole, options)
    : fromBufferPromise(whole, options));
  if (zip.comment.length > 0) yield { name: '(comment)', source: [Buffer.from(zip.comment)] };
  for await (const entry of zip.eachEntry()) {
    if (entry.compressedSize === 0 && entry.uncompressedSize === 0) continue;
    const utf8 = entry.fileNameRaw.toString();
    const name = utf8.includes('\ufffd')
      ? getFileNameLowLevel(entry.generalPurposeBitFlag, entry.fileNameRaw, entry.extraFields, false)
      : utf8;
    yield { name, source: entry.canDecodeFileData() ? contentOf(zip, entry) : undefined };
  }
}
