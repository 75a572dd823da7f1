import fc from 'fast-check';
import { expect } from 'vitest';
import { integrator, seller } from '../../drill/businesses.ts';
import { withReferee } from './referee.ts';

export const BUSINESSES = [
  ['an integrator', { business: integrator }],
  ['a seller whose session outlives its key', { business: seller }],
  ['a seller whose session dies with its key', { business: seller, switches: { sessionOutlivesKey: false } }],
];

export const MEMBER = ['a member of an open group', { isMember: true }];

/** Plays once for each outside call and each fate, until a play ends before it reaches the call. */
export async function atEveryCall(options, fates, play, leastCalls = 8) {
  let plays = 0;
  for (let index = 0, isReached = true; isReached; index++) {
    for (const chosen of fates) {
      let hit;
      const fate = (referee) => async (call) => {
        if (call.index !== index || hit) return undefined;
        hit = call.name;
        return typeof chosen === 'function' ? void (await chosen(referee)) : chosen;
      };
      await withReferee(options, (referee) => play(referee, fate(referee), () => hit)).catch((error) => {
        error.message = `${chosen.name ?? chosen} at call ${index} (${hit}): ${error.message}`;
        throw error;
      });
      isReached = hit !== undefined;
      plays++;
    }
  }
  expect(plays).toBeGreaterThan(leastCalls * fates.length);
}

export const CRASHES = [
  'crash-before',
  'crash-after',
  ...(process.env.PROOF_RUNS ? ['fail', 'lose-answer'] : []),
];

/** From this call on, a CDN answers in Noon's place, through Lambda's retries too. */
export const OUTAGE = (referee) => void (referee.isNoonDown = true);

const FATES = ['crash-before', 'crash-after', 'fail', 'lose-answer', 'slow', 'page', 'no-ledger'];

export const fault = fc.option(fc.record({ index: fc.nat(24), fate: fc.constantFrom(...FATES) }), {
  freq: 2,
});

export function responderStateOf(fault) {
  if (fault?.fate === 'no-ledger')
    return (call) => (call.port === 'ledger' && call.index >= fault.index % 4 ? 'fail' : undefined);
  return (call) => (call.index === fault?.index ? fault.fate : undefined);
}
