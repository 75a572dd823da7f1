import { describe, expect, test } from 'vitest';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { addFleet } from '../../drill/businesses.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { startWithPager } from '../support/pager.ts';
import { LOCK, REISSUE, RENEW } from '../support/scene.ts';

describe('forty alarms at once', () => {
  async function storm() {
    const scene = await startWithPager({
      arrange({ world, policy }) {
        addFleet(world, { policy }, 41);
        policy.triggers = Object.keys(policy.accounts).map((name) => ({
          alarm: name,
          accounts: [name],
          mode: 'enforce',
        }));
      },
    });
    const names = Object.keys(scene.policy.accounts).filter((name) => name.startsWith('shop-'));
    const fire = (name) => scene.cold('lockdown', alarmEvent('sns', name, scene.clock.now()));
    await Promise.all(names.slice(0, 40).map(fire));
    return Object.assign(scene, { names, fire });
  }

  test('are one page, which ends with the last of them, and a later alarm has its own', async () => {
    const scene = await storm();
    await Promise.all(scene.bulletins().map((event) => scene.cold('channels', event)));
    expect([scene.pager(), scene.channels.titles().length]).toEqual([[1, 1], 40]);
    await scene.run('reissue', { action: 'reissue', accounts: scene.names.slice(0, 39) });
    expect(scene.pager()).toEqual([1, 1]);
    scene.clock.skip(10 * MINUTE);
    await scene.fire(scene.names[40]);
    await scene.run('reissue', { action: 'reissue', accounts: [scene.names[39]] });
    expect(scene.pager()).toEqual([2, 1]);
  });

  test('are one page with the ledger down too', async () => {
    const scene = await storm();
    scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
    await scene.world.deliver();
    expect(scene.pager()).toEqual([1, 1]);
  });

  test('do not hide an intruder in one more', async () => {
    const scene = await storm();
    const { directory } = scene.noon;
    directory.addKey(directory.find('channel', scene.policy.accounts[scene.names[40]].channelIdentifier));
    await scene.fire(scene.names[40]);
    await scene.world.deliver();
    expect(scene.channels.pages).toEqual([
      expect.stringContaining('is locked'),
      expect.stringContaining('MORE'),
    ]);
  });
});

describe('a key that cannot be renewed', () => {
  const quota = ({ shop }) => (shop.account.quota = 1);
  const outage = (scene) => scene.failNoon('create', { status: 307, body: '' }, Infinity);
  const noAddresses = (scene) => scene.change({ allowedIps: undefined, expiresAfterDays: undefined });

  test.each([
    ['a full quota', quota],
    ['an error that looks as if it would pass', outage],
    ['a policy that allows no new key', noAddresses],
  ])(
    'for %s grows louder, pages once a day before it ends, and the page ends with a new key',
    async (_name, spoil) => {
      const scene = await startWithPager({ shop: { expiresAfterDays: 30 } });
      await scene.run('lockdown', LOCK);
      await scene.run('reissue', REISSUE);
      const { expiresAt } = scene.noon.directory.keys.get(scene.storedKeyId());
      await spoil(scene);
      await scene.sweepAfter(22 * DAY);
      const [mails, chat] = [scene.world.notifications.length, scene.channels.titles().length];
      while (scene.channels.pages.length === 0 && scene.clock.now() < expiresAt)
        await scene.sweepAfter(3 * HOUR);
      expect(expiresAt - scene.clock.now()).toBeGreaterThan(20 * HOUR);
      expect(expiresAt - scene.clock.now()).toBeLessThanOrEqual(DAY);
      expect(scene.channels.pages).toEqual([expect.stringContaining('key ENDS 2027-01-31')]);
      expect(scene.channels.titles().length - chat).toBeGreaterThan(1);
      for (let sweeps = 0; sweeps < 6; sweeps++) await scene.sweepAfter(3 * HOUR);
      expect(scene.pager()).toEqual([1, 1]);
      expect(scene.world.notifications.length - mails).toBeLessThanOrEqual(13);

      scene.shop.account.quota = 5;
      scene.setNoon(true);
      await scene.change({ allowedIps: ['203.0.113.10'], expiresAfterDays: 30 });
      await scene.run('reissue', RENEW);
      expect(scene.pager()).toEqual([1, 0]);
    },
  );
});

test('a message leads with the one thing to do, and every command has its stage and region', async () => {
  const scene = await startWithPager({ arrange: ({ world, policy }) => addFleet(world, { policy }, 150) });
  await scene.run('lockdown', scene.alarm());
  expect(scene.lastMessage()).toMatch(
    /^shop is locked.*\n\nWhat to do: .*reissue shop --stage prod --region eu-west-1`\.\n\nWhatever logs in/,
  );
  expect(scene.channels.heard.slack[0].blocks[1].text.text).toMatch(/^What to do: .*reissue shop/);
  scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
  await scene.run('lockdown', { action: 'lockdown', all: true });
  expect(scene.world.notifications.at(-1).subject).toContain('Lockdown, ledger DOWN: 152 contained');
  const said = JSON.stringify([
    scene.world.notifications.map(({ message }) => message),
    scene.channels.heard,
  ]);
  const commands = said.match(/noon-lockdown [a-z]+[^`.\\]*/g);
  expect(new Set(commands.map((command) => command.split(' ')[1]))).toEqual(
    new Set(['reissue', 'unlock', 'enroll', 'status', 'history']),
  );
  expect(commands.filter((command) => !command.includes('--stage prod --region eu-west-1'))).toEqual([]);
});
