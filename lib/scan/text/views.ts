// A text as it may have been before it was escaped, coloured or broken into lines.

export interface View {
  text: string;
  /** Where a character stood in the original. */
  origin(at: number): number;
}

export interface TextSpan {
  start: number;
  end: number;
}

type Edit = [at: number, length: number, text: string];

/** The index of the last of the rising numbers that is `value` or less, or -1. */
export function lastUpTo(rising: number[], value: number): number {
  let [low, high] = [0, rising.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if ((rising[middle] ?? Infinity) <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** Gives the first characters of the line that a position is in, without going back along a line of any length. */
export function lineStartsOf(text: string): (at: number) => string {
  const starts = [0, ...Array.from(text.matchAll(/\n/g), ({ index }) => index + 1)];
  return (at) => {
    const start = starts[lastUpTo(starts, at)] ?? 0;
    return text.slice(start, start + 256);
  };
}

function edited(view: View, edits: Iterable<Edit>): View {
  const [newEnds, oldEnds, parts] = [[0], [0], [] as string[]];
  let [length, reached] = [0, 0];
  for (const [at, removed, replacement] of edits) {
    const part = view.text.slice(reached, at) + replacement;
    parts.push(part);
    newEnds.push((length += part.length));
    oldEnds.push((reached = at + removed));
  }
  if (parts.length === 0) return view;
  const origin = (at: number): number => {
    const index = lastUpTo(newEnds, at);
    return view.origin((oldEnds[index] ?? 0) + at - (newEnds[index] ?? 0));
  };
  return { text: parts.join('') + view.text.slice(reached), origin };
}

function replaced(view: View, pattern: RegExp, by: string | ((match: RegExpExecArray) => string)): View {
  function* edits(): Generator<Edit> {
    for (const match of view.text.matchAll(pattern))
      yield [match.index, match[0].length, typeof by === 'string' ? by : by(match)];
  }
  return edited(view, edits());
}

/** Stands for an escaped line break: white space that is neither a line's end nor a space. */
const BREAK = '\v';

/** Whatever stands for the escape character is optional, since copying often loses it. */
const COLOUR =
  // eslint-disable-next-line no-control-regex -- a terminal's codes are what it is for
  /(?:\x1b|\\{1,8}(?:u001b|x1b|033|e)|#033|\^\[|&#(?:27|x1b);|\xe2\x90\x9b)(?:\[[\d;:?]{0,40}[a-z]|\(B)|\[[\d;]{1,40}m/gi;
/** PostgreSQL puts one `\x` before a whole value in hex, which is no escape. */
const CODED_CHARACTER =
  /\\{1,8}(?:u00|x(?![0-9a-f]{60}))([0-9a-f]{2})|%(?:25)?([0-9a-f]{2})|&#x([0-9a-f]{1,2});|_x00([0-9a-f]{2})_|&#(\d{1,3});/gi;
const NAMED_CHARACTER = /\\{1,8}[nrt/]|`[nr](?!oon-)|#01[25]|<br ?\/?>|&quot;/g;

const characterOf = (code: number): string => (code >= 32 && code < 127 ? String.fromCharCode(code) : BREAK);

/** Undoes colours, and the escapes of JSON, URLs, XML, Excel, shells and syslog. */
function unescaped(view: View): View {
  const decoded = replaced(replaced(view, COLOUR, ''), CODED_CHARACTER, ([, a, b, c, d, decimal]) =>
    characterOf(decimal ? Number(decimal) : parseInt(a ?? b ?? c ?? d ?? '', 16)),
  );
  return replaced(decoded, NAMED_CHARACTER, ([escape]) =>
    escape.endsWith('\\/') ? '/' : escape === '&quot;' ? '"' : BREAK,
  );
}

const MAX_PREFIX = 400;
const isDigit = (code: number): boolean => code >= 48 && code <= 57;

/** How far two lines agree, taking any digit for any other, back to where a log's prefix or a quote mark may end. */
function sharedPrefix(line: string, other = ''): number {
  let length = 0;
  for (const most = Math.min(line.length, other.length, MAX_PREFIX); length < most; length++) {
    const [a, b] = [line.charCodeAt(length), other.charCodeAt(length)];
    if (a !== b && !(isDigit(a) && isDigit(b))) break;
  }
  return /^(?:.*[\s:|\]>#]|[+-]|\/\/)/.exec(line.slice(0, length))?.[0].length ?? 0;
}

function withoutPrefixes(view: View): View {
  const lines = view.text.split('\n');
  let at = 0;
  const edits = lines.slice(0, -1).map((line, index): Edit => {
    const [next = '', end] = [lines[index + 1], line.endsWith('\r') ? 2 : 1];
    const prefix = Math.max(sharedPrefix(next, line), sharedPrefix(next, lines[index + 2]));
    at += line.length + 1;
    return [at - end, end + Math.min(prefix, next.replace(/\r$/, '').length), ''];
  });
  return edited(view, edits);
}

/** A bar, or one of Unicode's three in UTF-8, with the padding before it. */
const BORDERS = '(?: {0,200}(?:\\||\xe2\x94[\x82\x83]|\xe2\x95\x91)){1,20}';
const CELL_BREAK = new RegExp(`(?<! )${BORDERS}\\r?\\n${BORDERS} *`, 'g');

/** Each undoes one way of breaking a text up, which may have split an escape or an id as well as a key. */
const JOINS: ((view: View) => View)[] = [
  // A terminal or a log that wraps, without and with a prefix on each line.
  (view) => replaced(view, /\r?\n/g, ''),
  withoutPrefixes,
  // A cell of a table or a box.
  (view) => replaced(view, CELL_BREAK, ''),
  // YAML's folded strings, also in a diff, and the continued lines of shells and properties.
  (view) => replaced(view, /\\\r?\n(?:[+-](?= ))?[ \t]*(?:\\(?= ))?/g, ''),
  // The same, once more escaped for JSON.
  (view) => replaced(view, /\\\\\\n +(?:\\\\(?= ))?/g, ''),
  // Source code that continues a string on the next line.
  (view) => replaced(view, /(["'])[ +]{0,3}\r?\n[\s+]{0,200}b?\1/g, ''),
  // Mail's quoted-printable.
  (view) =>
    /=\r?\n/.test(view.text)
      ? replaced(view, /=\r?\n|=([0-9A-F]{2})/g, ([, hex]) => (hex ? characterOf(parseInt(hex, 16)) : ''))
      : view,
  // HTML, and Office's XML, which cuts a word into runs wherever it likes.
  (view) =>
    /<\/(?:w:t|a:t|text:p|span|div|p)>/.test(view.text)
      ? replaced(view, /<[/a-z][^<>]{0,600}>/gi, ([tag]) =>
          /^<(?:\/(?:\w+:)?(?:p|div|tr|td|si|li)|(?:\w+:)?br)\b/i.test(tag) ? BREAK : '',
        )
      : view,
];

const MILESTONE = 64;

/** Without its zeros, UTF-16 reads like any other text. */
function narrowed(text: string): View {
  if (!text.includes('\0')) return { text, origin: (at) => at };
  // An edit for each zero would take a hundred times the text's memory.
  const [kept, milestones] = [Buffer.allocUnsafe(text.length), [] as number[]];
  let length = 0;
  for (let at = 0; at < text.length; at++) {
    if (text.charCodeAt(at) === 0) continue;
    if (length % MILESTONE === 0) milestones.push(at);
    kept[length++] = text.charCodeAt(at);
  }
  const origin = (place: number): number => {
    let at = milestones[Math.floor(place / MILESTONE)] ?? text.length;
    for (let left = place % MILESTONE; left > 0 && at < text.length;) if (text.charCodeAt(++at) !== 0) left--;
    return at;
  };
  return { text: kept.toString('latin1', 0, length), origin };
}

export const plainView = (text: string): View => unescaped(narrowed(text));

/** The first view keeps the lines as they are. The others are guesses. */
export function* viewsOf(text: string): Generator<View> {
  const narrow = narrowed(text);
  const seen = new Set([narrow.text]);
  yield unescaped(narrow);
  for (const join of JOINS) {
    const joined = join(narrow);
    if (seen.has(joined.text)) continue;
    seen.add(joined.text);
    yield unescaped(joined);
  }
}

/** Replaces a diff's + and - with spaces. A line of base64 may begin with + too, so callers try both versions. */
export const withoutDiffMarks = (text: string): string => text.replace(/^[+-]/gm, ' ');

/** The same for a comment's leading //, which is also valid base64. */
export const withoutCommentMarks = (text: string): string =>
  text.replace(/^([ \t]{0,200}|[+-])\/\//gm, (marks) => ' '.repeat(marks.length));

/** A pattern for these characters or classes with up to a line break and its indentation between any two. */
export const withGaps = (parts: Iterable<string>): string => [...parts].join('[^A-Za-z0-9]{0,40}?');
