import fc from 'fast-check';
import { test } from 'vitest';
import { DAY } from '../../lib/util/time.ts';
import { HEARTBEAT, REISSUE, RENEW, SCHEDULED } from '../support/scene.ts';
import { SEED } from '../support/seeded-keys.ts';
import { seededRandom } from '../support/virtual-clock.ts';
import { BUSINESSES, fault, MEMBER, responderStateOf } from './crash-points.ts';
import {
  addNeighbours,
  addWebhook,
  deleteInPortal,
  dismiss,
  FORMS,
  letIntruderIn,
  POLICIES,
  readVaguely,
  redeploy,
  rollBack,
  setActive,
  unlock,
} from './mischief.ts';
import { withReferee } from './referee.ts';

const OURS = [
  'alarm',
  'alarm',
  'request',
  'replay',
  'replay',
  'follow-up',
  'follow-up',
  'reissue',
  'renew',
  'sweep',
  'heartbeat',
];
const THEIRS = [
  'intruder',
  'intruder',
  'delete',
  'deactivate',
  'reactivate',
  'stale',
  'stale',
  'roll-back',
  'unlock',
  'webhook',
  'dismiss',
  'vague read',
];

function scenarioOf(kinds, isHostile) {
  const move = fc.record({ kind: fc.constantFrom(...kinds), pick: fc.nat(9), fault });
  const sometimes = (arbitrary) => (isHostile ? fc.option(arbitrary, { freq: 2 }) : fc.constant(null));
  const round = fc.record({
    waitMs: fc.constantFrom(0, 0, 30_000, 600_000, 2 * DAY, 31 * DAY),
    policy: sometimes(fc.constantFrom(...Object.keys(POLICIES))),
    isNoonDown: fc.nat(5).map((roll) => roll === 5),
    moves: fc.array(move, { minLength: 1, maxLength: isHostile ? 5 : 4 }),
  });
  return fc.record({
    business: fc.nat(BUSINESSES.length - 1),
    reissue: fc.constantFrom('auto', 'auto', 'manual'),
    keepEmpty: fc.constantFrom(false, undefined),
    switches: fc.record({
      deactivationEndsSessions: fc.boolean(),
      countOfZero: fc.constantFrom('number', 'left-out', 'string'),
      unknownKeyId: fc.constantFrom('count-zero', 'error'),
      wrongAddress: fc.constantFrom('own-words', 'as-a-dead-key'),
    }),
    order: fc.nat(),
    rounds: fc.array(round, { minLength: 2, maxLength: 5 }),
  });
}

function play(referee, { kind, pick, fault }, followUps, intrude) {
  const fate = responderStateOf(fault);
  const known = [...referee.incidents.values()];
  const moves = {
    alarm: () => referee.lock(referee.incident(kind), fate),
    request: () => referee.lock(referee.incident(kind), fate),
    replay: () => known.length > 0 && referee.lock(known[pick % known.length], fate, 'eventbridge'),
    // Any follow-up ever sent may come again, late or twice at once.
    'follow-up': () =>
      followUps.length > 0 &&
      referee.deliver('reissue', followUps.at(-1 - (pick % followUps.length)), { fate }),
    reissue: () => referee.ask(REISSUE, fate),
    renew: () => referee.ask(RENEW, fate),
    sweep: () => referee.deliver('sweep', SCHEDULED, { fate }),
    heartbeat: () => referee.deliver('lockdown', HEARTBEAT, { fate }),
    intruder: intrude,
    delete: () => deleteInPortal(referee, pick),
    deactivate: () => setActive(referee, false),
    reactivate: () => setActive(referee, true),
    stale: () => (referee.scene.aws.secrets.staleReads = pick + 1),
    'roll-back': () => rollBack(referee),
    unlock: () => unlock(referee),
    webhook: () => addWebhook(referee),
    'vague read': () => readVaguely(referee, fate),
    dismiss: () => dismiss(referee),
  };
  // Other people act in the middle of our work too, not only at its start.
  const turns = async () => {
    for (let turn = 0; THEIRS.includes(kind) && turn < pick; turn++)
      await referee.scene.clock.turn(() => undefined);
  };
  return turns().then(moves[kind]);
}

const watchReads = ({ policy }) =>
  policy.triggers.push({ secretRead: { allow: [] }, accounts: ['shop'], mode: 'enforce' });

async function playOut(referee, rounds, form) {
  const { clock, world, aws } = referee.scene;
  const intrude = await letIntruderIn(referee);
  await referee.deliver('sweep', SCHEDULED);
  form(referee);
  for (const { waitMs, policy, isNoonDown, moves } of rounds) {
    // The schedules go on while time passes.
    if (waitMs >= DAY) await referee.settle();
    clock.skip(waitMs);
    if (policy) await redeploy(referee, policy);
    referee.isNoonDown = isNoonDown;
    const followUps = world.undelivered.flatMap(({ to, event }) => (to === 'reissue' ? event : []));
    await Promise.all(moves.map((chosen) => play(referee, chosen, followUps, intrude)));
    referee.isNoonDown = false;
  }
  aws.secrets.staleReads = 0;
  await setActive(referee, true);
  await redeploy(referee, 'right');
  await referee.settle(3);
  clock.skip(DAY);
  await referee.settle(2);
  await referee.judge();
}

test.each([
  ['lockdowns, replays, re-issues, sweeps and faults', scenarioOf(OURS, false)],
  [
    'those with an intruder, the portal, stale reads and changes of policy',
    scenarioOf([...OURS, ...THEIRS], true),
  ],
  ['those for a member, with an intruder and the portal', scenarioOf([...OURS, ...THEIRS], false), MEMBER],
])('no interleaving of %s breaks a promise', async (_name, scenario, fixed) => {
  const property = fc.asyncProperty(scenario, ({ business, reissue, keepEmpty, switches, order, rounds }) => {
    const [, options] = fixed ?? BUSINESSES[business];
    const settings = {
      ...options,
      switches: { ...switches, ...options.switches },
      shop: { reissue, rotateAfterDays: 30 },
      policy: { lockdown: { keepEmpty } },
      arrange: (scene) => (addNeighbours(scene), watchReads(scene)),
      hasPager: true,
      random: seededRandom(order),
    };
    const forms = Object.values(FORMS);
    return withReferee(settings, (referee) => playOut(referee, rounds, forms[order % forms.length]));
  });
  await fc.assert(property, {
    seed: SEED,
    numRuns: Number(process.env.PROOF_RUNS ?? 25),
  });
});
