// Promise 9: nothing is claimed that Noon has not shown.
import { describe, expect, test } from 'vitest';
import { RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY, cdnPage } from '../../drill/noon/simulator.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOCK, RENEW, SHOP_SECRET, startScene, startSwept } from '../support/scene.ts';

const auto = { reissue: 'auto' };
const ofShop = (results) => results.filter((result) => result.startsWith('shop '));

describe('a seller whose session dies before any removal is answered', () => {
  test.each([
    [
      "the responder's key is deleted",
      ({ noon, responderKey }) => noon.directory.removeKey(responderKey.key_id),
    ],
    ['the account is deactivated', ({ shop }) => (shop.account.isActive = false)],
  ])('is failed when %s, until a removal is answered', async (_name, act) => {
    const scene = await startSwept({
      business: seller,
      switches: { sessionOutlivesKey: false, deactivationEndsSessions: true },
    });
    const event = scene.alarm();
    scene.noon.afterCall = ({ name }) => name === 'login' && act(scene);
    expect(await scene.lock(event)).toMatchObject({ outcome: 'failed', responder: 'locked-out' });
    scene.noon.afterCall = () => undefined;
    expect([(await scene.lock(event)).outcome, (await scene.beat())[0].outcome]).toEqual([
      'failed',
      'failed',
    ]);

    scene.shop.account.isActive = true;
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
    expect([
      (await scene.reissue()).code,
      await scene.world.logsIn(scene.shop.key, ADDRESS.intruder),
    ]).toEqual(['lockdown-unfinished', true]);
    expect([(await scene.beat())[0].outcome, scene.keyIds()]).toEqual(['contained', []]);
  });

  test('is failed when the one removal was carried out but its answer lost', async () => {
    const scene = await startSwept({ business: seller, switches: { sessionOutlivesKey: false } });
    scene.failNoon('remove', 'lose-answer');
    expect(await scene.lock()).toMatchObject({ outcome: 'failed', code: 'key-refused' });
  });

  test('is failed when the session made a check that found keys, and only then ended', async () => {
    const scene = await startSwept({ business: seller, switches: { deactivationEndsSessions: true } });
    scene.noon.afterCall = ({ name }) => {
      if (name !== 'remove') return;
      scene.noon.directory.addKey(scene.owner);
      scene.owner.isActive = scene.noonCalls('remove').length < 2;
    };
    expect(await scene.lock()).toMatchObject({ outcome: 'failed', keysRemoved: 3 });
  });
});

