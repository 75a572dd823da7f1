// Bytes that are written as numbers: a logged Buffer, an array in source code, or a hex dump.
import { groupBy } from '../../core/lists.ts';

export interface ByteList {
  bytes: Buffer;
  /** Where each byte stood in the text. */
  origins: number[];
}

interface Notation {
  /** Numbers in a row. An offset, a time or the text beside a dump has other separators or another length. */
  run: RegExp;
  number: RegExp;
  bytesOf: (number: string) => number[];
}

const HEX_BYTE = '(?:0x)?[0-9a-f]{2}(?!\\w)';
const WORDS = { run: /(?<!\w)[0-9a-f]{4}(?![\w:])(?: [0-9a-f]{4}(?!\w))*/gi, number: /\w{4}/g };
const fromHex = (digits: string): number[] => [...Buffer.from(digits, 'hex')];

const NOTATIONS: Notation[] = [
  {
    run: /(?<![\w.:/-])-?\d{1,3}(?![\w.:/-])(?:[ ,]{1,9}-?\d{1,3}(?![\w.:/-]))*/g,
    number: /-?\d+/g,
    bytesOf: (digits) => [Number(digits)],
  },
  // JSON of a typed array gives each byte's index too.
  {
    run: /"\d+": ?\d{1,3}(?:, ?"\d+": ?\d{1,3})*/g,
    number: /\d+(?=,|$)/g,
    bytesOf: (digits) => [Number(digits)],
  },
  {
    run: new RegExp(`(?<!\\w)${HEX_BYTE}(?:(?:[:-]${HEX_BYTE})+|(?:(?:, ?| {1,2}|-)${HEX_BYTE})*)`, 'gi'),
    number: /[0-9a-f]{2}(?!\w)/gi,
    bytesOf: fromHex,
  },
  // As xxd and tcpdump print them, and swapped as hexdump and od do.
  { ...WORDS, bytesOf: fromHex },
  { ...WORDS, bytesOf: (digits) => fromHex(digits).reverse() },
];

/** So many numbers in a row are a list. Of shorter runs, a line's longest is taken for its part of one. */
const LONG_RUN = 8;
const LEAST_BYTES = 200;

type ByteRow = { byte: number; at: number }[];

function rowsIn(text: string, { run, number, bytesOf }: Notation): ByteRow[] {
  return [...text.matchAll(/[^\n\v]+/g)].flatMap(({ 0: line, index: lineAt }) => {
    const runs = Array.from(line.matchAll(run), ({ 0: numbers, index: runAt }) =>
      [...numbers.matchAll(number)].flatMap(({ 0: digits, index }) =>
        bytesOf(digits).map((byte) => ({ byte, at: lineAt + runAt + index })),
      ),
    );
    const long = runs.filter(({ length }) => length >= LONG_RUN);
    return long.length > 0 ? long : runs.sort((a, b) => a.length - b.length).slice(-1);
  });
}

/** The text beside a dump may begin like one more byte, or a few. */
function withoutOverrun(rows: ByteRow[]): ByteRow[] {
  const byLength = [...groupBy(rows, ({ length }) => length)];
  const [width = 0] = byLength.sort(([, a], [, b]) => b.length - a.length)[0] ?? [];
  return [16, 32].includes(width)
    ? rows.map((row) => (row.length <= width + 5 ? row.slice(0, width) : row))
    : rows;
}

/** One reading of the whole text for each notation. A wrong one gives bytes that hold nothing. */
export function byteListsIn(text: string): ByteList[] {
  return NOTATIONS.flatMap((notation) => {
    const rows = rowsIn(text, notation);
    const [whole, cut] = [rows.flat(), withoutOverrun(rows).flat()];
    return (cut.length < whole.length ? [whole, cut] : [whole])
      .filter(({ length }) => length >= LEAST_BYTES)
      .map((all) => ({ bytes: Buffer.from(all.map(({ byte }) => byte)), origins: all.map(({ at }) => at) }));
  });
}
