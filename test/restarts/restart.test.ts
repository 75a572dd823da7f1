import { expect, test } from 'vitest';
import { addFleet } from '../../drill/businesses.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOOK_AT_ALL, startWithService, WEB } from '../support/restarts.ts';
import { RENEW, SHOP_SECRET } from '../support/scene.ts';

test('a re-issue brings an application that reads its key only at start back up', async () => {
  const scene = await startWithService({ shop: { restart: WEB, reissue: 'auto' } });
  await scene.lock();
  expect([scene.isUp(), scene.forced()]).toEqual([false, 0]);
  await scene.world.deliver();
  expect(scene.lastMessage()).toContain('restarted next: prod/web');
  expect([await scene.tick(MINUTE), await scene.tick(), await scene.tick()]).toEqual([[], ['restarted'], []]);
  expect([scene.isUp(), scene.forced()]).toEqual([true, 1]);
});

test('a renewed key is retired after its overlap and the rollout', async () => {
  const scene = await startWithService();
  await scene.renew();
  await scene.tick();
  expect([await scene.after(HOUR), await scene.after(DAY)]).toEqual([[], ['shop retired']]);
  expect([scene.hasFirstKey(), scene.isUp()]).toEqual([false, true]);
});

test.each([
  ['fails', 'rollout-failed'],
  ['rolled-back', 'rollout-failed'],
  ['hangs', 'rollout-stuck'],
])(
  'a rollout that %s is told daily, and the old key stays until a later one completes',
  async (fate, code) => {
    const scene = await startWithService();
    scene.web.fate = fate;
    await scene.renew();
    expect([...(await scene.tick()), ...(await scene.tick(HOUR)), ...(await scene.tick())]).toEqual([code]);
    expect([scene.lastSeverity(), scene.lastMessage()]).toEqual([
      'high',
      expect.stringContaining('--cluster prod --service web --force-new-deployment --region eu-west-1'),
    ]);
    expect([await scene.after(2 * DAY), await scene.after(HOUR)]).toEqual([['shop reminded'], []]);
    expect([await scene.tick(), await scene.tick()]).toEqual([[code], []]);
    await scene.world.invoke('restart', LOOK_AT_ALL);
    expect([scene.hasFirstKey(), scene.isUp(), scene.forced()]).toEqual([true, true, 1]);
    expect((await scene.result('restart', { action: 'diagnose' })).code).toBe(code);

    scene.web.fate = 'completes';
    scene.web.deploy();
    expect([await scene.tick(), await scene.after(HOUR)]).toEqual([['restarted'], ['shop retired']]);
    expect(scene.isUp()).toBe(true);
  },
);

test('the old key waits for every service', async () => {
  const scene = await startWithService({ shop: { restart: [...WEB, { ecsService: 'prod/worker' }] } });
  scene.aws.ecs.add('prod/worker').fate = 'hangs';
  await scene.renew();
  await scene.tick();
  expect([await scene.after(2 * DAY), scene.lastMessage()]).toEqual([
    ['shop reminded'],
    expect.stringContaining('since prod/worker has'),
  ]);
});

test('a rollout counts only for the keys that were current when it began', async () => {
  const scene = await startWithService();
  await scene.renew();
  await scene.result('reissue', RENEW);
  scene.world.undelivered.length = 0;
  await scene.tick();
  await scene.after(2 * DAY);
  expect(scene.isUp()).toBe(true);
  // The second key's follow-up was lost.
  await scene.world.invoke('restart', LOOK_AT_ALL);
  await scene.tick();
  expect([await scene.after(HOUR), scene.isUp(), scene.forced()]).toEqual([
    ['shop retired', 'shop retired'],
    true,
    2,
  ]);
});

test('a service that many accounts share restarts once for a batch, and not for a repeat', async () => {
  const scene = await startWithService({
    arrange({ world, policy }) {
      addFleet(world, { policy }, 30);
      for (const account of Object.values(policy.accounts)) account.restart = WEB;
    },
  });
  await scene.world.invoke('reissue', { action: 'renew', all: true });
  const [{ event }, ...more] = scene.world.undelivered.splice(0);
  await Promise.all([1, 2, 3].map(() => scene.cold('restart', event)));
  scene.clock.skip(HOUR);
  await scene.cold('restart', event);
  await scene.cold('restart', LOOK_AT_ALL);
  expect([more, scene.forced()]).toEqual([[], 1]);
});

test('listing a service restarts nothing, unless an old key is waiting to go', async () => {
  const scene = await startWithService({ shop: {} });
  await scene.lock();
  await scene.reissue();
  await scene.change({ restart: WEB });
  await scene.world.invoke('restart', LOOK_AT_ALL);
  expect(scene.forced()).toBe(0);
  await scene.change({ restart: undefined });
  await scene.renew();
  await scene.change({ restart: WEB });
  await scene.world.invoke('restart', LOOK_AT_ALL);
  expect(scene.forced()).toBe(1);
});

test('an account that is locked again before its restart is not restarted onto a dead key', async () => {
  const scene = await startWithService();
  await scene.result('reissue', RENEW);
  await scene.lock();
  await scene.world.deliver();
  expect(scene.forced()).toBe(0);
});

test.each([
  [
    'is missing',
    (scene) => scene.change({ restart: [{ ecsService: 'prod/wbe' }] }),
    'no active service prod/wbe',
  ],
  ['belongs to CodeDeploy', ({ web }) => (web.controller = 'CODE_DEPLOY'), 'CODE_DEPLOY'],
  [
    'is denied',
    ({ aws }) => (aws.fault = ({ service }) => (service === 'ecs' ? 'denied' : undefined)),
    'IAM',
  ],
])(
  'a service that %s is told once a day, fails doctor, and keeps the old key',
  async (_name, spoil, cause) => {
    const scene = await startWithService();
    await spoil(scene);
    await scene.renew();
    await scene.tick();
    await scene.tick();
    const told = scene.world.notifications.filter(({ subject }) =>
      subject.includes('Restart FAILED for shop'),
    );
    expect(told).toMatchObject([{ message: expect.stringContaining(cause) }]);
    expect((await scene.result('restart', { action: 'diagnose' })).outcome).toBe('failed');
    await scene.after(2 * DAY);
    expect(scene.hasFirstKey()).toBe(true);
  },
);

test('a key put in by hand is not taken to be rolled out', async () => {
  const scene = await startWithService();
  await scene.renew();
  await scene.tick();
  scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.shop.account)));
  expect(await scene.after(2 * DAY)).toEqual(['shop adopted', 'shop reminded']);
});

test('without restart, the message says by when the application must read the key', async () => {
  const scene = await startWithService({ shop: {} });
  const { replacedKeyGoesAt } = await scene.result('reissue', RENEW);
  expect(scene.lastMessage()).toContain(`must read the new key by ${replacedKeyGoesAt}`);
  await scene.lock();
  await scene.reissue();
  expect([scene.lastMessage(), scene.followUps()]).toEqual([
    expect.stringContaining('must read it now'),
    ['webhooks'],
  ]);
});
