import { createHash } from 'node:crypto';

/** As in a header, a cookie jar or a map, and as in a browser's export, which has a name and then a value. */
const COOKIE =
  /(?<![A-Za-z0-9])_np(?:sid|rtnetid)[\\"']{0,9}(?:,\s{0,99}[\\"']{0,9}value[\\"']{0,9})?(?: ?(?:=>|[=:,]) ?|[\t\v])[\\"']{0,9}([\w.+/~-]{16,})/g;

/** A variable's name has no digits to speak of, and a placeholder has few different characters. */
const isValue = (text: string): boolean => /\d.*\d.*\d/.test(text.slice(0, 99)) && new Set(text).size > 6;
const VARIABLE = / [A-Za-z][a-z]{2,}(?:[_.][A-Za-z]|[A-Z])[a-z]{2}[\w.]*$| [A-Z]{3,}_[A-Z]{3}\w*$/;
/** Where lines were joined, an empty value would take the next line for its own. */
const SEEN_SHAPE = /^(?:[0-9a-f]{32}|nav\d\.)/;

export function cookiesIn(text: string, isJoined: boolean): { start: number; end: number; hash: string }[] {
  return [...text.matchAll(COOKIE)].flatMap(({ 0: whole, 1: value = '', index: start }) =>
    isValue(value) && !VARIABLE.test(whole) && (!isJoined || SEEN_SHAPE.test(value))
      ? { start, end: start + whole.length, hash: createHash('sha256').update(value).digest('hex') }
      : [],
  );
}
