// xz, bzip2 and zstd. Like `inflated`, each gives all that comes before any damage, and then throws.
import { ByteReader, type Source } from './reader.ts';

interface Compression {
  whole: (source: Source) => AsyncIterable<Buffer>;
  /** The stream that these bytes begin with. Anything may follow it. */
  first: (bytes: Buffer) => AsyncIterable<Buffer>;
}

const PIECE_BYTES = 64 * 1024;

const bufferOf = ({ buffer, byteOffset, length }: Uint8Array): Buffer =>
  Buffer.from(buffer, byteOffset, length);

function nextPiece(reader: ByteReader): Buffer {
  const piece = reader.bytes.subarray(0, PIECE_BYTES);
  reader.drop(piece.length);
  return piece;
}

function streamOf(source: Source): ReadableStream<Uint8Array> {
  const reader = new ByteReader(source);
  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> =>
    (await reader.fill(1)).length > 0 ? controller.enqueue(nextPiece(reader)) : controller.close();
  return new ReadableStream({ pull }, { highWaterMark: 0 });
}

async function* xz(source: Source): AsyncGenerator<Buffer> {
  const { XzReadableStream } = (await import('xz-decompress')).default;
  // It lets one stream run at a time, so an xz inside another would wait for ever. Our limit on depth does that job.
  Object.assign(XzReadableStream, { _contextMutex: { acquire: () => undefined, release: () => undefined } });
  for await (const piece of new XzReadableStream(streamOf(source))) yield bufferOf(piece);
}

/** A stream's footer repeats the two bytes of flags in its header. */
function firstXzStream(bytes: Buffer): Buffer {
  const end = bytes.indexOf(Buffer.concat([bytes.subarray(6, 8), Buffer.from('YZ')]));
  return end < 0 ? bytes : bytes.subarray(0, end + 4);
}

async function* bzip2(source: Source): AsyncGenerator<Buffer> {
  const { default: unbzip2 } = await import('@openpgp/unbzip2-stream');
  // Its own way to cancel throws, and it holds nothing that needs it.
  for await (const piece of unbzip2(streamOf(source)).values({ preventCancel: true })) yield bufferOf(piece);
}

/** Its end is not at a whole byte, and shows where a further stream fails to begin. */
async function* firstBzip2(bytes: Buffer): AsyncGenerator<Buffer> {
  try {
    yield* bzip2([bytes]);
  } catch (error) {
    if (!(error instanceof Error && error.message.includes('No magic number'))) throw error;
  }
}

/** By the lengths in its headers (RFC 8878). */
function firstZstdFrame(bytes: Buffer): Buffer {
  const flags = bytes.readUInt8(4);
  const windowBytes = flags & 0x20 ? 0 : 1;
  let at = 5 + windowBytes + ([0, 1, 2, 4][flags & 3] ?? 0) + ([1 - windowBytes, 2, 4, 8][flags >> 6] ?? 0);
  for (let isLast = false; !isLast && at + 3 <= bytes.length;) {
    const header = bytes.readUIntLE(at, 3);
    const isOneByte = (header & 6) === 2;
    isLast = (header & 1) === 1;
    at += 3 + (isOneByte ? 1 : header >> 3);
  }
  return bytes.subarray(0, at + (flags & 4));
}

async function* zstd(source: Source): AsyncGenerator<Buffer> {
  const decoder = new (await import('zstddec/stream')).ZSTDDecoder();
  await decoder.init();
  const reader = new ByteReader(source);
  let idleTurns = 0;
  // The library cannot wait for input, but takes one piece at most for each that it gives.
  function* input(): Generator<Buffer> {
    while (reader.bytes.length > 0) {
      idleTurns = 0;
      yield nextPiece(reader);
    }
  }
  await reader.fill(1);
  for (const piece of decoder.decodeStreaming(input())) {
    // At damage it does not throw, but gives nothing for ever. An empty frame gives nothing too, and has eight bytes.
    if (piece.length === 0 && ++idleTurns > PIECE_BYTES / 8) throw new Error('The packed data is damaged');
    yield bufferOf(piece);
    await reader.fill(1);
  }
}

export const COMPRESSIONS = {
  xz: { whole: xz, first: (bytes) => xz([firstXzStream(bytes)]) },
  bzip2: { whole: bzip2, first: firstBzip2 },
  zstd: { whole: zstd, first: (bytes) => zstd([firstZstdFrame(bytes)]) },
} satisfies Record<string, Compression>;
