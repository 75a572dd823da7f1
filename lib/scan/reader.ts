export type Source = AsyncIterable<Buffer> | Iterable<Buffer>;

/** A stream that can be looked into. An error ends it like any end, so that what came before is still searched. */
export class ByteReader {
  /** What has been read and not yet dropped. */
  bytes: Buffer = Buffer.alloc(0);
  isAtEnd = false;
  error?: unknown;
  private unused?: Buffer;
  private readonly pieces: AsyncIterator<Buffer> | Iterator<Buffer>;

  constructor(source: Source) {
    this.pieces = Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }

  /** Until `bytes` has that many, or there are no more. */
  async fill(size: number): Promise<Buffer> {
    const held = this.bytes.length > 0 ? [this.bytes] : [];
    for (let length = this.bytes.length; length < size;) {
      const piece = await this.next();
      if (!piece) break;
      held.push(piece);
      length += piece.length;
    }
    this.bytes = held.length === 1 && held[0] ? held[0] : Buffer.concat(held);
    return this.bytes;
  }

  /** True if all the rest is now in `bytes`, and false if it is more than `most`. */
  async fillWhole(most: number): Promise<boolean> {
    if (this.isAtEnd || this.bytes.length > most) return this.bytes.length <= most;
    // Memory is taken only as it is written to, and joining pieces would hold everything twice.
    const room = Buffer.allocUnsafeSlow(most);
    let length = this.bytes.copy(room);
    for (let piece; (piece = await this.next()); length += piece.copy(room, length)) {
      if (length + piece.length <= most) continue;
      this.unused = piece;
      break;
    }
    this.bytes = room.subarray(0, length);
    return this.isAtEnd;
  }

  drop(size: number): void {
    this.bytes = this.bytes.subarray(size);
  }

  /** Reads and drops up to that many bytes. */
  async *take(size = Infinity): AsyncGenerator<Buffer> {
    for (let left = size; left > 0 && (await this.fill(1)).length > 0;) {
      const piece = this.bytes.subarray(0, Math.min(left, this.bytes.length));
      this.drop(piece.length);
      left -= piece.length;
      yield piece;
    }
  }

  async close(): Promise<void> {
    await this.pieces.return?.();
  }

  private async next(): Promise<Buffer | undefined> {
    const { unused } = this;
    this.unused = undefined;
    if (unused) return unused;
    try {
      const next = this.isAtEnd ? undefined : await this.pieces.next();
      if (next && !next.done) return next.value;
    } catch (error) {
      this.error = error;
    }
    this.isAtEnd = true;
    return undefined;
  }
}
