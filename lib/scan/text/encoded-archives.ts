// Archives in base64 or hex, which may be far longer than any key.
import { formatOf, TAR_MARK } from '../formats.ts';
import { BLOB, joinedBlob } from './extract.ts';
import { ARCHIVE_STARTS, HEX_STARTS, TAR_IN_BASE64 } from './patterns.ts';
import { hasTrace } from './traces.ts';
import { lineStartsOf, withoutCommentMarks, withoutDiffMarks, type TextSpan } from './views.ts';

interface EncodedArchive extends TextSpan {
  /** An archive, or a text that has one in base64 in its turn. */
  bytes: Buffer;
}

const ARCHIVE_START = new RegExp(
  `(?<!(?<!=3)D|[A-CE-Za-z0-9/])(?:${ARCHIVE_STARTS.map((start) => [...start.replaceAll('+', '.')].join('\\s{0,2}')).join('|')})`,
  'g',
);
const HEX_START = new RegExp(`(?<![0-9a-f])(?:${HEX_STARTS.join('|')})`, 'gi');
const NEXT_ARCHIVE = new RegExp(
  [...ARCHIVE_STARTS, ...HEX_STARTS, ...HEX_STARTS.map((hex) => hex.toUpperCase())]
    .join('|')
    .replaceAll('+', '\\+'),
  'y',
);
const PIECE = /[\w+/-]+/y;
/** What may stand between two lines of base64: a line break with indentation or a backslash, or a string's end and start. */
const GAP = /\\?[ \t]{0,9}[\r\n\v][\s>#]{0,200}|\s{0,2}["'][\s+,.\\]{1,80}["']/y;
/** Quoted-printable. The first looks like padding, unless the next line ends in the same way. */
const [FIRST_SOFT_BREAK, SOFT_BREAK] = [/=\r?\n(?=[\w+/]{70,75}=\r?\n)/y, /=\r?\n/y];
/** A start as short as this, in hex or with dots after it, is a hash or an example. It has no room for a key. */
const SAMPLE_BYTES = 300;
const TAR_MARK_AT = Math.ceil((TAR_MARK.at * 4) / 3);

function matchAt(pattern: RegExp, text: string, at: number): string {
  pattern.lastIndex = at;
  return pattern.exec(text)?.[0] ?? '';
}

/** Wrapped base64 ends with its padding, or with the first line that is shorter than the one before. */
function runAt(text: string, start: number, encoding: 'base64' | 'hex'): EncodedArchive {
  const pieces: string[] = [];
  let [end, isMail] = [start, false];
  for (let at = start, piece; (piece = matchAt(PIECE, text, at));) {
    const width = pieces.at(-1)?.length ?? 0;
    if (pieces.length > 1 && piece.length > width) break;
    const isLast = piece.length < width;
    pieces.push(piece);
    end = at + piece.length;
    const softBreak = matchAt(isMail ? SOFT_BREAK : FIRST_SOFT_BREAK, text, end);
    isMail ||= softBreak !== '';
    const gap = softBreak || matchAt(GAP, text, end);
    at = end + gap.length;
    if (isLast || !gap || matchAt(NEXT_ARCHIVE, text, at)) break;
  }
  const bytes = Buffer.from(pieces.join(''), encoding);
  // Without padding, the last piece may be the next word. A tar, or a gzip of under 16 MB, ends with a zero, which shows where.
  const lastZero = bytes.lastIndexOf(0);
  const isOverrun =
    /gzip|tar/.test(formatOf(bytes) ?? '') &&
    text[end] !== '=' &&
    pieces.length > 1 &&
    bytes.length - lastZero <= (pieces.at(-1)?.length ?? 0) + 1;
  return { start, end, bytes: isOverrun ? bytes.subarray(0, lastZero + 1) : bytes };
}

/** The archives that begin in the first `reach` characters of an unescaped text. */
export function encodedArchives(text: string, reach: number): EncodedArchive[] {
  const found: EncodedArchive[] = [];
  const head = text.slice(0, reach + 1024);
  const lineStartAt = lineStartsOf(head);
  const unmarked = new Map<string, string>();
  const hexStarts = new Set(Array.from(head.matchAll(HEX_START), ({ index }) => index));
  const runFrom = (start: number): EncodedArchive => {
    const mark = /^[+-]|^\s{0,200}\/\//.exec(lineStartAt(start))?.[0].at(-1);
    if (mark && !unmarked.has(mark))
      unmarked.set(mark, mark === '/' ? withoutCommentMarks(text) : withoutDiffMarks(text));
    const source = unmarked.get(mark ?? '') ?? text;
    return runAt(
      source,
      start + source.slice(start, start + 3).search(/\S/),
      hexStarts.has(start) ? 'hex' : 'base64',
    );
  };
  const blobStarts = [...head.matchAll(BLOB)].flatMap(({ 0: blob, index }) => {
    const joined = joinedBlob(blob);
    const isTar = joined.startsWith(TAR_IN_BASE64, TAR_MARK_AT);
    return isTar || hasTrace(Buffer.from(joined, 'base64'), 'archive') ? index : [];
  });
  const starts = [
    ...Array.from(head.matchAll(ARCHIVE_START), ({ index }) => index),
    ...hexStarts,
    ...blobStarts,
  ];
  for (const start of starts.filter((at) => at < reach).sort((a, b) => a - b)) {
    if (start < (found.at(-1)?.end ?? 0)) continue;
    const run = runFrom(start);
    const isSample =
      run.bytes.length < SAMPLE_BYTES &&
      (hexStarts.has(start) || /^(?:\.{3}|\xe2\x80\xa6)/.test(text.slice(run.end, run.end + 3)));
    if (!isSample && (formatOf(run.bytes) || hasTrace(run.bytes, 'archive'))) found.push(run);
  }
  return found;
}