describe('a policy that names the wrong account', () => {
  async function slipped(shop = {}) {
    const scene = await startSwept({ shop });
    const other = scene.noon.directory.addAccount('other');
    await scene.change({ channelIdentifier: other.channelIdentifier });
    return Object.assign(scene, {
      other,
      mend: () => scene.change({ channelIdentifier: scene.shop.account.channelIdentifier }),
    });
  }
  const command = 'revoke-all --key-file OWNER_KEY --channel-identifier shop@p1234.idp.noon.partners';

  test('fails the lockdown with the command for the right one, and the same alarm works once it is mended', async () => {
    const scene = await slipped(auto);
    const event = scene.alarm();
    expect(await scene.lock(event)).toMatchObject({
      outcome: 'failed',
      code: 'wrong-account',
      cure: expect.stringContaining(command),
    });
    expect([scene.lastSeverity(), scene.world.undelivered, (await scene.row()).key.revoked]).toEqual([
      'critical',
      [],
      undefined,
    ]);
    await scene.mend();
    expect(await scene.lock(event)).toMatchObject({ outcome: 'contained', keysRemoved: 1, keysKnown: 1 });
  });

  test("empties the neighbour's account once: no repeat and no heartbeat does it again", async () => {
    const scene = await slipped();
    const event = scene.alarm();
    scene.noon.directory.addKey(scene.other);
    await scene.lock(event);
    expect(scene.lastMessage()).toContain('other@p1234.idp.noon.partners, where 1 key went instead');
    scene.noon.directory.addKey(scene.other);
    expect([(await scene.lock(event)).code, await scene.beat(), scene.other.keys.size]).toEqual([
      'wrong-account',
      [],
      1,
    ]);
    await scene.mend();
    expect([(await scene.beat())[0].outcome, scene.keyIds(), scene.other.keys.size]).toEqual([
      'contained',
      [],
      1,
    ]);
  });

  test('is critical at the next sweep, daily, stops renewals, and is warned of in a dry run', async () => {
    const scene = await slipped({ rotateAfterDays: 30 });
    expect([
      await scene.after(31 * DAY),
      scene.lastSeverity(),
      await scene.after(HOUR),
      await scene.after(DAY),
    ]).toEqual([['shop held'], 'critical', [], ['shop held']]);
    expect((await scene.lock({ ...LOCK, dryRun: true })).warnings).toEqual([
      expect.stringContaining(command),
    ]);
    expect([(await scene.reissue(RENEW)).code, scene.noonCalls('create')]).toEqual(['wrong-account', []]);
    await scene.mend();
    expect(await scene.after(HOUR)).toEqual(['shop renewed']);
    await scene.change({ channelIdentifier: scene.other.channelIdentifier });
    expect(await scene.after(HOUR)).toEqual(['shop held']);
  });

  test('by an old user code is found by the next sweep, which logs in to ask whose the key is', async () => {
    const scene = await startSwept();
    await scene.change({ userCode: scene.noon.directory.addAccount('old').userCode });
    expect([await scene.after(HOUR), scene.lastSeverity()]).toEqual([['shop held'], 'critical']);
    expect(await scene.lock()).toMatchObject({
      code: 'wrong-account',
      cure: expect.stringContaining(command),
    });
  });

  test('by a user code whose account holds as many keys says that it only counted, and the next sweep finds out', async () => {
    const scene = await startSwept({ policy: { lockdown: { keepEmpty: true } } });
    const old = scene.noon.directory.addAccount('old');
    scene.noon.directory.addKey(old);
    await scene.change({ userCode: old.userCode });
    expect((await scene.lock({ ...LOCK, dryRun: true })).warnings).toEqual([
      expect.stringContaining('Nothing has shown'),
    ]);
    const event = scene.alarm();
    expect((await scene.lock(event)).notes).toEqual([expect.stringContaining('Only the count suggests')]);
    expect([await scene.after(HOUR), scene.lastSeverity(), (await scene.row()).deadKeyIds]).toEqual([
      ['shop held'],
      'critical',
      [],
    ]);
    await scene.change({ userCode: undefined });
    expect([(await scene.lock(event)).keysRemoved, scene.keyIds()]).toEqual([1, []]);
  });

  test("a lockdown in doubt is not followed by emptying, nor by a key of the neighbour's", async () => {
    const scene = await startScene({
      shop: { allowedIps: [ADDRESS.shop] },
      policy: { lockdown: { keepEmpty: true } },
    });
    scene.noon.directory.keys.get(scene.shop.key.key_id).addresses = [ADDRESS.shop];
    const old = scene.noon.directory.addAccount('old');
    await scene.change({ userCode: old.userCode });
    for (const result of [await scene.lock(), await scene.lock()])
      expect([typeof result.doubt, result.keptEmpty]).toEqual(['string', undefined]);
    expect([(await scene.reissue()).code, scene.storedKeyId()]).toEqual([
      'wrong-account',
      scene.shop.key.key_id,
    ]);
    scene.noon.directory.addKey(old);
    await scene.after(MINUTE);
    await scene.after(MINUTE);
    expect([old.keys.size, scene.noonCalls('login').filter(({ status }) => status !== 200).length]).toEqual([
      1, 1,
    ]);
  });

  test('by the right user code costs one login, and raises nothing', async () => {
    const scene = await startSwept();
    await scene.change({ userCode: scene.shop.account.userCode });
    const logins = () => scene.noonCalls('login').length - scene.noonCalls('destinations').length;
    expect([await scene.after(HOUR), await scene.after(2 * DAY), logins()]).toEqual([[], [], 1]);
  });

  test.each([
    ['has seen', startSwept],
    ['never saw', startScene],
  ])('with a key that the ledger %s and cannot place, too low a count is in doubt', async (_name, start) => {
    const scene = await start({ shop: auto });
    await scene.change({ userCode: scene.noon.directory.addAccount('old').userCode });
    const event = scene.alarm();
    expect(await scene.lock(event)).toMatchObject({
      outcome: 'contained',
      keysRemoved: 0,
      doubt: expect.any(String),
      reissue: 'manual',
    });
    expect([scene.lastSeverity(), scene.world.notifications[0].subject]).toEqual([
      'critical',
      expect.stringContaining('may NOT be locked'),
    ]);
    expect([(await scene.lock(event)).outcome, (await scene.row()).deadKeyIds]).toEqual(['duplicate', []]);
    await scene.change({ userCode: undefined });
    expect([ofShop(await scene.after(HOUR)), (await scene.reissue()).code]).toEqual([
      ['shop held'],
      'identifier-changed',
    ]);
    expect([(await scene.lock(event)).keysRemoved, scene.keyIds()]).toEqual([1, []]);
  });

  test('after a true lockdown, a slip sends no repeat, re-issue or emptying to the neighbour', async () => {
    const scene = await startSwept({ policy: { lockdown: { keepEmpty: true } } });
    const event = scene.alarm();
    await scene.lock(event);
    await scene.change({ channelIdentifier: scene.noon.directory.addAccount('other').channelIdentifier });
    scene.noon.calls.length = 0;
    expect([(await scene.lock(event)).outcome, (await scene.reissue()).code]).toEqual([
      'duplicate',
      'wrong-account',
    ]);
    await scene.after(HOUR);
    expect([scene.noonCalls('remove'), scene.noonCalls('create'), scene.lastSeverity()]).toEqual([
      [],
      [],
      'critical',
    ]);
  });

  test('a key that an old user code makes in another account is removed again, and never stored', async () => {
    const scene = await startSwept({ shop: auto });
    await scene.lock();
    const old = scene.noon.directory.addAccount('old');
    await scene.change({ userCode: old.userCode });
    await scene.lock();
    const reports = await scene.world.deliver();
    expect([reports.at(-1).results[0].code, old.keys.size, scene.storedKeyId()]).toEqual([
      'wrong-account',
      0,
      scene.shop.key.key_id,
    ]);
  });
});

