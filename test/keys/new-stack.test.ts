// A rate rule fires as soon as it is made, which is before setup has stored a key.
import { expect, test } from 'vitest';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { HEARTBEAT, LOCK, startScene } from '../support/scene.ts';

const withoutSecrets = ({ policy, shop, outlet }) => {
  policy.responder.secret = 'new/responder';
  for (const { entry } of [shop, outlet]) entry.secret = `new/${entry.secret}`;
};

const schedules = async (scene) => (await scene.sweep(), scene.result('lockdown', HEARTBEAT));

test('a new stack says nothing of its missing key for an hour, and then pages', async () => {
  const scene = await startScene({ arrange: withoutSecrets });
  for (const minutes of [0, 59]) {
    scene.clock.skip(minutes * MINUTE);
    // doctor reads this.
    expect(await schedules(scene)).toMatchObject({ outcome: 'failed', code: 'secret-missing' });
  }
  expect([scene.world.notifications, scene.world.metrics.includes('Heartbeat')]).toEqual([[], false]);
  scene.clock.skip(MINUTE);
  await scene.result('lockdown', HEARTBEAT);
  expect([scene.lastSeverity(), scene.lastMessage()]).toEqual([
    'critical',
    expect.stringContaining('enroll'),
  ]);
});

test('a lockdown in that hour fails aloud', async () => {
  const scene = await startScene({ arrange: withoutSecrets });
  await schedules(scene);
  await scene.world.invoke('lockdown', LOCK).catch(() => 'thrown');
  expect(scene.lastSeverity()).toBe('critical');
});

test.each([
  [
    'that has been at work, and is given a mistyped secret',
    async (scene) => {
      await scene.lock();
      scene.policy.responder.secret = 'mistyped';
      await scene.redeploy();
    },
  ],
  [
    'whose responder has worked, and whose secret is deleted',
    async (scene) => {
      await scene.result('lockdown', HEARTBEAT);
      scene.aws.secrets.delete(RESPONDER_SECRET);
    },
  ],
])('a stack %s pages at once', async (_name, arrange) => {
  const scene = await startScene();
  await arrange(scene);
  await scene.cold('lockdown', HEARTBEAT, {});
  expect([scene.lastSeverity(), scene.world.notifications.at(-1).subject]).toEqual([
    'critical',
    expect.stringContaining('Heartbeat FAILED'),
  ]);
});
