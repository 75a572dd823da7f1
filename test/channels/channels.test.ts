import { describe, expect, test } from 'vitest';
import { alarmEvent, snsEvent } from '../../drill/alarm-events.ts';
import { addFleet } from '../../drill/businesses.ts';
import { cdnPage } from '../../drill/noon/simulator.ts';
import { HOUR, MINUTE } from '../../lib/util/time.ts';
import { startWithChannels } from '../support/channels.ts';
import { HEARTBEAT, LOCK, REISSUE, RENEW, startSwept } from '../support/scene.ts';

const noonIsDown = (scene, isDown = true) =>
  (scene.noon.fault = ({ name }) => (isDown && name === 'remove' ? cdnPage(403) : undefined));

test('each channel hears a lockdown and its end, and e-mail stays text', async () => {
  const { channels, ...scene } = await startWithChannels();
  await scene.run('lockdown', LOCK);
  expect(scene.lastMessage()).toMatch(/^shop is locked/);
  for (const heard of Object.values(channels.heard))
    expect(JSON.stringify(heard)).toMatch(/shop is locked.*noon-lockdown reissue shop --stage prod/);
  expect(channels.open.size).toBe(1);
  await scene.run('reissue', REISSUE);
  expect(channels.titles()).toEqual(['shop is locked, 1 key revoked', 'shop is unlocked with a new key']);
  expect([channels.counts(), channels.open.size]).toEqual([[2, 2, 2, 2], 0]);
});

test("a shop's label reaches each channel, and cannot mention anyone", async () => {
  const { channels, ...scene } = await startWithChannels({ shop: { label: 'متجر <!here>' } });
  await scene.run('lockdown', LOCK);
  for (const heard of Object.values(channels.heard))
    expect(JSON.stringify(heard)).toContain('revoked (\u2068متجر ‹!here›\u2069)');
});

test('routine news and a dry run reach only a channel that asks for info', async () => {
  const scene = await startWithChannels({
    arrange: ({ policy }) => (policy.notifications.channels[0].minSeverity = 'info'),
  });
  const before = scene.channels.titles().length;
  await scene.run('reissue', RENEW);
  await scene.run('lockdown', snsEvent(JSON.stringify({ ...LOCK, dryRun: true }), 'dry'));
  expect(scene.channels.counts()).toEqual([before + 2, 0, 0, 0]);
});

test('without channels, no bulletin is published', async () => {
  const scene = await startSwept();
  await scene.lock();
  expect(scene.followUps()).toEqual(['webhooks']);
});

describe('a channel that is down', () => {
  test.each([
    ['a 503', { status: 503 }],
    ['a reset', 'reset'],
    ['a revoked webhook', { status: 404, body: 'no_service' }],
    ['a right taken away', { status: 400, body: 'Bad Request: not enough rights to send text messages' }],
    ['a long Retry-After', { status: 429, headers: { 'retry-after': '600' } }],
  ])(
    'with %s is told once by e-mail, a pager in chat too, and later hears it all in order, once',
    async (_name, fault) => {
      const { channels, ...scene } = await startWithChannels();
      channels.fault = (type) => (['slack', 'pagerDuty'].includes(type) ? fault : undefined);
      await scene.run('lockdown', LOCK);
      await scene.run('reissue', REISSUE);
      await scene.run('channels', HEARTBEAT);
      expect(channels.counts()).toEqual([0, 3, 3, 0]);
      expect(channels.heard.telegram[1].text).toMatch(/^The pager is DOWN/);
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
      expect([channels.counts(), channels.pages.length, channels.open.size]).toEqual([[4, 4, 4, 2], 1, 0]);
      expect(channels.titles().slice(1)).toEqual([
        expect.stringContaining('pager is DOWN'),
        expect.stringContaining('unlocked'),
        'The pager: healthy',
      ]);
      expect(channels.titles()[0]).toContain('is locked');
    },
  );

  test('for a moment is tried again at once, with no e-mail', async () => {
    const { channels, ...scene } = await startWithChannels();
    let faults = 2;
    channels.fault = (type) =>
      type === 'slack' && faults-- > 0 ? { status: 429, headers: { 'retry-after': '7' } } : undefined;
    const startedAt = scene.clock.now() + MINUTE;
    await scene.run('lockdown', LOCK);
    expect([channels.counts(), scene.downMails()]).toEqual([[1, 1, 1, 1], []]);
    expect(scene.clock.now() - startedAt).toBeGreaterThanOrEqual(14_000);
  });

  test('and silent holds up no other', async () => {
    const { channels, ...scene } = await startWithChannels();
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
    const { channels, ...scene } = await startWithChannels();
    channels.fault = (type) => (type === 'slack' ? { status: 500 } : undefined);
    await scene.run('lockdown', LOCK);
    channels.fault = () => undefined;
    scene.clock.skip(25 * HOUR);
    await scene.run('channels', HEARTBEAT);
    expect(channels.titles()).toEqual([]);
  });
});

