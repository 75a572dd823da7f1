// What Noon's answers mean when a locked account is emptied again.
import type { Contested } from '../core/report.ts';
import { isCheckedEmpty, tally, totalRemoved, type Removals } from './judge.ts';

/** The lockdown was the revocation, so here a first count of none is check enough. */
export function isFoundEmpty(removals: Removals): boolean {
  return removals.counts[0] === 0 || isCheckedEmpty(removals);
}

/** More went at first than our own keys explain, or one appeared after that. */
export function hasFoundKey(removals: Removals, keysKnown: number): boolean {
  const [first = 0] = removals.counts;
  return first > keysKnown || totalRemoved(removals) > first;
}

export function keysFound(account: string, removals: Removals, keysKnown: number): Contested {
  const notes = isFoundEmpty(removals) ? undefined : ['No check has found the account empty since.'];
  return { account, outcome: 'contested', ...tally({ removals }), keysKnown, notes };
}
