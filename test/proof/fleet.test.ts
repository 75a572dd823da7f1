// The interleavings of interleaving.test.ts, for accounts that come, go, return and change their names.
import fc from 'fast-check';
import { test } from 'vitest';
import { DAY } from '../../lib/util/time.ts';
import { HEARTBEAT, SCHEDULED } from '../support/scene.ts';
import { SEED } from '../support/seeded-keys.ts';
import { backUp, restore } from '../support/table.ts';
import { seededRandom } from '../support/virtual-clock.ts';
import {
  add,
  arrangeFleet,
  enroll,
  enrollResponder,
  lockResponder,
  remove,
  rename,
  scanAndLock,
} from './commands.ts';
import { BUSINESSES, responderStateOf, fault } from './crash-points.ts';
import { readResponder } from './mischief.ts';
import { withReferee } from './referee.ts';

const NAMES = ['shop', 'outlet', 'souq'];
const MOVES = [
  'alarm',
  'alarm',
  'request',
  'read',
  'replay',
  'follow-up',
  'follow-up',
  'reissue',
  'renew',
  'sweep',
  'heartbeat',
  'restart',
  'enroll',
  'responder read',
  'scan',
  'lock --responder',
];
/** CloudFormation runs one deploy at a time. */
const CHANGES = ['add', 'add', 'add', 'revoke', 'leave', 'rename', 'rename', 'enroll --responder'];

const moveOf = (kinds) =>
  fc.record({ kind: fc.constantFrom(...kinds), who: fc.nat(2), pick: fc.nat(29), fault });

const scenarioOf = (tables) =>
  fc.record({
    business: fc.constantFrom(0, 0, 1),
    reissue: fc.constantFrom('auto', 'auto', 'manual'),
    keepEmpty: fc.constantFrom(undefined, false),
    wrongAddress: fc.constantFrom('own-words', 'as-a-dead-key'),
    order: fc.nat(),
    rounds: fc.array(
      fc.record({
        waitMs: fc.constantFrom(0, 0, 30_000, 600_000, 2 * DAY, 31 * DAY),
        table: fc.constantFrom(null, null, ...tables),
        isNoonDown: fc.nat(4).map((roll) => roll === 4),
        change: fc.option(moveOf(CHANGES), { freq: 6 }),
        moves: fc.array(moveOf(MOVES), { maxLength: 4 }),
      }),
      { minLength: 3, maxLength: 7 },
    ),
  });

async function strangerReads(referee, incident, fate) {
  // A record that comes after its secret has passed to another account is that one's incident.
  if (incident.shop.entry.secret !== incident.secret || !referee.truth.nameOf(incident.shop)) return;
  const report = await referee.request(incident, fate);
  if (report.results?.length > 0) incident.heardAt ??= referee.truth.step;
}

function play(referee, { kind, who, pick, fault: chosen }, followUps) {
  const { scene, truth } = referee;
  const [fate, shop, name] = [responderStateOf(chosen), truth.shops[who], NAMES[pick % NAMES.length]];
  const known = [...referee.incidents.values()].filter((one) => ['alarm', 'read'].includes(one.kind));
  // A person's call is not redelivered, and names the account as the policy does at that moment.
  const ask = (action) =>
    truth.nameOf(shop) &&
    referee.asking(shop, () =>
      referee.attempt('reissue', { action, accounts: [truth.nameOf(shop)] }, { fate }),
    );
  const deliver = (incident) =>
    incident.kind === 'read' ? strangerReads(referee, incident, fate) : referee.lock(incident, fate);
  const isIntegrator = !scene.shop.account.isOwner;
  const moves = {
    alarm: () => deliver(referee.incident(kind, shop)),
    // Every third record is held up, and comes with a replay.
    read() {
      const incident = referee.incident(kind, shop);
      return pick % 3 > 0 && deliver(incident);
    },
    request: () => referee.request(referee.incident(kind, shop), fate),
    replay: () => known.length > 0 && deliver(known[pick % known.length]),
    'follow-up'() {
      const { to, event } = followUps.at(-1 - (pick % followUps.length)) ?? {};
      return to && referee.deliver(to, event, { fate });
    },
    reissue: () => ask(kind),
    renew: () => ask(kind),
    sweep: () => referee.deliver('sweep', SCHEDULED, { fate }),
    heartbeat: () => referee.deliver('lockdown', HEARTBEAT, { fate }),
    restart: () => referee.deliver('restart', pick % 2 ? HEARTBEAT : { action: 'sweep' }, { fate }),
    enroll: () => enroll(referee, shop, fate),
    'responder read': () => readResponder(referee, fate),
    scan: () => scanAndLock(referee, pick, fate),
    'lock --responder': () => isIntegrator && lockResponder(referee, fate),
    'enroll --responder': () => isIntegrator && enrollResponder(referee, pick % 2 === 0),
    add: () =>
      add(
        referee,
        truth.shops.find((other, index) => index >= who && !truth.nameOf(other)) ?? shop,
        name,
        fate,
      ),
    revoke: () => remove(referee, shop, kind, fate),
    leave: () => remove(referee, shop, kind, fate),
    rename: () => rename(referee, shop, name, fate),
  };
  return moves[kind]();
}

