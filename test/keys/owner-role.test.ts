import { describe, expect, test } from 'vitest';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { startWithPager } from '../support/pager.ts';
import { HEARTBEAT, isRoleTest } from '../support/scene.ts';

async function start(switches) {
  const scene = await startWithPager({ switches });
  return Object.assign(scene, {
    async beatAfter(milliseconds) {
      scene.clock.skip(milliseconds);
      await scene.run('lockdown', HEARTBEAT);
      await scene.beatChannels();
    },
    allKeyIds: () => [...scene.noon.directory.keys.keys()],
  });
}

describe.each([
  ['counts none', {}],
  ['is an error', { unknownKeyId: 'error' }],
  ['is refused like a lost role', { unknownKeyId: 'error', errorStatus: 403 }],
])('where the removal of an unknown key %s', (_name, switches) => {
  test('the role is proven daily and by doctor, in silence, and every real key stays', async () => {
    const scene = await start(switches);
    const [keys, told] = [scene.allKeyIds(), scene.world.notifications.length];
    for (let beats = 0; beats < 12; beats++) await scene.beatAfter(4 * HOUR);
    expect([scene.noon.calls.filter(isRoleTest).length, await scene.failures()]).toEqual([2, []]);
    expect([scene.allKeyIds(), scene.world.notifications.length]).toEqual([keys, told]);
    expect(
      scene.noonCalls('remove').filter(({ body }) => !body.key_id || keys.includes(body.key_id)),
    ).toEqual([]);
  });

  test('losing it pages within a day, until it is back', async () => {
    const scene = await start(switches);
    await scene.beatAfter(MINUTE);
    scene.owner.isOwner = false;
    await scene.beatAfter(DAY);
    const beats = () => scene.world.metrics.filter((name) => name === 'Heartbeat').length;
    const before = beats();
    await scene.beatAfter(5 * MINUTE);
    expect([scene.pager(), scene.lastMessage(), beats()]).toEqual([
      [1, 1],
      expect.stringMatching(/Project Owner[^]*may NOT remove keys/),
      before,
    ]);
    scene.owner.isOwner = true;
    await scene.beatAfter(5 * MINUTE);
    expect([scene.pager(), beats()]).toEqual([[1, 0], before + 1]);
  });

  test('doctor fails at once, and has the next heartbeat page', async () => {
    const scene = await start(switches);
    await scene.beatAfter(MINUTE);
    scene.owner.isOwner = false;
    expect(await scene.failures()).toEqual(['permission-denied']);
    await scene.beatAfter(5 * MINUTE);
    expect(scene.pager()).toEqual([1, 1]);
  });
});

test('an outage proves nothing and wakes nobody, and the next heartbeat tries again', async () => {
  const scene = await start();
  scene.failNoon('remove', BAD_GATEWAY, Infinity);
  await scene.beatAfter(MINUTE);
  expect([scene.pager(), (await scene.failures()).length]).toEqual([[0, 0], 1]);
  scene.noon.fault = () => undefined;
  scene.owner.isOwner = false;
  await scene.beatAfter(5 * MINUTE);
  expect(scene.channels.pages).toEqual([expect.stringContaining(`responder:${RESPONDER_SECRET}`)]);
});

test('a full quota that keeps the test key out is told as high, and only daily', async () => {
  const scene = await start({ unknownKeyId: 'error' });
  scene.owner.quota = 1;
  const told = scene.severities().length;
  for (let beats = 0; beats < 3; beats++) await scene.beatAfter(HOUR);
  expect([scene.severities().slice(told), scene.lastMessage()]).toEqual([
    ['high'],
    expect.stringContaining('not proven'),
  ]);
});
