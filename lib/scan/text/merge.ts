// Several readings of one text see the same things, some better than others.
import type { Sighting } from '../sighting.ts';
import { mergeClues } from './clues.ts';
import type { TextSpan } from './views.ts';

export type Extracted = Sighting & TextSpan & { isEncoded?: boolean };

export const overlaps = (a: TextSpan, b: TextSpan): boolean => a.start < b.end && b.start < a.end;

/** One sighting for each key and cookie at each place. A skip stays only where nothing better was found. */
export function merged(sightings: Extracted[]): Extracted[] {
  const kept: Extracted[] = [];
  let open: Extracted[] = [];
  const isWorse = (one: Extracted, other: Extracted): boolean => {
    if (one.kind === 'skip')
      return other.kind === 'key' || (other.kind === 'skip' && other.unread >= one.unread);
    if (one.kind === 'cookie') return other.kind === 'cookie';
    // A wrong guess at the lines can give a wrong modulus, but never its factor.
    return (
      other.kind === 'key' && (one.key.p ? other.key.p !== undefined && other.key.n === one.key.n : true)
    );
  };
  const absorb = (winner: Extracted, loser: Extracted): void => {
    if (winner.kind !== 'key' || loser.kind !== 'key') return;
    winner.clues = mergeClues(winner.clues, loser.clues);
    winner.end = Math.max(winner.end, loser.end);
  };
  // Copies, since their clues change.
  for (const next of sightings.map((one) => ({ ...one })).sort((a, b) => a.start - b.start)) {
    kept.push(...open.filter(({ end }) => end <= next.start));
    open = open.filter(({ end }) => end > next.start);
    const better = open.find((other) => isWorse(next, other));
    if (better) absorb(better, next);
    else {
      for (const other of open) if (isWorse(other, next)) absorb(next, other);
      open = [...open.filter((other) => !isWorse(other, next)), next];
    }
  }
  return [...kept, ...open].sort((a, b) => a.start - b.start);
}
