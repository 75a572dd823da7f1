import { describe, expect, onTestFinished, test } from 'vitest';
import { alarmEvent, snsEvent } from '../../drill/alarm-events.ts';
import { addFleet } from '../../drill/businesses.ts';
import { cdnPage } from '../../drill/noon/simulator.ts';
import { HOUR, MINUTE } from '../../lib/core/time.ts';
import { startChannels } from '../support/channels.ts';
import { HEARTBEAT, LOCK, REISSUE, RENEW, startSwept } from '../support/scene.ts';

async function start({ pagerSeverity, arrange, ...options } = {}) {
  const channels = await startChannels();
  onTestFinished(() => (channels.close(), expect(channels.malformed).toEqual([])));
  const scene = await startSwept({
    ...options,
    arrange(scene) {
      scene.policy.notifications = { channels: channels.install(scene.aws, pagerSeverity) };
      arrange?.(scene);
    },
  });
  const { world } = scene;
  await world.deliver();
  return Object.assign(scene, {
    channels,
    /** Invokes a function, and delivers all that follows. */
    async run(name, event) {
      scene.clock.skip(MINUTE);
      await world.invoke(name, event).catch(() => 'for Lambda to retry');
      await world.deliver();
    },
    bulletins: () => world.undelivered.splice(0).flatMap(({ to, event }) => (to === 'channels' ? event : [])),
    downMails: () => world.notifications.filter(({ attributes }) => attributes.action === '["notify"]'),
  });
}

const noonIsDown = (scene, isDown = true) =>
  (scene.noon.fault = ({ name }) => (isDown && name === 'remove' ? cdnPage(403) : undefined));

test('each channel hears a lockdown and its end, and e-mail stays text', async () => {
  const { channels, ...scene } = await start();
  await scene.run('lockdown', LOCK);
  expect(scene.lastMessage()).toMatch(/^shop is locked/);
  for (const heard of Object.values(channels.heard))
    expect(JSON.stringify(heard)).toMatch(/shop is locked.*noon-lockdown reissue shop --stage prod/);
  expect(channels.open.size).toBe(1);
  await scene.run('reissue', REISSUE);
  expect(channels.titles()).toEqual(['shop is locked, 1 key revoked', 'shop is unlocked with a new key']);
  expect([channels.counts(), channels.open.size]).toEqual([[2, 2, 2, 2], 0]);
});

test('routine news and a dry run reach only a channel that asks for info', async () => {
  const scene = await start({
    arrange: ({ policy }) => (policy.notifications.channels[0].minSeverity = 'info'),
  });
  const before = scene.channels.titles().length;
  await scene.run('reissue', RENEW);
  await scene.run('lockdown', snsEvent(JSON.stringify({ ...LOCK, dryRun: true }), 'dry'));
  expect(scene.channels.counts()).toEqual([before + 2, 0, 0, 0]);
});

test('without channels, nothing more is published', async () => {
  const scene = await startSwept();
  await scene.lock();
  expect(scene.world.undelivered).toEqual([]);
});

