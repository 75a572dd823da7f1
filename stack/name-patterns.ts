import { groupBy } from '../lib/util/lists.ts';

/** A shorter prefix says too little about what it opens. */
const SHORTEST_PREFIX = 4;

export function commonPrefix(names: string[]): string {
  const sorted = names.toSorted();
  const [first = '', last = ''] = [sorted[0], sorted.at(-1)];
  let length = 0;
  while (length < first.length && first[length] === last[length]) length++;
  return first.slice(0, length).replace(/\*$/, '');
}

/** How much of a name always stays: an ARN's account and region, and the start of the name itself. */
const keptLength = (name: string): number =>
  (/^arn:(?:[^:]*:){5}/.exec(name)?.[0].length ?? 0) + SHORTEST_PREFIX;

/**
 * The names themselves if they fit, else the longest `prefix*` patterns that cover them and do.
 * Gives undefined when the names have too little in common.
 */
export function coveringPatterns(
  names: string[],
  fits: (patterns: string[]) => boolean,
): string[] | undefined {
  const distinct = [...new Set(names)];
  if (fits(distinct)) return distinct;
  const longest = distinct.reduce((most, name) => Math.max(most, name.length - keptLength(name)), 0);
  for (let extra = longest; extra >= 0; extra--) {
    const groups = groupBy(distinct, (name) => name.slice(0, keptLength(name) + extra));
    const patterns = [...groups.values()].map((group) =>
      group.length > 1 ? `${commonPrefix(group)}*` : group[0],
    );
    if (fits(patterns)) return patterns;
  }
  return undefined;
}

/** What a list of ARNs takes up in a policy once CloudFormation has filled in region and account. */
export function resolvedSize(patterns: string[]): number {
  return patterns.reduce(
    (total, pattern) => total + pattern.length + (pattern.startsWith('arn:') ? 12 : 85),
    0,
  );
}

export function listPrefixes(patterns: string[]): string {
  const prefixes = patterns.filter((pattern) => pattern.includes('*'));
  return prefixes.slice(0, 3).join(', ') + (prefixes.length > 3 ? ` and ${prefixes.length - 3} more` : '');
}
