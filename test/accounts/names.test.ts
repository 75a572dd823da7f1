// A name is a label. The state belongs to the account at Noon.
import { describe, expect, test } from 'vitest';
import { lambdaContext } from '../../drill/aws/lambda-context.ts';
import { addShop } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOCK, SCHEDULED, SHOP_SECRET, startScene, startSwept } from '../support/scene.ts';

const KEEP_EMPTY = { triggers: [], lockdown: { keepEmpty: true } };
const ask = (action, name, more) => ({ action, accounts: [name], ...more });

/** With no command's help, as when a packaged template is deployed by other means. */
function deploy(scene, accounts) {
  scene.policy.accounts = accounts;
  return scene.redeploy();
}

async function failLockdown(scene) {
  scene.failNoon('remove', BAD_GATEWAY, Infinity);
  await scene.thrown('lockdown', LOCK);
  scene.failNoon();
  scene.clock.skip(5 * MINUTE);
}

describe('a renamed account', () => {
  test.each([
    ['a sweep had seen', startSwept, {}],
    ['no sweep had seen', startScene, {}],
    ['has no secret', startSwept, { secret: undefined }],
  ])('that %s stays locked, and knows its incidents', async (_name, start, shop) => {
    const scene = await start({ shop, policy: { triggers: [] } });
    await scene.lock({ ...LOCK, id: 'INC-1' });
    await deploy(scene, { store: scene.shop.entry });
    expect(await scene.after(DAY)).toContain('store reminded');
    expect((await scene.lock(ask('lockdown', 'store', { id: 'INC-1' }))).outcome).toBe('duplicate');
  });

  test('can be re-issued before any sweep', async () => {
    const scene = await startSwept({ policy: KEEP_EMPTY });
    await scene.lock();
    await deploy(scene, { store: scene.shop.entry, outlet: scene.outlet.entry });
    expect((await scene.reissue(ask('reissue', 'store'))).outcome).toBe('reissued');
    expect([await scene.after(HOUR), scene.keyIds().length]).toEqual([[], 1]);
  });

  test.each([
    ['a new name', 'store', ({ shop, outlet }) => ({ store: shop.entry, outlet: outlet.entry })],
    ["its neighbour's name", 'outlet', ({ shop, outlet }) => ({ outlet: shop.entry, shop: outlet.entry })],
    ['a name whose account has left', 'outlet', ({ shop }) => ({ outlet: shop.entry })],
  ])('takes its failed lockdown along to %s, and no other account gets it', async (_name, name, accounts) => {
    const scene = await startSwept({ policy: KEEP_EMPTY });
    await failLockdown(scene);
    await deploy(scene, accounts(scene));
    expect([await scene.beat(), scene.keyIds()]).toMatchObject([
      [{ account: name, outcome: 'contained' }],
      [],
    ]);
    await scene.after(DAY);
    expect(scene.outlet.account.keys.size).toBe(1);
  });

  test('leaves its former name, which is still in the policy, to the account that now has it', async () => {
    const scene = await startSwept({ policy: KEEP_EMPTY });
    await scene.lock({ ...LOCK, id: 'INC-1' });
    const other = addShop(scene.world, 'other');
    await deploy(scene, { store: scene.shop.entry, shop: other.entry, outlet: scene.outlet.entry });
    expect([await scene.after(HOUR), other.account.keys.size]).toEqual([
      ['store healthy', 'shop adopted'],
      1,
    ]);
    expect(await scene.lock({ ...LOCK, id: 'INC-1' })).toMatchObject({ outcome: 'contained', keysKnown: 1 });
    expect((await scene.reissue(ask('reissue', 'store'))).outcome).toBe('reissued');
    expect([other.account.keys.size, scene.keyIds().length]).toEqual([0, 1]);
  });

  test('shares its row with an invocation that still has the old policy', async () => {
    const scene = await startSwept({ policy: KEEP_EMPTY });
    let swapped;
    const swap = async ({ name }) => {
      if (name !== 'noon.remove') return;
      await (swapped ??= deploy(scene, { outlet: scene.shop.entry, shop: scene.outlet.entry }).then(() =>
        scene.sweep(),
      ));
    };
    await scene.cold('lockdown', LOCK, { before: swap });
    const outcomes = [await scene.reissue(), await scene.reissue(ask('reissue', 'outlet'))];
    expect(outcomes.map(({ outcome }) => outcome)).toEqual(['not-locked', 'reissued']);
  });
});

