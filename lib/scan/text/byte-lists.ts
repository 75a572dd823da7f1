// Bytes that are written as numbers: a logged Buffer, an array in source code, or a hex dump.
import { groupBy } from '../../util/lists.ts';
import { lastUpTo, type TextSpan } from './views.ts';

export interface ByteList {
  bytes: Buffer;
  /** About where a byte stood in the text. */
  origin: (at: number) => number;
}

interface Notation {
  /** Numbers in a row. An offset, a time or the text beside a dump has other separators or another length. */
  run: RegExp;
  bytesOf: (run: string) => Buffer;
  /** Without this, the text has no such list. */
  sign: RegExp;
}

const DECIMAL = '-?\\d{1,3}(?![\\w.:/-])';
const HEX_BYTE = '(?:0x[0-9a-f]?|[0-9a-f])[0-9a-f](?!\\w)';
const HEX_GAP = '(?:, ?(?:\\(byte\\) ?)?| {1,2}|-)';
const INDEX = '(?:(?<![\\\\])\\\\{0,3}"\\d+\\\\{0,3}": ?|\\[\\d+\\] => )';
const WORDS = {
  run: /(?<!\w)[0-9a-f]{4}(?![\w:])(?:(?: [0-9a-f]{4}(?!\w))+|(?: {4}[0-9a-f]{4}(?!\w))*)/gi,
  sign: /(?: {1,4}[0-9a-f]{4}){4}/i,
};

const fromDecimal = (run: string): Buffer => Buffer.from(run.split(/[ ,]+/).map(Number));
const fromHex = (run: string): Buffer =>
  Buffer.from(run.replace(/0x(?=\w\b)/gi, '0').replace(/\(byte|0x|\W/gi, ''), 'hex');

const NOTATIONS: Notation[] = [
  {
    run: new RegExp(`(?<![\\w.:/-])${DECIMAL}(?:[ ,]{1,9}${DECIMAL})*`, 'g'),
    sign: /\d(?:[\s,-]{1,40}\d{1,3}){8}/,
    bytesOf: fromDecimal,
  },
  {
    run: new RegExp(`${INDEX}\\d{1,3}(?:, ?${INDEX}\\d{1,3})*`, 'g'),
    sign: /99(?:\\*":|\] =>)/,
    bytesOf: (run) => fromDecimal(run.replace(new RegExp(INDEX, 'g'), '')),
  },
  {
    run: new RegExp(`(?<!\\w)${HEX_BYTE}(?:(?:[:-]${HEX_BYTE})+|(?:${HEX_GAP}${HEX_BYTE})*)`, 'gi'),
    sign: new RegExp(`\\d[a-f](?:(?::|${HEX_GAP})${HEX_BYTE}){4}`, 'i'),
    bytesOf: fromHex,
  },
  // As xxd and tcpdump print them, and swapped as hexdump and od do.
  { ...WORDS, bytesOf: fromHex },
  { ...WORDS, bytesOf: (run) => fromHex(run).swap16() },
];

/** A run of so many characters is a list. Of shorter ones, a line's longest is taken for its part of one. */
const LONG_RUN = 20;

type ByteRow = TextSpan & { bytes: Buffer };

function rowsIn(text: string, { run, bytesOf }: Notation): ByteRow[] {
  return [...text.matchAll(/[^\n\v]+/g)].flatMap(({ 0: line, index: lineAt }) => {
    const runs = [...line.matchAll(run)];
    const long = runs.filter(([numbers]) => numbers.length >= LONG_RUN);
    return (long.length > 0 ? long : runs.sort(([a], [b]) => a.length - b.length).slice(-1)).map(
      ({ 0: numbers, index }) => ({
        bytes: bytesOf(numbers),
        start: lineAt + index,
        end: lineAt + index + numbers.length,
      }),
    );
  });
}

/** The text beside a dump may begin like one more byte, or a few. Undefined if no row is that much too long. */
function withoutOverrun(rows: ByteRow[]): ByteRow[] | undefined {
  const byLength = [...groupBy(rows, ({ bytes }) => bytes.length)];
  const [width = 0] = byLength.sort(([, a], [, b]) => b.length - a.length)[0] ?? [];
  const isOver = ({ bytes: { length } }: ByteRow): boolean => length > width && length <= width + 5;
  if (![16, 32].includes(width) || !rows.some(isOver)) return undefined;
  return rows.map((row) => (isOver(row) ? { ...row, bytes: row.bytes.subarray(0, width) } : row));
}

function joined(rows: ByteRow[]): ByteList {
  let length = 0;
  const offsets = rows.map(({ bytes }) => (length += bytes.length) - bytes.length);
  const origin = (at: number): number => {
    const index = lastUpTo(offsets, at);
    const row = rows[index];
    const share = row ? Math.min(1, (at - (offsets[index] ?? 0)) / row.bytes.length) : 0;
    return row ? row.start + Math.floor(share * (row.end - row.start - 1)) : 0;
  };
  return { bytes: Buffer.concat(rows.map(({ bytes }) => bytes)), origin };
}

/** One reading of the whole text for each notation. A wrong one gives bytes that hold nothing. */
export function byteListsIn(text: string): ByteList[] {
  return NOTATIONS.filter(({ sign }) => sign.test(text)).flatMap((notation) => {
    const rows = rowsIn(text, notation);
    const cut = withoutOverrun(rows);
    return (cut ? [rows, cut] : [rows]).map(joined);
  });
}