describe('the count', () => {
  test('of an account whose key was never seen is compared with nothing', async () => {
    const scene = await startScene();
    expect((await scene.lock()).keysKnown).toBeUndefined();
    expect([scene.lastMessage().includes('we knew of'), scene.lastSeverity()]).toEqual([false, 'high']);
  });

  test.each([
    ['MORE', ({ noon, shop }) => noon.directory.addKey(shop.account), { keysRemoved: 2 }],
    ['FEWER', ({ noon, shop }) => noon.directory.removeKey(shop.key.key_id), { keysMissing: 1 }],
  ])('is critical when it is %s than we knew of', async (word, act, expected) => {
    const scene = await startSwept({ shop: auto });
    act(scene);
    const result = await scene.lock();
    expect([result, result.doubt]).toMatchObject([
      { outcome: 'contained', keysKnown: 1, reissue: 'auto', ...expected },
      undefined,
    ]);
    expect([scene.lastSeverity(), scene.world.notifications[0].subject]).toEqual([
      'critical',
      expect.stringContaining(word),
    ]);
  });

  test.each([
    [undefined, 1],
    [seller, 3],
  ])('is no surprise when a retry finishes what a failed try began', async (business, keys) => {
    const scene = await startSwept({ business, shop: { reissue: 'auto' } });
    const event = scene.alarm();
    scene.noon.fault = ({ name }) =>
      name === 'remove' && scene.noonCalls('remove').length > 1
        ? { status: 403, body: 'PERMISSION_DENIED' }
        : undefined;
    await scene.lock(event);
    scene.noon.fault = () => undefined;
    expect([await scene.lock(event), scene.lastSeverity()]).toMatchObject([
      { keysRemoved: keys, keysKnown: keys },
      'high',
    ]);
  });

  test('is no surprise when two incidents share the keys between them', async () => {
    const scene = await startSwept();
    await Promise.all([scene.cold('lockdown', LOCK), scene.cold('lockdown', LOCK)]);
    expect(scene.world.notifications.map(({ attributes }) => attributes.severity)).toEqual(['high', 'high']);
  });
});

