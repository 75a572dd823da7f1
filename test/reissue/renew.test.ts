import { describe, expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { RENEW, SHOP_SECRET, startScene, startSwept } from '../support/scene.ts';

describe('renew', () => {
  test.each([startSwept, startScene])(
    'stores a new key now, and the old one goes after the overlap',
    async (start) => {
      const scene = await start();
      expect(await scene.reissue(RENEW)).toMatchObject({
        outcome: 'renewed',
        keyId: scene.storedKeyId(),
        replacedKeyId: scene.shop.key.key_id,
      });
      await scene.after(23 * HOUR);
      expect([scene.keyIds().length, await scene.after(HOUR), scene.keyIds()]).toEqual([
        2,
        ['shop retired'],
        [scene.storedKeyId()],
      ]);
    },
  );

  test('makes one key however often, and by whichever route, its request comes', async () => {
    const scene = await startSwept();
    const event = { ...RENEW, id: 'once' };
    await Promise.all([scene.cold('reissue', event), scene.cold('reissue', event)]);
    expect((await scene.lock(snsEvent(event))).outcome).toBe('forwarded');
    expect([(await scene.world.deliver())[0].results[0].outcome, scene.noonCalls('create').length]).toEqual([
      'duplicate',
      1,
    ]);
  });

  test.each([
    ['locked', (scene) => scene.lock()],
    ['current-key-refused', ({ noon, shop }) => noon.directory.removeKey(shop.key.key_id)],
    ['not-configured', (scene) => scene.change({ allowedIps: undefined })],
    ['access-ended', (scene) => scene.change({ revokeAfter: '2020-01-01' })],
  ])('is refused as %s', async (code, arrange) => {
    const scene = await startSwept();
    await arrange(scene);
    expect([(await scene.reissue(RENEW)).code, scene.noonCalls('create')]).toEqual([code, []]);
  });

  test('gives a key to an account that was unlocked with none, which is critical after an hour', async () => {
    const scene = await startSwept();
    await scene.lock();
    await scene.unlock();
    expect([await scene.after(10 * MINUTE), await scene.after(HOUR)]).toEqual([[], ['shop held']]);
    const result = await scene.reissue(RENEW);
    expect([result.outcome, result.replacedKeyId, scene.keyIds()]).toEqual([
      'renewed',
      undefined,
      [scene.storedKeyId()],
    ]);
  });
});

describe('after allowedIps changes', () => {
  const allowedIps = ['203.0.113.99', ADDRESS.functions];

  test.each([
    ['we made', (scene) => scene.reissue(RENEW).then(() => scene.after(DAY))],
    ['came from the portal', () => undefined],
  ])('a key that %s is renewed where the account rotates', async (_name, arrange) => {
    const scene = await startSwept({ shop: { rotateAfterDays: 90 } });
    await arrange(scene);
    await scene.change({ allowedIps });
    expect([await scene.after(HOUR), await scene.after(HOUR)]).toEqual([['shop renewed'], []]);
    expect(await scene.world.logsIn(scene.world.keyInSecret(SHOP_SECRET), '203.0.113.99')).toBe(true);
  });

  test('people are reminded daily where it does not, until they renew', async () => {
    const scene = await startSwept();
    await scene.change({ allowedIps });
    expect([await scene.after(HOUR), await scene.after(HOUR), await scene.after(DAY)]).toEqual([
      ['shop reminded'],
      [],
      ['shop reminded'],
    ]);
    expect([scene.lastMessage(), scene.noonCalls('create')]).toEqual([
      expect.stringContaining('noon-lockdown renew shop'),
      [],
    ]);
    await scene.reissue(RENEW);
    expect(await scene.after(DAY)).toEqual(['shop retired']);
  });

  test('another order of the same addresses is no change', async () => {
    const scene = await startSwept({ shop: { rotateAfterDays: 90 } });
    await scene.change({ allowedIps: scene.shop.entry.allowedIps.toReversed() });
    expect(await scene.after(HOUR)).toEqual([]);
  });
});
