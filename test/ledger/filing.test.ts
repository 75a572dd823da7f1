// Rows are filed by identifier. No command takes part here, as when the template alone is deployed.
import { describe, expect, test } from 'vitest';
import { addShop } from '../../drill/businesses.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOCK, SHOP_SECRET, startScene, startSwept } from '../support/scene.ts';

const ids = (history) => history.map(({ id }) => id);

describe('the first lockdown of an account', () => {
  async function ledgerCallsBeforeRemoval(scene) {
    const calls = [];
    await scene.cold('lockdown', LOCK, { sending: ({ name }) => calls.push(name) });
    expect(scene.keyIds()).toEqual([]);
    return calls.slice(0, calls.indexOf('noon.remove')).filter((name) => name.startsWith('ledger.'));
  }

  test('asks the ledger once, after any heartbeat', async () => {
    const scene = await startScene();
    await scene.beat();
    expect(await ledgerCallsBeforeRemoval(scene)).toEqual(['ledger.claim']);
  });

  test('asks it once after a rename', async () => {
    const scene = await startSwept({ policy: { triggers: [] } });
    const { shop, outlet } = scene.policy.accounts;
    scene.policy.accounts = { store: shop, outlet };
    await scene.redeploy();
    await scene.beat();
    scene.policy.accounts = { shop, outlet };
    await scene.redeploy();
    expect(await ledgerCallsBeforeRemoval(scene)).toEqual(['ledger.claim']);
  });

  test('also looks for an earlier row, if nothing has run before it', async () => {
    expect(await ledgerCallsBeforeRemoval(await startScene())).toEqual(['ledger.claim', 'ledger.lookUp']);
  });
});

describe.each([
  ['a stranger', (scene) => scene.change({ channelIdentifier: scene.stranger.account.channelIdentifier })],
  [
    'a neighbour',
    (scene) => {
      scene.outlet.entry.channelIdentifier = scene.shop.account.channelIdentifier;
      return scene.change({ channelIdentifier: scene.outlet.account.channelIdentifier });
    },
  ],
])("an identifier that slips to %s's", (_name, slip) => {
  async function slipped(first) {
    const scene = await startSwept({ policy: { triggers: [] } });
    await first?.(scene);
    scene.clock.skip(MINUTE);
    scene.stranger = addShop(scene.world, 'stranger');
    await slip(scene);
    scene.clock.skip(MINUTE);
    return scene;
  }

  function mend(scene) {
    scene.outlet.entry.channelIdentifier = scene.outlet.account.channelIdentifier;
    scene.clock.skip(MINUTE);
    return scene.change({ channelIdentifier: scene.shop.account.channelIdentifier });
  }

  test.each([0, 1])('is never `contained`, with no sweep and %i heartbeats since', async (beats) => {
    const scene = await slipped();
    if (beats) await scene.beat();
    expect([await scene.lock(), scene.lastSeverity(), scene.keyIds().length]).toMatchObject([
      { outcome: 'failed', code: 'wrong-account' },
      'critical',
      1,
    ]);
  });

  async function beatThrice(scene) {
    for (let beats = 0; beats < 3; beats++) {
      scene.clock.skip(5 * MINUTE);
      await scene.beat();
      await scene.world.deliver();
    }
  }

  const othersKeys = ({ outlet, stranger }) => [outlet, stranger].map(({ account }) => account.keys.size);

  test('has its lockdown finished by the heartbeat, once it is mended', async () => {
    const scene = await slipped();
    await scene.lock();
    await mend(scene);
    await beatThrice(scene);
    expect([scene.keyIds(), (await scene.row()).status]).toEqual([[], 'locked']);
    expect((await scene.history()).map(({ result }) => result.outcome)).toEqual(['contained', 'failed']);
  });

  test('has no retry go to the other account, once it is mended', async () => {
    const scene = await slipped();
    scene.failNoon('remove', { status: 503 }, Infinity);
    await scene.world.invoke('lockdown', LOCK).catch(() => 'asks for a retry');
    scene.failNoon();
    await mend(scene);
    await beatThrice(scene);
    expect([scene.keyIds(), othersKeys(scene)]).toEqual([[], [1, 1]]);
  });

  test('still knows a replay', async () => {
    const request = { ...LOCK, id: 'INC-1' };
    const scene = await slipped(async (scene) => (await scene.lock(request), scene.reissue()));
    await scene.beat();
    expect((await scene.lock(request)).outcome).toBe('duplicate');
    await mend(scene);
    await beatThrice(scene);
    expect([scene.keyIds().length, othersKeys(scene)]).toEqual([1, [1, 1]]);
  });

  test('passes its lock to nobody', async () => {
    const scene = await slipped((scene) => scene.lock());
    await scene.after(DAY);
    await mend(scene);
    await scene.after(DAY);
    await beatThrice(scene);
    const states = [(await scene.row()).status, (await scene.row('outlet')).status];
    expect([states, othersKeys(scene)]).toEqual([
      ['locked', 'active'],
      [1, 1],
    ]);
  });

  test("gets none of the other account's later history", async () => {
    const scene = await slipped();
    await scene.beat();
    await mend(scene);
    await scene.beat();
    scene.policy.accounts.stranger = scene.stranger.entry;
    await mend(scene);
    await scene.lock({ action: 'lockdown', accounts: ['stranger', 'outlet'] });
    expect(await scene.history()).toEqual([]);
  });

  test('does not make the same request a repeat, once it is mended', async () => {
    const scene = await slipped();
    await scene.lock({ ...LOCK, id: 'INC-1' });
    await mend(scene);
    expect([(await scene.lock({ ...LOCK, id: 'INC-1' })).outcome, scene.keyIds()]).toEqual(['contained', []]);
  });
});

