import { expect, test } from 'vitest';
import { addFleet } from '../../drill/businesses.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { startWithChannels } from '../support/channels.ts';
import { HEARTBEAT, LOCK, REISSUE } from '../support/scene.ts';

test('text from an event cannot mention, link or format, and a flood of it fits', async () => {
  const scene = await startWithChannels({ arrange: ({ world, policy }) => addFleet(world, { policy }, 120) });
  const reason = `<!channel> @here <at>Sam</at> [pay](https://evil.example) www.evil.example {{DATE(x)}} ${'&😀'.repeat(300)}`;
  await scene.run('lockdown', { ...LOCK, reason });
  await scene.run('lockdown', { action: 'lockdown', all: true, reason });
  await scene.run('lockdown', {
    action: 'lockdown',
    accounts: Array.from({ length: 90 }, (_, n) => `${n}@here`.padEnd(64, '&')),
  });
  expect(scene.channels.counts()).toEqual([3, 3, 3, 3]);
  for (const heard of Object.values(scene.channels.heard)) {
    expect(JSON.stringify(heard)).toContain('evil.example');
    expect(JSON.stringify(heard)).not.toMatch(/<!|<at|[^\d]@here|https:\/\/evil|www\.evil|\{\{DATE|\\ud83d"/);
  }
  const [{ text, entities }] = scene.channels.heard.telegram;
  expect(entities).toEqual([{ type: 'pre', offset: 0, length: text.length }]);
});

test('whenever the ledger goes down during a delivery, the page goes out', async () => {
  const scene = await startWithChannels({
    arrange: ({ policy }) => policy.notifications.channels.splice(0, 3),
  });
  for (let good = 0; good < 7; good++) {
    await scene.lock();
    const [event] = scene.bulletins();
    let calls = 0;
    await scene.cold('channels', event, {
      before: ({ port }) => (port === 'ledger' && calls++ >= good ? 'fail' : undefined),
    });
    expect(scene.channels.pages.length).toBe(good + 1);
    scene.clock.skip(5 * MINUTE);
    await scene.run('reissue', REISSUE);
  }
});

test('after a crash at any call, every channel hears it, and none is left paging', async () => {
  const scene = await startWithChannels({
    arrange: ({ policy }) => policy.notifications.channels.splice(1, 2),
  });
  for (let index = 0, hasCrashed = true; hasCrashed; index++) {
    scene.clock.skip(MINUTE);
    await scene.lock();
    const [event] = scene.bulletins();
    const before = scene.channels.titles().length;
    const hooks = { before: (call) => (call.index === index ? 'crash-after' : undefined) };
    hasCrashed = await new Promise((end) =>
      scene.cold('channels', event, { ...hooks, onCrash: () => end(true) }).then(() => end(false)),
    );
    await scene.cold('channels', event);
    scene.clock.skip(5 * MINUTE);
    await scene.run('channels', HEARTBEAT);
    expect([scene.channels.titles().length > before, scene.channels.open.size]).toEqual([true, 1]);
    await scene.run('reissue', REISSUE);
    expect(scene.channels.open.size).toBe(0);
  }
  expect(scene.channels.pages.length).toBeGreaterThan(10);
});

test('PagerDuty gets one alert for a fleet, which ends when the last account is back', async () => {
  const { channels, ...scene } = await startWithChannels({
    arrange: ({ world, policy }) => addFleet(world, { policy }, 70),
  });
  const names = Object.keys(scene.policy.accounts).sort();
  await scene.run('lockdown', { action: 'lockdown', all: true });
  await scene.run('reissue', { action: 'reissue', accounts: names.slice(0, 65) });
  expect([channels.pages.length, channels.open.size]).toEqual([1, 1]);
  await scene.run('reissue', { action: 'reissue', accounts: names.slice(65) });
  expect([channels.pages.length, channels.open.size]).toEqual([1, 0]);
});
