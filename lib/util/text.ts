import { distance } from 'fastest-levenshtein';
import { groupBy } from './lists.ts';

const SECRET_SHAPES = [
  /-{3,5}BEGIN [A-Z ]*PRIVATE KEY[^]*?(END [A-Z ]*PRIVATE KEY-*|$)/g,
  /\beyJ[\w-]{10,}\.[\w-]+\.[\w-]*/g,
  /\b_np(sid|rtnetid)=[^\s;]+/g,
  /(MII|LS0tLS1CRUdJT|eyJ)[A-Za-z0-9+/]{60,}(\s+[A-Za-z0-9+/]{40,})*=*/g,
];

/** Outside text as one bounded line: no secret, and nothing that a terminal or a log would obey. */
export function plainText(text: string, maxLength = 300): string {
  const line = SECRET_SHAPES.reduce((rest, shape) => rest.replace(shape, '[redacted]'), text.slice(0, 20_000))
    .replace(/[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]+/gu, ' ')
    .trim();
  return shorten(line, maxLength);
}

export function shorten(text: string, maxLength: number): string {
  if (text.length <= maxLength) return text;
  return `${text.slice(0, maxLength - 3).replace(/\p{Cs}$/u, '')}...`;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

const MAX_NAMED = 5;

export function listNames(names: string[]): string {
  return (
    names.slice(0, MAX_NAMED).join(', ') +
    (names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : '')
  );
}

export interface Remark {
  /** Remarks of one kind say the same of different names. */
  kind: string;
  name: string;
  text: string;
}

export const MAX_ALIKE = 3;

/** A few of a kind keep a line each. More become one line, so that they do not bury the others. */
export function foldAlike(remarks: Remark[]): string[] {
  return [...groupBy(remarks, ({ kind }) => kind).values()].flatMap(([first, ...rest]) =>
    rest.length < MAX_ALIKE
      ? [first, ...rest].map(({ text }) => text)
      : `${first.text.replace(/\.$/, '')}. Likewise ${listNames(rest.map(({ name }) => name))}.`,
  );
}

/** ' Did you mean "shop"?', or nothing when no candidate is close. */
export function suggestion(typed: string, candidates: Iterable<string>): string {
  const wanted = typed.slice(0, 80).toLowerCase();
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(wanted.length / 3)) + 1;
  for (const candidate of candidates) {
    const apart = distance(wanted, candidate.toLowerCase());
    if (apart < bestDistance) [best, bestDistance] = [candidate, apart];
  }
  return best === undefined ? '' : ` Did you mean "${best}"?`;
}