test('a message that a service refuses is told, and does not block the next', async () => {
  const { channels, ...scene } = await startWithChannels();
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
  const { channels, ...scene } = await startWithChannels();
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

test.each([
  ['slack', { status: 200, body: '<html>Sign in to the proxy</html>' }],
  ['slack', { status: 204 }],
  ['teams', { status: 200, body: 'Webhook message delivery failed with error: HTTP error 429' }],
  ['telegram', { status: 200, body: '{"ok":false}' }],
  ['telegram', { status: 400, body: '{"ok":false,"description":"Bad Request: TOPIC_CLOSED"}' }],
  ['telegram', { status: 400, body: '{"ok":false,"description":"Bad Request: message thread not found"}' }],
  ['pagerDuty', { status: 200, body: '{}' }],
  ['pagerDuty', { status: 202, body: '' }],
])('%s answering %o has not taken it: doctor fails, and the message is kept', async (failing, fault) => {
  const { channels, ...scene } = await startWithChannels();
  channels.fault = (type) => (type === failing ? fault : undefined);
  const { results } = await scene.world.invoke('channels', { action: 'diagnose', probe: true });
  expect(results.filter(({ outcome }) => outcome === 'failed')).toMatchObject([
    { error: expect.stringContaining(failing) },
  ]);
  await scene.run('lockdown', LOCK);
  expect(scene.downMails()).toMatchObject([
    { attributes: { severity: failing === 'pagerDuty' ? 'critical' : 'high' } },
  ]);
  channels.fault = () => undefined;
  await scene.run('channels', HEARTBEAT);
  expect(JSON.stringify(channels.heard[failing])).toContain('shop is locked');
});

test('two topics of one Telegram forum each hear it', async () => {
  const { channels, ...scene } = await startWithChannels({
    arrange: ({ policy: { notifications } }) =>
      (notifications.channels = [7, 8].map((topicId) => ({ ...notifications.channels[2], topicId }))),
  });
  await scene.run('lockdown', LOCK);
  expect(channels.heard.telegram.map((body) => body.message_thread_id).sort()).toEqual([7, 8]);
});

test('a redirect is not followed', async () => {
  const { channels, ...scene } = await startWithChannels();
  channels.fault = (type) =>
    type === 'slack' ? { status: 307, headers: { location: '/elsewhere' } } : undefined;
  await scene.run('lockdown', LOCK);
  expect(scene.downMails()[0].message).toContain('answered 307');
});

test('a delivery that comes twice, even at once, is heard once', async () => {
  const scene = await startWithChannels();
  await scene.lock();
  const [event] = scene.bulletins();
  await Promise.all([1, 2, 3].map(() => scene.cold('channels', event)));
  await scene.cold('channels', event);
  expect(scene.channels.counts()).toEqual([1, 1, 1, 1]);
});

test('with the ledger down, or the notifications topic, people are still woken', async () => {
  const scene = await startWithChannels();
  scene.fault = ({ port, name }) => (port === 'ledger' || name === 'topics.notify' ? 'fail' : undefined);
  await scene.world.invoke('lockdown', LOCK).catch(() => 'for Lambda to retry');
  await scene.world.deliver();
  expect(scene.channels.counts()).toEqual([1, 1, 1, 1]);
});

test('a lockdown that the ledger missed is not taken to be over', async () => {
  const scene = await startWithChannels();
  scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
  await scene.world.invoke('lockdown', LOCK).catch(() => 'for Lambda to retry');
  scene.fault = () => undefined;
  await scene.run('channels', HEARTBEAT);
  expect([(await scene.row()).status, scene.channels.open.size]).toEqual(['active', 1]);
});

describe('PagerDuty', () => {
  test('pages again when an incident turns worse, and resolves both', async () => {
    const { channels, ...scene } = await startWithChannels({ shop: { reissue: 'auto' } });
    scene.failNoon('create', cdnPage(403), Infinity);
    await scene.run('lockdown', LOCK);
    expect(channels.pages).toEqual([expect.stringContaining('is locked'), 'Re-issue FAILED for shop']);
    await scene.unlock();
    await scene.world.deliver();
    expect(channels.open.size).toBe(0);
  });

  test('does not page again when it turns better, and stays open until the account is back', async () => {
    const { channels, ...scene } = await startWithChannels({
      pagerSeverity: 'critical',
      arrange: ({ policy }) => (policy.notifications.channels[0].minSeverity = 'critical'),
    });
    noonIsDown(scene);
    await scene.run('lockdown', scene.alarm());
    noonIsDown(scene, false);
    scene.clock.skip(5 * MINUTE);
    await scene.run('lockdown', HEARTBEAT);
    expect([channels.pages, channels.open.size]).toEqual([['Lockdown FAILED for shop'], 1]);
    expect(channels.titles()).toEqual(['Lockdown FAILED for shop', expect.stringContaining('is locked')]);
    await scene.run('reissue', REISSUE);
    await scene.run('lockdown', LOCK);
    expect([channels.pages.length, channels.open.size]).toEqual([1, 0]);
  });

  test('pages again when a lockdown that had failed is followed by a re-issue that fails', async () => {
    const { channels, ...scene } = await startWithChannels({
      shop: { reissue: 'auto' },
      pagerSeverity: 'critical',
    });
    noonIsDown(scene);
    await scene.run('lockdown', LOCK);
    scene.failNoon('create', cdnPage(403), Infinity);
    scene.clock.skip(10 * MINUTE);
    await scene.run('lockdown', HEARTBEAT);
    expect(channels.pages).toEqual(['Lockdown FAILED for shop', 'Re-issue FAILED for shop']);
  });

  test('is resolved after a re-issue that worked for only some at first', async () => {
    const { channels, ...scene } = await startWithChannels({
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
    const { channels, ...scene } = await startWithChannels();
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
    const { channels, ...scene } = await startWithChannels({
      shop: { restart: [{ ecsService: 'prod/web' }] },
    });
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
    const { channels, ...scene } = await startWithChannels();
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
    const scene = await startWithChannels();
    const { channels } = scene;
    for (let sweeps = 0; sweeps < 3; sweeps++) {
      scene.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
      await scene.sweep();
      scene.aws.fault = () => undefined;
      await scene.world.deliver();
    }
    expect([channels.titles().length, channels.pages]).toEqual([3, ['Sweep FAILED']]);
  });

  test("hears the stack's own alarms, and their end", async () => {
    const { channels, ...scene } = await startWithChannels({ pagerSeverity: 'critical' });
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
