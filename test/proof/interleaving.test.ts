import fc from 'fast-check';
import { test } from 'vitest';
import { DAY } from '../../lib/core/time.ts';
import { REISSUE, SCHEDULED } from '../support/scene.ts';
import { seededRandom } from '../support/virtual-clock.ts';
import { BUSINESSES } from './crash-points.ts';
import { withReferee } from './referee.ts';

const fault = fc.option(
  fc.record({
    index: fc.nat(24),
    fate: fc.constantFrom('crash-before', 'crash-after', 'fail', 'lose-answer'),
  }),
  { freq: 2 },
);
const move = fc.record({
  kind: fc.constantFrom(
    'alarm',
    'request',
    'replay',
    'replay',
    'follow-up',
    'follow-up',
    'reissue',
    'sweep',
    'heartbeat',
  ),
  pick: fc.nat(9),
  fault,
});
const round = fc.record({
  waitMs: fc.constantFrom(0, 0, 30_000, 600_000, 2 * DAY, 31 * DAY),
  moves: fc.array(move, { minLength: 1, maxLength: 4 }),
});

function play(referee, { kind, pick, fault }, followUps) {
  const fate = (call) => (call.index === fault?.index ? fault.fate : undefined);
  const known = [...referee.incidents.values()];
  if (kind === 'alarm' || kind === 'request') return referee.lock(referee.incident(kind), fate);
  if (kind === 'replay')
    return known.length > 0 && referee.lock(known[pick % known.length], fate, 'eventbridge');
  if (kind === 'reissue') return referee.deliver('reissue', REISSUE, { fate });
  if (kind === 'sweep') return referee.deliver('sweep', SCHEDULED, { fate });
  if (kind === 'heartbeat') return referee.deliver('lockdown', { action: 'heartbeat' }, { fate });
  // Any follow-up ever sent may come again, late or twice at once.
  return (
    followUps.length > 0 && referee.deliver('reissue', followUps.at(-1 - (pick % followUps.length)), { fate })
  );
}

test('no interleaving of lockdowns, replays, re-issues, sweeps and faults breaks a promise', async () => {
  const scenario = fc.record({
    business: fc.nat(BUSINESSES.length - 1),
    reissue: fc.constantFrom('auto', 'auto', 'manual'),
    order: fc.nat(),
    rounds: fc.array(round, { minLength: 2, maxLength: 5 }),
  });
  const property = fc.asyncProperty(scenario, ({ business, reissue, order, rounds }) =>
    withReferee(
      { ...BUSINESSES[business][1], shop: { reissue, rotateAfterDays: 30 }, random: seededRandom(order) },
      async (referee) => {
        const { clock, world } = referee.scene;
        for (const { waitMs, moves } of rounds) {
          // The schedules go on while time passes.
          if (waitMs >= DAY) await referee.deliver('lockdown', { action: 'heartbeat' });
          clock.skip(waitMs);
          const followUps = world.undelivered.map(({ event }) => event);
          await Promise.all(moves.map((chosen) => play(referee, chosen, followUps)));
        }
        await referee.settle();
        await referee.judge();
      },
    ),
  );
  await fc.assert(property, {
    seed: Number(process.env.PROOF_SEED ?? 1),
    numRuns: Number(process.env.PROOF_RUNS ?? 30),
  });
});
