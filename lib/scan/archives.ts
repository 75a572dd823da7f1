// Unpacks tar and zip as streams. Nothing is written to disk.
import { setImmediate } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { extract } from 'tar-stream';
import { fromBufferPromise, getFileNameLowLevel, openPromise, type Entry, type ZipFile } from 'yauzl';
import type { Source } from './reader.ts';

/** Without `source`, it is encrypted or packed by a method that zlib lacks. Read it before asking for the next. */
export interface ArchiveMember {
  name: string;
  source?: Source;
}

/** Names and content in one row, since a stream for each member would lose its last bytes if the tar is cut off. */
async function* tarParts(
  source: Source,
  onError: (error: unknown) => void,
): AsyncGenerator<Buffer | ArchiveMember> {
  const parser = extract({ allowUnknownFormat: true } as object);
  const parts: (Buffer | ArchiveMember)[] = [];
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

export async function* tarMembers(source: Source): AsyncGenerator<ArchiveMember> {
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
export async function* zipMembers(whole: string | Buffer): AsyncGenerator<ArchiveMember> {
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