describe('a retirement', () => {
  async function renewed(options) {
    const scene = await startSwept({ shop: { rotateAfterDays: 30 }, ...options });
    await scene.after(30 * DAY);
    return scene;
  }
  const isOldKeyLive = (scene) => scene.noon.directory.isLive(scene.shop.key.key_id);

  test("goes to the key's own account after the shop has moved to another", async () => {
    const scene = await renewed();
    const moved = scene.noon.directory.addAccount('moved');
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.noon.directory.addKey(moved)));
    await scene.change({ channelIdentifier: moved.channelIdentifier });
    expect([await scene.after(DAY), isOldKeyLive(scene)]).toEqual([
      ['shop adopted', 'shop retired', 'shop reminded'],
      false,
    ]);
    expect((await scene.lock()).notes).toEqual([
      expect.stringContaining('is in shop@p1234.idp.noon.partners, and was not revoked'),
    ]);
  });

  test('waits while the policy names the wrong account', async () => {
    const scene = await renewed();
    await scene.change({ channelIdentifier: scene.noon.directory.addAccount('other').channelIdentifier });
    expect(await scene.after(DAY)).toEqual(['shop held']);
    await scene.change({ channelIdentifier: scene.shop.account.channelIdentifier });
    expect([await scene.after(HOUR), isOldKeyLive(scene)]).toEqual([['shop retired'], false]);
  });

  test("that meets a CDN's 404 page is not done, and is tried again", async () => {
    const scene = await renewed();
    scene.clock.skip(DAY);
    scene.failNoon('remove', cdnPage(404), 5);
    expect(await scene.sweep()).toMatchObject([{ outcome: 'failed' }]);
    expect([isOldKeyLive(scene), await scene.after(HOUR), isOldKeyLive(scene)]).toEqual([
      true,
      ['shop retired'],
      false,
    ]);
  });

  test('that counts 0 is done only if the key is known to be of that account', async () => {
    const scene = await renewed();
    scene.noon.directory.removeKey(scene.shop.key.key_id);
    const row = await scene.row();
    await scene.world.deployed.ports.ledger.write({
      ...row,
      formerKeys: [...row.formerKeys, { id: 'of-no-known-account', removeAt: 1 }],
    });
    expect([await scene.after(DAY), await scene.after(HOUR), await scene.after(DAY)]).toEqual([
      ['shop retired', 'shop not-removed'],
      [],
      ['shop not-removed'],
    ]);
  });

  test('whose answer was lost, and whose repeat Noon refuses, is not claimed as done, and not chased', async () => {
    const scene = await renewed({ switches: { unknownKeyId: 'error' } });
    scene.failNoon('remove', 'lose-answer');
    expect([await scene.after(DAY), scene.lastMessage(), await scene.after(DAY)]).toEqual([
      ['shop tidied'],
      expect.stringContaining('is not known'),
      [],
    ]);
  });

  test('that Noon refuses is kept, and tried again daily', async () => {
    const scene = await renewed();
    scene.failNoon('remove', { status: 400, body: '{"status_id":3,"message":"Try later"}' }, 2);
    expect([await scene.after(DAY), await scene.after(DAY), await scene.after(DAY)]).toEqual([
      ['shop not-removed'],
      ['shop not-removed'],
      ['shop retired'],
    ]);
  });
});

describe('a secret that is rolled back to a revoked key', () => {
  const rollBack = (scene) => scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.shop.key));

  test.each([
    ['a sweep had seen', startSwept, [ADDRESS.shop]],
    ['no sweep had seen', startScene, [ADDRESS.shop]],
    ['we could try', startSwept, [ADDRESS.shop, ADDRESS.functions]],
  ])('which %s is critical, is not adopted, and is put right by renew', async (_name, start, allowedIps) => {
    const scene = await start({ shop: { allowedIps } });
    await scene.lock();
    const working = (await scene.reissue()).keyId;
    rollBack(scene);
    expect([ofShop(await scene.after(MINUTE)), scene.lastSeverity(), (await scene.row()).key.id]).toEqual([
      ['shop held'],
      'critical',
      working,
    ]);
    expect(scene.lastMessage()).toMatch(new RegExp(`noon-lockdown renew shop[^]*Do not delete ${working}`));
    expect(await scene.reissue(RENEW)).toMatchObject({ outcome: 'renewed', replacedKeyId: working });
    expect([
      await scene.world.logsIn(scene.world.keyInSecret(SHOP_SECRET), ADDRESS.shop),
      await scene.after(HOUR),
    ]).toEqual([true, []]);
  });

  test('that the ledger does not remember is found by a login', async () => {
    const scene = await startSwept();
    const deleted = scene.noon.directory.addKey(scene.shop.account);
    scene.noon.directory.removeKey(deleted.key_id);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(deleted));
    scene.failNoon('login', BAD_GATEWAY, 2);
    expect([await scene.after(HOUR), await scene.after(HOUR), scene.lastMessage()]).toEqual([
      [],
      ['shop held'],
      expect.stringContaining('Noon refuses'),
    ]);
  });

  test('is not suspected of a key that logs in, however old its file says that it is', async () => {
    const scene = await startSwept();
    await scene.lock();
    await scene.reissue();
    scene.aws.secrets.set(
      SHOP_SECRET,
      JSON.stringify({ ...scene.noon.directory.addKey(scene.shop.account), issued_at: '2020-01-01' }),
    );
    expect([await scene.after(HOUR), await scene.after(HOUR)]).toEqual([['shop adopted'], []]);
  });

  test('is not suspected of a read that only lags', async () => {
    const scene = await startSwept();
    await scene.lock();
    await scene.reissue();
    scene.aws.secrets.staleReads = 1;
    expect([await scene.after(0), scene.aws.secrets.staleReads]).toEqual([[], 0]);
  });
});
