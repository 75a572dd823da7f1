import { describe, expect, test } from 'vitest';
import { addFleet } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOCK, RENEW, startSwept } from '../support/scene.ts';
import { backUp, restore } from '../support/table.ts';

// Its key cannot be tried, so only the label can show that it is locked.
const shop = { allowedIps: [ADDRESS.shop], rotateAfterDays: 30 };

describe.each(['restored', 'lost'])('a table that is %s', (fate) => {
  async function start(options) {
    const scene = await startSwept({ shop, policy: { lockdown: { keepEmpty: true } }, ...options });
    const backup = fate === 'restored' ? await backUp(scene.aws) : [];
    return Object.assign(scene, { forget: () => restore(scene.aws, backup) });
  }

  test('gives no locked account a key, by the sweep or by `renew`', async () => {
    const scene = await start();
    await scene.lock();
    await scene.forget();
    expect((await scene.reissue(RENEW)).code).toBe('locked');
    await scene.forget();
    await scene.after(31 * DAY);
    await scene.after(HOUR);
    expect([scene.keyIds(), (await scene.reissue()).outcome]).toEqual([[], 'reissued']);
  });

  test('still finishes a lockdown that had failed', async () => {
    const scene = await start();
    scene.failNoon('remove', BAD_GATEWAY, Infinity);
    await scene.thrown('lockdown', LOCK);
    scene.failNoon();
    await scene.forget();
    await scene.after(5 * MINUTE);
    expect([await scene.beat(), scene.keyIds()]).toMatchObject([[{ outcome: 'contained' }], []]);
  });

  test("keeps a fleet's locks once a sweep has labelled them", async () => {
    let fleet;
    const scene = await start({ arrange: (made) => (fleet = addFleet(made.world, made, 30, shop)) });
    await scene.world.invoke('lockdown', { action: 'lockdown', groups: ['fleet'] });
    await scene.after(HOUR);
    await scene.forget();
    await scene.after(31 * DAY);
    await scene.after(HOUR);
    expect(fleet.filter(({ account }) => account.keys.size > 0)).toEqual([]);
  });

  test.each(['reissue', 'unlock'])('brings back no lock that was ended by %s', async (way) => {
    const scene = await start();
    await scene.lock();
    await scene[way]();
    if (way === 'unlock') scene.noon.directory.addKey(scene.shop.account);
    await scene.after(MINUTE);
    await scene.forget();
    await scene.after(HOUR);
    await scene.after(HOUR);
    expect([(await scene.row()).status, scene.keyIds().length]).toEqual(['active', 1]);
  });
});