function judgeDepartures(referee) {
  const { truth, told, mischief } = referee;
  for (const shop of truth.shops.filter(({ leftAt }) => leftAt)) {
    const isTold = told.some(
      (result) => result.shop === shop && result.outcome === 'removed' && result.toldAt >= shop.leftAt,
    );
    referee.require(4, isTold || mischief.has('table'), 'an account left the policy, and nobody was told');
    const ours = [...shop.account.keys].filter(
      ({ id }) => truth.keys.get(id).bornBy.name !== 'portal' && id !== truth.responderKey,
    );
    const isAdmitted = told.some(
      (result) => result.shop === shop && result.toldAt >= shop.leftAt && result.keys === 'left',
    );
    referee.require(
      6,
      !shop.wasRevoked || ours.length === 0 || isAdmitted || shop.account.isOwner,
      'an account that was revoked and removed has a key',
    );
  }
}

async function playOut(referee, rounds) {
  const { clock, world, aws, newcomer } = referee.scene;
  referee.truth.shops.push(newcomer);
  await referee.deliver('sweep', SCHEDULED);
  let backup = await backUp(aws);
  for (const { waitMs, table, isNoonDown, change, moves } of rounds) {
    if (waitMs >= DAY || table) await referee.settle();
    if (table === 'back up') backup = await backUp(aws);
    else if (table) {
      referee.mischief.add('table');
      referee.tableLostAt = referee.truth.step + 1;
      await restore(aws, table === 'restore' ? backup : []);
    }
    clock.skip(waitMs);
    referee.isNoonDown = isNoonDown;
    const followUps = [...world.undelivered];
    await Promise.all([change ?? [], moves].flat().map((chosen) => play(referee, chosen, followUps)));
    referee.isNoonDown = false;
  }
  await referee.settle(3);
  clock.skip(DAY);
  await referee.settle(2);
  judgeDepartures(referee);
  await referee.judge();
}

test.each([
  ['adds, removals, renames, enrolments, reads, scans and restarts', scenarioOf([])],
  ['those with a table that is lost or restored', scenarioOf(['back up', 'restore', 'lose'])],
])(
  'no interleaving of %s breaks a promise',

  async (_name, scenario) => {
    const property = fc.asyncProperty(
      scenario,
      ({ business, reissue, keepEmpty, wrongAddress, order, rounds }) => {
        const settings = {
          ...BUSINESSES[business][1],
          switches: { wrongAddress },
          shop: { reissue, rotateAfterDays: 30 },
          policy: { lockdown: { keepEmpty } },
          arrange: arrangeFleet,
          isResponderOurs: order % 2 === 0,
          random: seededRandom(order),
        };
        return withReferee(settings, (referee) => playOut(referee, rounds));
      },
    );
    await fc.assert(property, {
      seed: SEED,
      numRuns: Number(process.env.PROOF_RUNS ?? 20),
    });
  },
);
