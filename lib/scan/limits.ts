// How far archives are opened. docs/scan.md states these limits.
import type { Source } from './reader.ts';
import { unread } from './sighting.ts';

export const MB = 2 ** 20;
export const LIMITS = { depth: 10, freeMb: 256, expansion: 100, heldZipMb: 256, innerMb: 48 };
/** What each member of an archive counts for, so that a million empty ones are no cheaper than their work. */
export const MEMBER_BYTES = 8 * 1024;

export const PAST_LIMIT = {
  depth: unread(`an archive inside ${LIMITS.depth} others`),
  expansion: unread(
    `the rest of an archive that unpacks to over ${LIMITS.freeMb} MB plus ${LIMITS.expansion} times its size`,
  ),
  heldZip: unread(`the list of a zip of over ${LIMITS.heldZipMb} MB that is no file of its own`),
  inner: unread(`what lies past ${LIMITS.innerMb} MB of one archive's base64 or hex`),
};

/** What one outermost file may still unpack and hold. */
export class Allowance {
  bytes = LIMITS.freeMb * MB;
  heldBytes = LIMITS.heldZipMb * MB;
  isSpent = false;

  earn(packedBytes: number): void {
    this.bytes += LIMITS.expansion * packedBytes;
  }

  spend(bytes: number): boolean {
    this.bytes -= bytes;
    return !(this.isSpent ||= this.bytes < 0);
  }

  async *limit(source: Source): AsyncGenerator<Buffer> {
    for await (const piece of source) {
      if (!this.spend(piece.length)) return;
      yield piece;
    }
  }
}