test('a slip to an account that has left does not erase its incidents', async () => {
  const scene = await startSwept({ policy: { triggers: [] } });
  const request = { action: 'lockdown', accounts: ['outlet'], id: 'INC-9' };
  await scene.lock(request);
  await scene.reissue({ action: 'reissue', accounts: ['outlet'] });
  delete scene.policy.accounts.outlet;

  for (const { account } of [scene.shop, scene.outlet, scene.shop]) {
    await scene.change({ channelIdentifier: account.channelIdentifier });
    await scene.after(HOUR);
  }
  scene.policy.accounts.outlet = scene.outlet.entry;
  await scene.redeploy();
  expect([(await scene.lock(request)).outcome, scene.outlet.account.keys.size]).toEqual(['duplicate', 1]);
});

test("a new account that is given a locked one's secret takes neither its key nor its lock", async () => {
  const scene = await startSwept({ policy: { triggers: [] } });
  await scene.lock();
  const added = { ...addShop(scene.world, 'added').entry, secret: SHOP_SECRET };
  scene.policy.accounts = { outlet: scene.outlet.entry, added };
  await scene.redeploy();
  expect(await scene.after(HOUR)).toEqual(['shop removed', 'added held']);
  expect((await scene.row('added')).status).toBe('active');
});

test('two secrets that were crossed in the policy leave the other account alone', async () => {
  const scene = await startSwept();
  const cross = () => {
    [scene.shop.entry.secret, scene.outlet.entry.secret] = [
      scene.outlet.entry.secret,
      scene.shop.entry.secret,
    ];
    return scene.redeploy();
  };
  await cross();
  await scene.after(HOUR);
  await scene.lock();
  await cross();
  scene.clock.skip(5 * MINUTE);
  await scene.beat();
  expect([scene.keyIds(), (await scene.row('outlet')).status, scene.outlet.account.keys.size]).toEqual([
    [],
    'active',
    1,
  ]);
});

describe("a change to the account's other identifier", () => {
  test.each([
    ['no secret', undefined, undefined],
    ['a new secret', SHOP_SECRET, 'noon/shops/new'],
  ])('that the policy had too keeps its state at once, with %s', async (_name, secret, nextSecret) => {
    const arrange = ({ shop }) => (shop.entry.userCode = shop.account.userCode);
    const scene = await startScene({ shop: { secret }, arrange });
    await scene.lock({ ...LOCK, id: 'INC-1' });
    await scene.unlock();
    await scene.change({ userCode: undefined, secret: nextSecret });
    expect((await scene.lock({ ...LOCK, id: 'INC-1' })).outcome).toBe('duplicate');
  });

  const byCode = ({ shop }) => ({ channelIdentifier: undefined, userCode: shop.account.userCode });
  const byChannel = ({ shop }) => ({
    channelIdentifier: shop.account.channelIdentifier,
    userCode: undefined,
  });

  test('keeps its incidents and its history, there and back', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    const alarm = scene.alarm();
    await scene.lock(alarm);
    await scene.world.deliver();
    const [keys, history] = [scene.keyIds(), ids(await scene.history())];
    expect([keys.length, history.length]).toEqual([1, 2]);

    for (const identifier of [byCode, byChannel, byCode]) {
      await scene.change(identifier(scene));
      scene.clock.skip(MINUTE);
      expect([(await scene.lock(alarm)).outcome, scene.keyIds()]).toEqual(['duplicate', keys]);
      expect([await scene.beat(), await scene.after(DAY)]).toEqual([[], []]);
      expect(ids(await scene.history()).slice(-history.length)).toEqual(history);
    }
  });

  test('keeps a lock, but asks for another if no login has shown that both are one account', async () => {
    const scene = await startSwept();
    await scene.lock();
    await scene.change(byCode(scene));
    expect([(await scene.row()).status, (await scene.reissue()).code]).toEqual([
      'locked',
      'identifier-changed',
    ]);
    await scene.lock();
    expect((await scene.reissue()).outcome).toBe('reissued');
  });

  test('keeps a lock, and is no news if a login has shown that', async () => {
    const scene = await startSwept();
    await scene.enroll(scene.noon.directory.addKey(scene.shop.account));
    await scene.lock();
    await scene.change(byCode(scene));
    expect((await scene.row()).status).toBe('locked');
    expect(await scene.after(DAY)).toContain('shop reminded');
    expect([(await scene.reissue()).outcome, scene.keyIds()]).toEqual(['reissued', [scene.storedKeyId()]]);
  });
});
