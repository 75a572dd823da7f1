import { expect, test } from 'vitest';
import { addFleet } from '../../drill/businesses.ts';
import { secretReadEvent } from '../../drill/trail-events.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { startWithPager } from '../support/pager.ts';
import { LOCK, REISSUE, RENEW, SHOP_SECRET } from '../support/scene.ts';
import { THIEF, watch } from '../support/secret-reads.ts';

const CASES = {
  'a trigger has left a shop down': {
    cause: (scene) => scene.run('lockdown', scene.alarm()),
    cure: (scene) => scene.run('reissue', REISSUE),
  },
  'an account is contested': {
    async cause(scene) {
      await scene.run('lockdown', LOCK);
      scene.noon.directory.addKey(scene.shop.account);
      await scene.sweepAfter(HOUR);
    },
    cure: async (scene) => (await scene.run('lockdown', LOCK), scene.dismiss()),
  },
  "a stranger's read is heard of after a new key": {
    options: { arrange: ({ policy }) => policy.triggers.push(watch('enforce')) },
    async cause(scene) {
      const late = secretReadEvent(SHOP_SECRET, THIEF, scene.clock.now());
      await scene.run('lockdown', LOCK);
      await scene.run('reissue', REISSUE);
      await scene.run('lockdown', late);
    },
    cure: (scene) => scene.unlock(),
  },
  'ends of access are held': {
    options: { arrange: (scene) => addFleet(scene.world, scene, 6, { revokeAfter: '2027-01-20' }) },
    cause: (scene) => scene.sweepAfter(21 * DAY),
    cure: (scene) => scene.run('lockdown', { action: 'lockdown', groups: ['fleet'] }),
  },
  'Noon refuses the key in use': {
    options: { shop: { rotateAfterDays: 30 } },
    cause: (scene) => (scene.noon.directory.removeKey(scene.shop.key.key_id), scene.sweepAfter(31 * DAY)),
    cure: (scene) => scene.enroll(scene.noon.directory.addKey(scene.shop.account)),
  },
  'a key is about to end': {
    options: { shop: { expiresAfterDays: 30 } },
    async cause(scene) {
      await scene.run('reissue', RENEW);
      await scene.sweepAfter(2 * DAY);
      scene.shop.account.quota = 1;
      await scene.sweepAfter(27.5 * DAY);
    },
    cure: (scene) => ((scene.shop.account.quota = 5), scene.run('reissue', RENEW)),
  },
};

test.each(Object.keys(CASES))('doctor fails for as long as the page is open that says %s', async (name) => {
  const { options, cause, cure } = CASES[name];
  const scene = await startWithPager(options);
  const state = async () => [scene.channels.open.size > 0, (await scene.failures()).length > 0];
  expect(await state()).toEqual([false, false]);
  await cause(scene);
  expect(await state()).toEqual([true, true]);
  scene.clock.skip(MINUTE);
  await cure(scene);
  await scene.sweepAfter(HOUR);
  await scene.beatChannels();
  expect(await state()).toEqual([false, false]);
});

test("a person's lock wakes nobody, and fails nothing", async () => {
  const scene = await startWithPager();
  await scene.run('lockdown', LOCK);
  expect([scene.channels.open.size, await scene.failures()]).toEqual([0, []]);
});

test('a shop that a trigger left down fails nothing once its access has ended', async () => {
  const scene = await startWithPager({ shop: { revokeAfter: '2027-01-20' } });
  await scene.run('lockdown', scene.alarm());
  await scene.sweepAfter(21 * DAY);
  expect(await scene.failures()).toEqual([]);
});

test('a channel that is down fails it', async () => {
  const scene = await startWithPager();
  const outcomes = async () =>
    (await scene.world.invoke('channels', { action: 'diagnose' })).results.map(({ outcome }) => outcome);
  scene.channels.fault = (type) => (type === 'slack' ? { status: 404 } : undefined);
  await scene.run('lockdown', LOCK);
  expect(await outcomes()).toEqual(['failed', 'healthy']);
  scene.channels.fault = () => undefined;
  await scene.beatChannels();
  expect(await outcomes()).toEqual(['healthy', 'healthy']);
});