test('text from an event cannot mention, link or format, and a flood of it fits', async () => {
  const scene = await start({ arrange: ({ world, policy }) => addFleet(world, { policy }, 120) });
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

describe('a channel that is down', () => {
  test.each([
    ['a 503', { status: 503 }],
    ['a reset', 'reset'],
    ['a revoked webhook', { status: 404, body: 'no_service' }],
    ['a right taken away', { status: 400, body: 'Bad Request: not enough rights to send text messages' }],
    ['a long Retry-After', { status: 429, headers: { 'retry-after': '600' } }],
  ])('with %s is told once by e-mail, and later hears it all in order, once', async (_name, fault) => {
    const { channels, ...scene } = await start();
    channels.fault = (type) => (['slack', 'pagerDuty'].includes(type) ? fault : undefined);
    await scene.run('lockdown', LOCK);
    await scene.run('reissue', REISSUE);
    await scene.run('channels', HEARTBEAT);
    expect(channels.counts()).toEqual([0, 2, 2, 0]);
    expect(
      scene
        .downMails()
        .map(({ message }) => /slack|pagerDuty/.exec(message)[0])
        .sort(),
    ).toEqual(['pagerDuty', 'slack']);
    channels.fault = () => undefined;
    scene.clock.skip(5 * HOUR);
    await scene.run('channels', HEARTBEAT);
    await scene.run('channels', HEARTBEAT);
    expect([channels.counts(), channels.pages.length, channels.open.size]).toEqual([[2, 2, 2, 2], 1, 0]);
    expect(channels.titles()[0]).toContain('is locked');
  });

  test('for a moment is tried again at once, with no e-mail', async () => {
    const { channels, ...scene } = await start();
    let faults = 2;
    channels.fault = (type) =>
      type === 'slack' && faults-- > 0 ? { status: 429, headers: { 'retry-after': '7' } } : undefined;
    const startedAt = scene.clock.now() + MINUTE;
    await scene.run('lockdown', LOCK);
    expect([channels.counts(), scene.downMails()]).toEqual([[1, 1, 1, 1], []]);
    expect(scene.clock.now() - startedAt).toBeGreaterThanOrEqual(14_000);
  });

  test('and silent holds up no other', async () => {
    const { channels, ...scene } = await start();
    channels.fault = (type) =>
      type === 'slack'
        ? expect
            .poll(() => channels.counts(), { timeout: 5000 })
            .toEqual([0, 1, 1, 1])
            .then(() => undefined)
        : undefined;
    await scene.run('lockdown', LOCK);
    expect([channels.counts(), scene.downMails()]).toEqual([[1, 1, 1, 1], []]);
  });

  test('for a day is not sent stale news', async () => {
    const { channels, ...scene } = await start();
    channels.fault = (type) => (type === 'slack' ? { status: 500 } : undefined);
    await scene.run('lockdown', LOCK);
    channels.fault = () => undefined;
    scene.clock.skip(25 * HOUR);
    await scene.run('channels', HEARTBEAT);
    expect(channels.titles()).toEqual([]);
  });
});

test('a message that a service refuses is told, and does not block the next', async () => {
  const { channels, ...scene } = await start();
  channels.fault = (type) => (type === 'slack' ? { status: 400, body: 'invalid_blocks' } : undefined);
  await scene.run('lockdown', LOCK);
  channels.fault = () => undefined;
  await scene.run('reissue', REISSUE);
  expect(scene.downMails()).toMatchObject([{ message: expect.stringContaining('invalid_blocks') }]);
  expect(channels.titles()).toEqual(['shop is unlocked with a new key']);
});

test.each([
  ['is echoed in a 404', ({ baseUrl }) => `${baseUrl}/hook/wrongsecrettoken`, 'answered 404'],
  ['is plain http', () => 'http://hooks.invalid/wrongsecrettoken', 'https address'],
  ['is no address', () => 'wrongsecrettoken', 'https address'],
  ['has a password', ({ baseUrl }) => baseUrl.replace('//', '//a:wrongsecrettoken@'), 'Could not reach'],
  ['has two values', () => '{"a":"wrongsecrettoken","b":"c"}', 'exactly one value'],
])('a secret that %s is named as the cause, and never shown', async (_name, valueFor, cause) => {
  const { channels, ...scene } = await start();
  scene.aws.secrets.set('noon/slack', valueFor(channels));
  await scene.run('lockdown', LOCK);
  const report = await scene.world.invoke('channels', { action: 'diagnose', probe: true });
  expect(scene.downMails()[0].message).toContain(cause);
  const shown = JSON.stringify([
    report,
    scene.world.logs,
    scene.aws.sns.published,
    await scene.history('(none)'),
  ]);
  for (const token of ['wrongsecrettoken', ...channels.tokens]) expect(shown).not.toContain(token);
});

test('a redirect is not followed', async () => {
  const { channels, ...scene } = await start();
  channels.fault = (type) =>
    type === 'slack' ? { status: 307, headers: { location: '/elsewhere' } } : undefined;
  await scene.run('lockdown', LOCK);
  expect(scene.downMails()[0].message).toContain('answered 307');
});

test('a delivery that comes twice, even at once, is heard once', async () => {
  const scene = await start();
  await scene.lock();
  const [event] = scene.bulletins();
  await Promise.all([1, 2, 3].map(() => scene.cold('channels', event)));
  await scene.cold('channels', event);
  expect(scene.channels.counts()).toEqual([1, 1, 1, 1]);
});

test('with the ledger down, or the notifications topic, people are still woken', async () => {
  const scene = await start();
  scene.fault = ({ port, name }) => (port === 'ledger' || name === 'topics.notify' ? 'fail' : undefined);
  await scene.world.invoke('lockdown', LOCK).catch(() => 'for Lambda to retry');
  await scene.world.deliver();
  expect(scene.channels.counts()).toEqual([1, 1, 1, 1]);
});

test('whenever the ledger goes down during a delivery, the page goes out', async () => {
  const scene = await start({ arrange: ({ policy }) => policy.notifications.channels.splice(0, 3) });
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

test('a lockdown that the ledger missed is not taken to be over', async () => {
  const scene = await start();
  scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
  await scene.world.invoke('lockdown', LOCK).catch(() => 'for Lambda to retry');
  scene.fault = () => undefined;
  await scene.run('channels', HEARTBEAT);
  expect([(await scene.row()).status, scene.channels.open.size]).toEqual(['active', 1]);
});

test('after a crash at any call, every channel hears it, and none is left paging', async () => {
  const scene = await start({ arrange: ({ policy }) => policy.notifications.channels.splice(1, 2) });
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

describe('PagerDuty', () => {
  test('gets one alert for a fleet, which ends when the last account is back', async () => {
    const { channels, ...scene } = await start({
      arrange: ({ world, policy }) => addFleet(world, { policy }, 70),
    });
    const names = Object.keys(scene.policy.accounts).sort();
    await scene.run('lockdown', { action: 'lockdown', all: true });
    await scene.run('reissue', { action: 'reissue', accounts: names.slice(0, 65) });
    expect([channels.pages.length, channels.open.size]).toEqual([1, 1]);
    await scene.run('reissue', { action: 'reissue', accounts: names.slice(65) });
    expect([channels.pages.length, channels.open.size]).toEqual([1, 0]);
  });

  test('pages again when an incident turns worse, and resolves both', async () => {
    const { channels, ...scene } = await start({ shop: { reissue: 'auto' } });
    scene.failNoon('create', cdnPage(403), Infinity);
    await scene.run('lockdown', LOCK);
    expect(channels.pages).toEqual([expect.stringContaining('is locked'), 'Re-issue FAILED for shop']);
    await scene.unlock();
    await scene.world.deliver();
    expect(channels.open.size).toBe(0);
  });

  test('does not page again when it turns better, and stays open until the account is back', async () => {
    const { channels, ...scene } = await start({
      pagerSeverity: 'critical',
      arrange: ({ policy }) => (policy.notifications.channels[0].minSeverity = 'critical'),
    });
    noonIsDown(scene);
    await scene.run('lockdown', LOCK);
    noonIsDown(scene, false);
    scene.clock.skip(10 * MINUTE);
    await scene.run('lockdown', HEARTBEAT);
    expect([channels.pages, channels.open.size]).toEqual([['Lockdown FAILED for shop'], 1]);
    expect(channels.titles()).toEqual(['Lockdown FAILED for shop', expect.stringContaining('is locked')]);
    await scene.run('reissue', REISSUE);
    await scene.run('lockdown', LOCK);
    expect([channels.pages.length, channels.open.size]).toEqual([1, 0]);
  });

  test('pages again when a lockdown that had failed is followed by a re-issue that fails', async () => {
    const { channels, ...scene } = await start({ shop: { reissue: 'auto' }, pagerSeverity: 'critical' });
    noonIsDown(scene);
    await scene.run('lockdown', LOCK);
    scene.failNoon('create', cdnPage(403), Infinity);
    scene.clock.skip(10 * MINUTE);
    await scene.run('lockdown', HEARTBEAT);
    expect(channels.pages).toEqual(['Lockdown FAILED for shop', 'Re-issue FAILED for shop']);
  });

  test('is resolved after a re-issue that worked for only some at first', async () => {
    const { channels, ...scene } = await start({
      arrange: ({ world, policy }) => addFleet(world, { policy }, 5, { reissue: 'auto' }),
    });
    let creates = 0;
    scene.noon.fault = ({ name }) => (name === 'create' && creates++ >= 2 ? cdnPage(403) : undefined);
    await scene.run('lockdown', { action: 'lockdown', groups: ['fleet'] });
    expect(channels.open.size).toBe(2);
    scene.noon.fault = () => undefined;
    await scene.run('reissue', { action: 'reissue', groups: ['fleet'] });
    expect(channels.open.size).toBe(0);
  });

  test('follows its account through a swap of names, and is resolved when that one is back', async () => {
    const { channels, ...scene } = await start();
    await scene.run('sweep', {});
    await scene.run('lockdown', LOCK);
    scene.policy.accounts = { outlet: scene.shop.entry, shop: scene.outlet.entry };
    await scene.redeploy();
    await scene.run('lockdown', LOCK);
    await scene.run('reissue', REISSUE);
    expect([channels.pages.length, channels.open.size]).toEqual([2, 1]);
    await scene.run('reissue', { action: 'reissue', accounts: ['outlet'] });
    expect(channels.open.size).toBe(0);
  });

  test("pages for a failed restart, until a later key's rollout completes", async () => {
    const { channels, ...scene } = await start({ shop: { restart: [{ ecsService: 'prod/web' }] } });
    const web = scene.aws.ecs.add('prod/web');
    for (const [fate, open] of [
      ['fails', 1],
      ['completes', 0],
    ]) {
      web.fate = fate;
      await scene.run('reissue', RENEW);
      scene.clock.skip(5 * MINUTE);
      await scene.run('restart', HEARTBEAT);
      expect([channels.pages, channels.open.size]).toEqual([['Restart FAILED for shop'], open]);
    }
  });

  test('is not left open when the end overtakes the start', async () => {
    const { channels, ...scene } = await start();
    await scene.lock();
    await scene.reissue();
    for (const event of scene.bulletins().reverse()) await scene.cold('channels', event);
    expect([channels.pages.length, channels.open.size]).toEqual([1, 0]);
    expect(channels.titles()).toEqual([
      expect.stringMatching(/^shop is locked/),
      expect.stringMatching(/^Over: shop/),
    ]);
  });

  test('is paged once for a fault that every sweep meets', async () => {
    const scene = await start();
    const { channels } = scene;
    for (let sweeps = 0; sweeps < 3; sweeps++) {
      scene.fault = ({ name }) => (name === 'ledger.readMany' ? 'fail' : undefined);
      await scene.run('sweep', {});
    }
    expect([channels.titles().length, channels.pages]).toEqual([3, ['Sweep FAILED']]);
  });

  test("hears the stack's own alarms, and their end", async () => {
    const { channels, ...scene } = await start({ pagerSeverity: 'critical' });
    const alarm = (state) => alarmEvent('sns', 'noon-lockdown-prod-no-heartbeat', scene.clock.now(), state);
    await scene.run('channels', alarm('OK'));
    expect(channels.counts()).toEqual([0, 0, 0, 0]);
    await scene.run('channels', alarm('ALARM'));
    await scene.run('channels', HEARTBEAT);
    expect([channels.counts(), channels.open.size]).toEqual([[1, 1, 1, 1], 1]);
    await scene.run('channels', alarm('OK'));
    expect([channels.titles()[1], channels.open.size]).toEqual([expect.stringContaining('green again'), 0]);
  });
});
