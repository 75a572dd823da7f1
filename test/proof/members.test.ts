// A seller joins, leaves or is moved in. Judged by Noon's keys and the secrets, never by the ledger.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { openSellers, SELLERS_ALARM } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { addRequest, removeRequest, secretOf } from '../support/members.ts';
import { HEARTBEAT, SCHEDULED } from '../support/scene.ts';
import { SEED } from '../support/seeded-keys.ts';
import { seededRandom } from '../support/virtual-clock.ts';
import { atEveryCall, CRASHES, fault, responderStateOf } from './crash-points.ts';
import { withReferee } from './referee.ts';

const OPEN = { arrange: (scene) => openSellers(scene) };
const FATES = [...new Set([...CRASHES, 'fail', 'lose-answer'])];
const noLedger = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
const firstOf = (report) => report.results?.[0] ?? {};

/** A seller that has just approved. The referee follows it from here on. */
function approve(referee, name = 'riyadh') {
  const { scene, truth } = referee;
  const key = scene.noon.directory.exchange(name, 'PRJ7001');
  const { account } = scene.noon.directory.keys.get(key.result.key_id);
  const entry = {
    channelIdentifier: account.channelIdentifier,
    secret: secretOf(name),
    allowedIps: [ADDRESS.shop],
  };
  const seller = truth.shops.find((shop) => shop.account === account) ?? {
    account,
    entry,
    alarm: SELLERS_ALARM,
  };
  if (!truth.shops.includes(seller)) truth.shops.push(seller);

  truth.look({ name: 'seller' });
  return Object.assign(seller, {
    memberName: name,
    request: addRequest(name, key),
    handedKey: key.result.key_id,
  });
}

/** One call, as a backend makes it. */
async function join(referee, seller, fate) {
  let report;
  await referee.asking(
    seller,
    async () => (report = await referee.attempt('accounts', seller.request, { fate })),
  );
  return firstOf(report);
}

async function repeatUntil(referee, outcome, call) {
  for (let tries = 0; tries < 4; tries++) {
    const result = await call();
    if (result.outcome === outcome) return;
    expect(result.retryable, JSON.stringify(result)).not.toBe(false);
    await referee.scene.clock.sleep(MINUTE);
  }
  throw new Error(`No repeat ended as ${outcome}`);
}

async function joined(referee) {
  const seller = approve(referee);
  expect((await join(referee, seller)).outcome).toBe('added');
  referee.scene.clock.skip(HOUR);
  return seller;
}

async function settleForDays(referee) {
  await referee.settle(2);
  for (let day = 0; day < 2; day++) {
    referee.scene.clock.skip(DAY);
    await referee.settle();
  }
}

function expectOnTerms({ scene, truth }, seller) {
  const key = scene.noon.directory.keys.get(truth.keyOf(seller));
  expect([key?.addresses, truth.exists(seller.handedKey)]).toEqual([[ADDRESS.shop], false]);
  expect(scene.applicationsKey(seller.entry.secret).project_code).toBe('PRJ7001');
}

async function expectLockedWithoutLedger(referee, seller) {
  await referee.lock(referee.incident('alarm', seller), noLedger);
  expect(referee.scene.keyIds(seller.account)).toEqual([]);
}

const isDeleted = ({ scene }, { entry }) =>
  scene.aws.secrets.handle('DescribeSecret', { SecretId: entry.secret }).DeletedDate !== undefined;

describe('a seller that joins', () => {
  test("ends on the group's terms, wherever the call crashes or fails, once it is repeated", async () => {
    await atEveryCall(OPEN, FATES, async (referee, fate) => {
      const seller = approve(referee);
      await join(referee, seller, fate);
      await repeatUntil(referee, 'added', () => join(referee, seller));
      expect(referee.truth.hasLiveKey(seller)).toBe(true);

      await settleForDays(referee);
      expectOnTerms(referee, seller);
      await expectLockedWithoutLedger(referee, seller);
      await referee.judge();
    });
  });

  test('is whole or untouched, wherever the call crashes with no repeat', async () => {
    await atEveryCall(OPEN, CRASHES, async (referee, fate) => {
      const { scene } = referee;
      const seller = approve(referee);
      await join(referee, seller, fate);
      await settleForDays(referee);

      if (scene.aws.secrets.get(seller.entry.secret) === undefined) {
        seller.memberName = undefined;
        await referee.deliver('lockdown', alarmEvent('sns', SELLERS_ALARM, scene.clock.now()));
        expect(scene.keyIds(seller.account)).toEqual([seller.handedKey]);
      } else {
        expectOnTerms(referee, seller);
        await expectLockedWithoutLedger(referee, seller);
      }
      await referee.judge();
    });
  });

  test('gets no key past a lockdown that finds it at any call', async () => {
    let wasFound;
    async function lockdown(referee) {
      const incident = referee.incident('alarm', referee.truth.shops.at(-1));
      wasFound = firstOf(await referee.lock(incident)).outcome === 'contained';
      if (!wasFound) referee.incidents.delete(incident.id);
    }

    await atEveryCall(OPEN, [lockdown], async (referee, fate) => {
      wasFound = false;
      const seller = approve(referee);
      await join(referee, seller, fate);
      await settleForDays(referee);

      if (wasFound) expect(referee.scene.keyIds(seller.account)).toEqual([]);
      else expectOnTerms(referee, seller);
      await referee.judge();
    });
  });

  test('gets one key, wherever a sweep or a repeat meets the call', async () => {
    let meeting;
    const meet = (referee, work) => ((meeting = work), referee.scene.clock.sleep(1000));
    const sweep = (referee) => meet(referee, referee.deliver('sweep', SCHEDULED));
    const repeat = (referee) => meet(referee, join(referee, referee.truth.shops.at(-1)));

    await atEveryCall(OPEN, [sweep, repeat], async (referee, fate) => {
      const seller = approve(referee);
      expect((await join(referee, seller, fate)).outcome).toBe('added');
      await meeting;
      await settleForDays(referee);

      expectOnTerms(referee, seller);
      expect(referee.scene.noonCalls('create')).toHaveLength(1);
      await referee.judge();
    });
  });
});

