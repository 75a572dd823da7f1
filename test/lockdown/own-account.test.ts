import { describe, expect, test } from 'vitest';
import { lambdaContext } from '../../drill/aws/lambda-context.ts';
import { addFleet, addShop, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { ADDRESS } from '../../drill/world.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { LOCK, startScene } from '../support/scene.ts';

function withThreeFields({ aws, responderKey: { key_id, private_key, project_code } }) {
  aws.secrets.set(RESPONDER_SECRET, JSON.stringify({ key_id, private_key, project_code, owner: 'ops' }));
}

const NAMINGS = [
  ['by its channel', () => undefined],
  [
    'by its user code',
    ({ shop }) =>
      Object.assign(shop.entry, { channelIdentifier: undefined, userCode: shop.account.userCode }),
  ],
  ['only by whoami, from a three-field key file', withThreeFields],
];
const parked = (scene) => scene.aws.secrets.get(RESPONDER_SECRET, 'LOCKDOWN_SESSION');

describe.each(NAMINGS)("the responder's account, known %s", (_name, arrange) => {
  test('gets a new responder key, locked to our address, if the session outlives the key', async () => {
    const scene = await startScene({ business: seller, arrange, switches: { newKeyDelayMs: 3000 } });
    await scene.sweep();
    expect(await scene.lock()).toMatchObject({
      outcome: 'contained',
      keysRemoved: 2,
      keysKnown: 2,
      responder: 'restored',
    });
    const key = scene.world.keyInSecret(RESPONDER_SECRET);
    expect([scene.keyIds(), key.whitelisted_ips, parked(scene)]).toEqual([
      [key.key_id],
      [ADDRESS.functions],
      undefined,
    ]);
  });

  test.each([307, 401])(
    'is contained and locked out if the session dies with the key (%i)',
    async (withoutSession) => {
      const scene = await startScene({
        business: seller,
        shop: { reissue: 'auto' },
        arrange,
        switches: { sessionOutlivesKey: false, withoutSession },
      });
      expect(await scene.lock()).toMatchObject({
        outcome: 'contained',
        keysRemoved: 2,
        responder: 'locked-out',
        reissue: 'manual',
      });
      expect([scene.keyIds(), scene.followUps(), parked(scene)]).toEqual([[], ['webhooks'], undefined]);
      expect(scene.lastMessage()).toMatch(
        /What to do: At access.noon.partners[^]*\n2\. Run `noon-lockdown enroll --responder.*\n3\. Then run `noon-lockdown reissue shop/,
      );
    },
  );
});

test('a locked-out responder does not call the next incident contained', async () => {
  const scene = await startScene({ business: seller, switches: { sessionOutlivesKey: false } });
  await scene.lock();
  scene.noon.directory.addKey(scene.shop.account);
  expect(await scene.lock()).toMatchObject({ outcome: 'failed', code: 'key-refused' });
});

test('a warm session whose key died long ago, plus a 502, is no proof of containment', async () => {
  const scene = await startScene({ business: seller, switches: { sessionOutlivesKey: false } });
  await scene.lock({ action: 'heartbeat' });
  scene.noon.directory.removeKey(scene.responderKey.key_id);
  scene.clock.skip(MINUTE);
  scene.failNoon('remove', BAD_GATEWAY);
  expect(await scene.lock()).toMatchObject({ outcome: 'failed' });
  expect(scene.keyIds()).toEqual([scene.shop.key.key_id]);
});

test('another warm instance whose session has ended finds the new key', async () => {
  const scene = await startScene({ business: seller });
  const other = scene.world.newInstance('lockdown');
  await other({ action: 'heartbeat' }, lambdaContext('lockdown'));
  await scene.lock();
  scene.noon.api.sessions.clear();
  expect((await other(LOCK, lambdaContext('lockdown'))).results[0]).toMatchObject({
    outcome: 'contained',
    responder: 'restored',
  });
});

test('with the ledger down, the responder still gets its key', async () => {
  const scene = await startScene({ business: seller });
  scene.fault = ({ port }) => (port === 'ledger' ? 'hang' : undefined);
  expect(await scene.lock()).toMatchObject({ outcome: 'contained', responder: 'restored' });
  expect(scene.keyIds()).toEqual([scene.storedKeyId(RESPONDER_SECRET)]);
});

test('if the session cannot be parked, the keys go regardless', async () => {
  const scene = await startScene({ business: seller });
  scene.fault = ({ name }) => (name === 'secrets.put' ? 'fail' : undefined);
  expect((await scene.thrown('lockdown', LOCK)).results[0]).toMatchObject({
    outcome: 'contained',
    responder: 'pending',
  });
  expect(scene.keyIds()).toEqual([]);
});

test('a restoration that failed is finished by the heartbeat of another instance', async () => {
  const scene = await startScene({ business: seller });
  scene.failNoon('create', { status: 403, body: 'PERMISSION_DENIED' });
  expect((await scene.thrown('lockdown', LOCK)).results[0]).toMatchObject({ responder: 'pending' });
  await scene.cold('lockdown', { action: 'heartbeat' });
  expect([scene.keyIds(), parked(scene)]).toEqual([[scene.storedKeyId(RESPONDER_SECRET)], undefined]);
});

test("of many accounts, each responder's own goes last, and projects work side by side", async () => {
  const scene = await startScene({
    business: seller,
    switches: { sessionOutlivesKey: false },
    arrange({ world, policy, noon, aws }) {
      const ksa = addShop(
        world,
        'a-ksa',
        { responder: { secret: 'noon/ksa' } },
        { project: 'PRJ9', isOwner: true },
      );
      aws.secrets.set('noon/ksa', JSON.stringify(noon.directory.addKey(ksa.account)));
      policy.accounts['a-ksa'] = ksa.entry;
      policy.accounts['b-ksa'] = addShop(
        world,
        'b-ksa',
        { responder: { secret: 'noon/ksa' } },
        { project: 'PRJ9' },
      ).entry;
      policy.accounts.zoo = addShop(world, 'zoo').entry;
    },
  });
  const { results } = await scene.world.invoke('lockdown', { action: 'lockdown', all: true });
  expect(results.map(({ account, outcome, responder }) => [account, outcome, responder])).toEqual([
    ['a-ksa', 'contained', 'locked-out'],
    ['b-ksa', 'contained', undefined],
    ['shop', 'contained', 'locked-out'],
    ['zoo', 'contained', undefined],
  ]);
  expect(scene.noon.directory.keys.size).toBe(0);
});

describe('among many accounts, with sessions that die', () => {
  function startFleet(arrangeMore) {
    const arrange = (scene) => (addFleet(scene.world, scene, 20), arrangeMore?.(scene));
    return startScene({
      business: seller,
      switches: { sessionOutlivesKey: false },
      policy: { lockdown: { concurrency: 4 } },
      arrange,
    });
  }
  const ALL = { action: 'lockdown', all: true };

  test.each([
    ['login', 5],
    ['whoami', 2],
  ])('a %s that fails at first does not put the responder first', async (name, times) => {
    const scene = await startFleet(withThreeFields);
    scene.failNoon(name, BAD_GATEWAY, times);
    const { results } = await scene.world.invoke('lockdown', ALL);
    expect([
      scene.noon.directory.keys.size,
      results.filter(({ responder }) => responder).map(({ account }) => account),
    ]).toEqual([0, ['shop']]);
  });

  test("with whoami down for good, the heartbeat's last answer gives the order", async () => {
    const scene = await startFleet(withThreeFields);
    await scene.cold('lockdown', { action: 'heartbeat' });
    scene.failNoon('whoami', BAD_GATEWAY, Infinity);
    await scene.world.invoke('lockdown', ALL);
    expect(scene.noon.directory.keys.size).toBe(0);
  });

  test('a passing fault gets a second try while there is still a session to try with', async () => {
    const scene = await startFleet();
    let faults = 5;
    scene.noon.fault = ({ body }) =>
      body.channel_identifier?.startsWith('shop-00003') && faults-- > 0 ? BAD_GATEWAY : undefined;
    await scene.world.invoke('lockdown', ALL);
    expect(scene.noon.directory.keys.size).toBe(0);
  });
});

test("a twin delivery waits out a slow restoration, and leaves the responder's new key alone", async () => {
  const scene = await startScene({ business: seller, switches: { newKeyDelayMs: 5000 } });
  const at = scene.clock.now();
  const reports = await Promise.all(
    ['sns', 'eventbridge'].map((route) => scene.cold('lockdown', scene.alarm(route, at))),
  );
  expect(reports.map(({ results }) => results[0].outcome).sort()).toEqual(['contained', 'duplicate']);
  expect([scene.noonCalls('create').length, scene.world.notifications.length]).toEqual([1, 1]);
});

test('a session that could not be parked is used by the same instance once secrets can be written again', async () => {
  const scene = await startScene({ business: seller });
  const event = scene.alarm();
  scene.fault = ({ name }) => (name === 'secrets.put' ? 'fail' : undefined);
  await scene.thrown('lockdown', event);
  expect(scene.lastMessage()).toContain('could not be saved');
  scene.fault = () => undefined;
  await scene.lock(event);
  expect([scene.keyIds(), parked(scene)]).toEqual([[scene.storedKeyId(RESPONDER_SECRET)], undefined]);
});

test("an outage that revokes nothing does not say that the responder's key was revoked", async () => {
  const scene = await startScene({ business: seller });
  await scene.lock({ action: 'heartbeat' });
  scene.noon.fault = () => BAD_GATEWAY;
  expect((await scene.thrown('lockdown', LOCK)).results[0].responder).toBeUndefined();
  expect(scene.lastMessage()).toContain('may have been revoked');
});
