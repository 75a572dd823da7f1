import { constants, createInflateRaw, createUnzip, inflateRawSync } from 'node:zlib';
import type { Source } from './reader.ts';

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
