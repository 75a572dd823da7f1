// A key from the portal, under a policy that asks for an IP lock or an expiry.
import { expect, test } from 'vitest';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { SHOP_SECRET, startSwept } from '../support/scene.ts';

test.each([{ rotateAfterDays: 90 }, { expiresAfterDays: 45 }])(
  "with %j it is replaced after a week's notice, with the usual overlap",
  async (shop) => {
    const scene = await startSwept({ shop, hasPortalKey: true });
    const logsIn = (key) => scene.world.logsIn(key, ADDRESS.intruder);
    expect([scene.lastSeverity(), scene.lastMessage()]).toEqual([
      'high',
      expect.stringContaining('renew shop'),
    ]);
    expect([
      await scene.after(7 * DAY - HOUR),
      await scene.after(HOUR),
      await logsIn(scene.shop.key),
    ]).toEqual([[], ['shop renewed'], true]);
    expect([await scene.after(DAY), await scene.after(14 * DAY)]).toEqual([['shop retired'], []]);
    expect([await logsIn(scene.shop.key), await logsIn(scene.world.keyInSecret(SHOP_SECRET))]).toEqual([
      false,
      false,
    ]);
  },
);

test('with neither, the application may not take up a new key, so it stays', async () => {
  const scene = await startSwept();
  expect([await scene.after(400 * DAY), scene.keyCalls(), scene.world.notifications]).toEqual([[], [], []]);
});

test('the next such key gets a notice of its own', async () => {
  const scene = await startSwept({ shop: { rotateAfterDays: 90 }, hasPortalKey: true });
  await scene.after(6 * DAY);
  await scene.enroll(scene.noon.directory.addKey(scene.shop.account));
  expect([await scene.after(HOUR), await scene.after(6 * DAY), await scene.after(DAY)]).toEqual([
    ['shop reminded'],
    [],
    ['shop renewed'],
  ]);
});