describe('an account that leaves the policy by any route', () => {
  test('goes into the history once, with what becomes of its key', async () => {
    const scene = await startSwept({ shop: { expiresAfterDays: 30 }, policy: KEEP_EMPTY });
    await scene.reissue(ask('renew', 'shop'));
    await deploy(scene, { outlet: scene.outlet.entry });
    expect([await scene.after(HOUR), await scene.after(HOUR), await scene.after(DAY)]).toEqual([
      ['shop removed'],
      [],
      [],
    ]);
    expect(scene.lastMessage()).toMatch(/left as they were[^]*expires[^]*replaced keys/);
    expect((await scene.history())[0].result).toMatchObject({ outcome: 'removed', keys: 'left' });
  });

  test('is not one that a sweep with the earlier policy meets during the deploy that adds it', async () => {
    const scene = await startSwept();
    const earlier = scene.world.newInstance('sweep');
    await deploy(scene, { ...scene.policy.accounts, added: addShop(scene.world, 'added').entry });
    await scene.lock(ask('lockdown', 'added'));
    scene.clock.skip(MINUTE);
    const { results } = await earlier(SCHEDULED, lambdaContext('sweep'));
    expect([results, (await scene.row('added')).status]).toEqual([[], 'locked']);
  });

  test.each([undefined, 'other'])(
    'has its retries stopped, aloud, and its name passes nothing on to %s',
    async (name) => {
      const scene = await startSwept({ policy: KEEP_EMPTY });
      scene.clock.skip(HOUR);
      await failLockdown(scene);
      const other = addShop(scene.world, 'other');
      await deploy(scene, { outlet: scene.outlet.entry, ...(name && { shop: other.entry }) });
      expect([await scene.beat(), scene.lastSeverity()]).toMatchObject([
        [{ code: 'retries-ended' }],
        'critical',
      ]);
      await scene.after(DAY);
      expect([await scene.beat(), other.account.keys.size, scene.keyIds().length]).toEqual([[], 1, 1]);
    },
  );

  test('begins a new life when it returns, and a late alarm from the old one does no harm', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' }, policy: { lockdown: { keepEmpty: true } } });
    const [alarm, { accounts, triggers }] = [scene.alarm(), scene.policy];
    await scene.lock(alarm);
    scene.policy.triggers = [];
    await deploy(scene, { outlet: scene.outlet.entry });
    await scene.after(HOUR);
    scene.clock.skip(DAY);
    const key = scene.noon.directory.addKey(scene.shop.account);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(key));
    scene.policy.triggers = triggers;
    await deploy(scene, accounts);
    await scene.world.deliver();
    expect([
      await scene.after(HOUR),
      (await scene.lock(alarm)).outcome,
      await scene.after(DAY),
      scene.keyIds(),
    ]).toEqual([['shop adopted'], 'duplicate', [], [key.key_id]]);
  });
});

test("a neighbour's key in the secret takes neither the lockdown nor the incidents from their account", async () => {
  const scene = await startSwept({ policy: KEEP_EMPTY });
  await failLockdown(scene);
  scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.outlet.key));
  expect([await scene.after(MINUTE), await scene.after(HOUR), await scene.beat()]).toEqual([
    ['shop held'],
    [],
    [],
  ]);
  scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.shop.key));
  await scene.after(MINUTE);
  for (let beats = 0; beats < 2; beats++) await scene.beat().then(() => scene.world.deliver());
  expect([scene.keyIds(), scene.outlet.account.keys.size]).toEqual([[], 1]);
});

describe('an identifier that changes', () => {
  test.each([0, 1])(
    'into that of a neighbour, and the reverse, is a slip and no rename (%d sweeps later)',
    async (sweeps) => {
      const scene = await startSwept();
      scene.outlet.entry.channelIdentifier = scene.shop.account.channelIdentifier;
      await scene.change({ channelIdentifier: scene.outlet.account.channelIdentifier });
      if (sweeps)
        expect([await scene.after(HOUR), await scene.after(HOUR)]).toEqual([
          ['outlet held', 'shop held'],
          [],
        ]);
      expect((await scene.lock()).code).toBe('wrong-account');
    },
  );

  test("gets no retry of another account's lockdown where no key shows a correction", async () => {
    const scene = await startScene({ policy: KEEP_EMPTY });
    await failLockdown(scene);
    const other = addShop(scene.world, 'other');
    await scene.change({ channelIdentifier: other.account.channelIdentifier });
    expect([await scene.beat(), other.account.keys.size]).toMatchObject([[{ code: 'retries-ended' }], 1]);
  });

  test('makes the end of access wait for a person if it is wrong', async () => {
    const scene = await startSwept({ shop: { revokeAfter: '2027-01-02' } });
    const other = addShop(scene.world, 'other');
    await scene.change({ channelIdentifier: other.account.channelIdentifier });
    expect([await scene.after(3 * DAY), await scene.after(DAY), scene.lastSeverity()]).toEqual([
      ['shop held'],
      ['shop held'],
      'critical',
    ]);
    await scene.change({ channelIdentifier: scene.shop.account.channelIdentifier });
    expect([await scene.after(HOUR), scene.keyIds(), other.account.keys.size]).toEqual([
      ['shop contained'],
      [],
      1,
    ]);
  });
});

test('two names for one account are critical, and nothing keeps it empty or issues for it until one has gone', async () => {
  const scene = await startSwept({ policy: KEEP_EMPTY });
  const { account } = scene.shop;
  scene.aws.secrets.set('noon/twin', JSON.stringify(scene.noon.directory.addKey(account)));
  const { accounts } = scene.policy;
  await deploy(scene, { ...accounts, twin: { userCode: account.userCode, secret: 'noon/twin' } });
  expect([await scene.after(HOUR), scene.lastSeverity()]).toEqual([['shop held', 'twin held'], 'critical']);
  expect((await scene.lock({ ...LOCK, dryRun: true })).warnings).toEqual([
    expect.stringContaining('shop and twin are one account'),
  ]);
  await scene.lock();
  const { key_id: kept } = scene.noon.directory.addKey(account);
  await scene.after(DAY);
  expect([(await scene.reissue()).code, scene.keyIds()]).toEqual(['two-names', [kept]]);
  scene.noon.directory.removeKey(kept);
  await deploy(scene, accounts);
  expect((await scene.reissue()).outcome).toBe('reissued');
});