describe('a member that leaves', () => {
  const options = { arrange: (scene) => openSellers(scene, { reissue: 'auto' }) };

  async function remove(referee, seller, keys, fate) {
    const incident = keys === 'revoke' ? (seller.removal ??= referee.incident('request', seller)) : undefined;
    const result = firstOf(
      await referee.attempt('accounts', removeRequest(keys, 'riyadh'), { incident, fate }),
    );
    if (result.outcome === 'removed')
      expect(referee.scene.keyIds(seller.account).length > 0).toBe(keys === 'leave');
    return result;
  }

  async function expectGone(referee, seller, keys) {
    const { scene } = referee;
    seller.memberName = undefined;
    await settleForDays(referee);
    for (const fate of [undefined, noLedger])
      await referee.deliver('lockdown', alarmEvent('sns', SELLERS_ALARM, scene.clock.now()), { fate });

    const hasKey =
      keys === 'leave' ? referee.truth.hasLiveKey(seller) : scene.keyIds(seller.account).length > 0;
    expect([hasKey, isDeleted(referee, seller)]).toEqual([keys === 'leave', keys === 'revoke']);
    expect(referee.told.some(({ outcome }) => outcome === 'removed')).toBe(true);
  }

  test.each(['revoke', 'leave'])(
    'with %s is gone, wherever the call crashes or fails, once it is repeated',
    async (keys) => {
      await atEveryCall(options, FATES, async (referee, fate) => {
        const seller = await joined(referee);
        await remove(referee, seller, keys, fate);
        await repeatUntil(referee, 'removed', () => remove(referee, seller, keys));
        await expectGone(referee, seller, keys);
        await referee.judge();
      });
    },
  );

  test('with revoke is gone or untouched, wherever the call crashes with no repeat', async () => {
    await atEveryCall(options, CRASHES, async (referee, fate) => {
      const seller = await joined(referee);
      await remove(referee, seller, 'revoke', fate);
      await referee.settle(3);

      if (referee.truth.hasLiveKey(seller)) {
        seller.removal.isCalledOff = true;
        expect(isDeleted(referee, seller)).toBe(false);
        await expectLockedWithoutLedger(referee, seller);
      } else await expectGone(referee, seller, 'revoke');
      await referee.judge();
    });
  });

  test('with its keys is said to have kept them only if it has, wherever a lockdown meets the call', async () => {
    async function lockdown(referee) {
      const incident = referee.incident('alarm', referee.truth.shops.at(-1));
      if (!firstOf(await referee.lock(incident)).outcome) referee.incidents.delete(incident.id);
    }

    async function failingLockdown(referee) {
      referee.isNoonDown = true;
      const incident = referee.incident('request', referee.truth.shops.at(-1));
      await referee.attempt('lockdown', incident.event(), { incident });
      if (!incident.isClaimed) referee.incidents.delete(incident.id);
      referee.isNoonDown = false;
    }

    await atEveryCall(OPEN, [lockdown, failingLockdown], async (referee, fate) => {
      const seller = await joined(referee);
      const report = await referee.attempt('accounts', removeRequest('leave', 'riyadh'), { fate });
      const { outcome, keys } = firstOf(report);
      if (outcome === 'removed') seller.memberName = undefined;
      await referee.settle(2);

      expect(keys === 'left').toBe(referee.truth.hasLiveKey(seller));
      if (outcome !== 'removed') await expectLockedWithoutLedger(referee, seller);
      await referee.judge();
    });
  });
});

