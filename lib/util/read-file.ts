import { createReadStream } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { Problem } from './problem.ts';
import { plainText } from './text.ts';

async function readInput(maxBytes: number): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of process.stdin as AsyncIterable<Buffer>) {
    pieces.push(piece);
    if ((size += piece.length) > maxBytes) break;
  }
  return Buffer.concat(pieces);
}

/** `-` is standard input. It stops just past the limit: enough for the parser to refuse it, whatever the file's size. */
export async function readBounded(path: string, maxBytes: number, cure: string): Promise<Buffer> {
  try {
    return await (path === '-' ? readInput(maxBytes) : buffer(createReadStream(path, { end: maxBytes })));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    const causes: Record<string, string> = {
      ENOENT: 'there is no such file',
      EISDIR: 'it is a folder',
      EACCES: 'permission denied',
    };
    throw new Problem(
      'unreadable-file',
      `Cannot read ${plainText(path, 200)}: ${causes[code ?? ''] ?? code}.`,
      cure,
    );
  }
}