test('an account that is moved in can be locked throughout, wherever the command crashes or meets a lockdown', async () => {
  const lockdown = (referee) => referee.lock(referee.incident('alarm'));

  await atEveryCall({ shop: { reissue: 'auto' } }, [...CRASHES, lockdown], async (referee, fate) => {
    const { scene } = referee;
    await referee.deliver('sweep', SCHEDULED);
    await scene.openShops();
    await new Promise((done) =>
      scene.storeShopAsMember(referee.watched(referee.actor('move'), fate, done)).then(done, done),
    );
    await referee.settle();

    expect((await scene.storeShopAsMember()).outcome).toBe('added');
    await scene.unlistShop();
    await referee.settle(2);
    expect([
      referee.truth.hasLiveKey(scene.shop),
      referee.told.some(({ outcome }) => outcome === 'removed'),
    ]).toEqual([true, false]);

    await expectLockedWithoutLedger(referee, scene.shop);
    await referee.judge();
  });
});

// Each seller has a backend of its own, which repeats a call until it has an answer. Faults and routine work go on beside them.
test('no interleaving of joins, removals, lockdowns and routine work loses a member or locks a stranger', async () => {
  const NAMES = ['riyadh', 'jeddah', 'dammam'];
  const move = fc.record({ kind: fc.constantFrom('toggle', 'toggle', 'toggle', 'revoke', 'rest'), fault });
  const round = fc.record({
    waitMs: fc.constantFrom(0, MINUTE, HOUR, 2 * DAY),
    moves: fc.tuple(move, move, move),
    routine: fc.record({ kind: fc.constantFrom('sweep', 'heartbeat'), fault }),
    alarm: fc.constantFrom('none', 'with the ledger', 'without the ledger'),
  });

  async function playFor(referee, name, { kind, fault }) {
    const fate = responderStateOf(fault);
    const member = referee.truth.shops.find(({ memberName }) => memberName === name);
    if (kind === 'rest') return;

    if (!member) {
      const seller = approve(referee, name);
      await join(referee, seller, fate);
      return repeatUntil(referee, 'added', () => join(referee, seller));
    }

    const keys = kind === 'revoke' ? 'revoke' : 'leave';
    const incident = keys === 'revoke' ? referee.incident('request', member) : undefined;
    const call = async (chosen) =>
      firstOf(await referee.attempt('accounts', removeRequest(keys, name), { incident, fate: chosen }));
    await call(fate);
    await repeatUntil(referee, 'removed', call);
    member.leftKeys = keys === 'leave' ? referee.scene.keyIds(member.account) : [];
    member.hasLeft = true;
  }

  async function playOut(referee, rounds) {
    const { scene, truth } = referee;
    const sellers = () => truth.shops.filter(({ request }) => request);

    for (const { waitMs, moves, routine, alarm } of rounds) {
      scene.clock.skip(waitMs);
      const [name, event] = routine.kind === 'sweep' ? ['sweep', SCHEDULED] : ['lockdown', HEARTBEAT];
      await Promise.all([
        ...NAMES.map((seller, index) => playFor(referee, seller, moves[index])),
        referee.deliver(name, event, { fate: responderStateOf(routine.fault) }),
      ]);
      for (const seller of sellers().filter(({ hasLeft }) => hasLeft))
        Object.assign(seller, { memberName: undefined, hasLeft: false });
      await referee.followUps();

      const members = sellers().filter(({ memberName }) => memberName);
      expect(
        members.filter((seller) => !truth.hasLiveKey(seller)).map(({ memberName }) => memberName),
      ).toEqual([]);
      if (alarm === 'none' || members.length === 0) continue;

      // One event, which is an incident for each member.
      const incident = referee.incident('alarm', members[0]);
      for (const shop of members.slice(1)) referee.incident('request', shop).begunAt = truth.step;
      const fate = alarm === 'with the ledger' ? undefined : noLedger;
      await referee.lock(incident, fate);
      await referee.followUps(fate);
      expect(members.flatMap(({ account }) => scene.keyIds(account))).toEqual([]);

      await referee.settle();
      const reissue = () => referee.deliver('reissue', { action: 'reissue', groups: ['sellers'] });
      await members.reduce((work, seller) => () => referee.asking(seller, work), reissue)();
    }

    await settleForDays(referee);
    for (const seller of sellers())
      if (seller.memberName) expectOnTerms(referee, seller);
      else expect(scene.keyIds(seller.account)).toEqual(seller.leftKeys);
    await referee.judge();
  }

  const scenario = fc.record({ order: fc.nat(), rounds: fc.array(round, { minLength: 2, maxLength: 4 }) });
  const property = fc.asyncProperty(scenario, ({ order, rounds }) =>
    withReferee({ ...OPEN, random: seededRandom(order) }, (referee) => playOut(referee, rounds)),
  );
  await fc.assert(property, {
    seed: SEED,
    numRuns: Number(process.env.PROOF_RUNS ?? 25),
    endOnFailure: true,
  });
});
