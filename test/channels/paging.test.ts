import { describe, expect, test } from 'vitest';
import { alarmEvent, snsEvent } from '../../drill/alarm-events.ts';
import { RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../drill/trail-events.ts';
import { hasCondition } from '../../lib/ledger/transitions/conditions.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { startWithPager } from '../support/pager.ts';
import { WEB } from '../support/restarts.ts';
import { HEARTBEAT, LOCK, REISSUE, RENEW, SCHEDULED, SHOP_SECRET } from '../support/scene.ts';

describe('a lockdown', () => {
  const bySns = (event) => () => snsEvent(JSON.stringify(event), 'message');
  const alarm = (scene) => scene.alarm();
  const read = ({ clock }) => secretReadEvent(SHOP_SECRET, sessionOf(roleArn('thief')), clock.now());
  const observing = (trigger) => ({
    arrange: ({ policy }) => (policy.triggers = [{ ...policy.triggers[0], ...trigger, mode: 'observe' }]),
  });

  test.each([
    ['by an alarm, which waits for a person', {}, alarm, 'critical'],
    [
      'by an alarm, of an account that we cannot give a key',
      { shop: { allowedIps: undefined } },
      alarm,
      'critical',
    ],
    ['by a message', {}, bySns(LOCK), 'critical'],
    ['by a pipeline', {}, () => ({ ...LOCK, id: 'unattended:1' }), 'critical'],
    ['by an alarm, with an automatic re-issue', { shop: { reissue: 'auto' } }, alarm, 'high'],
    ['by a person', {}, () => LOCK, 'high'],
    ['that an alarm would have begun', observing({}), alarm, 'high'],
    [
      "that a stranger's read would have begun",
      observing({ alarm: undefined, secretRead: {} }),
      read,
      'info',
    ],
    ['that is a dry run', {}, bySns({ ...LOCK, dryRun: true }), 'info'],
  ])('%s', async (_name, options, eventOf, severity) => {
    const scene = await startWithPager(options);
    await scene.run('lockdown', eventOf(scene));
    const pages = Number(severity === 'critical');
    expect([scene.severities()[0], scene.pager(), scene.channels.titles().length > 0]).toEqual([
      severity,
      [pages, pages],
      severity !== 'info',
    ]);
  });

  test('at the end of access wakes nobody, unless it fails, and that page ends when the keys are gone', async () => {
    const scene = await startWithPager({ shop: { revokeAfter: '2027-01-02' } });
    scene.setNoon(false);
    await scene.sweepAfter(3 * DAY);
    expect(scene.pager()).toEqual([1, 1]);
    scene.setNoon(true);
    await scene.run('lockdown', HEARTBEAT);
    expect([scene.keyIds(), scene.lastSeverity(), scene.pager()]).toEqual([[], 'high', [1, 0]]);
  });

  test('of a shop that a person has already locked wakes nobody', async () => {
    const scene = await startWithPager();
    await scene.run('lockdown', LOCK);
    await scene.run('lockdown', scene.alarm('sns', scene.clock.now() + MINUTE));
    expect([scene.severities(), scene.pager()]).toEqual([
      ['high', 'high'],
      [0, 0],
    ]);
  });

  test('that succeeds hours after it failed wakes the person again, since the shop is down only now', async () => {
    const scene = await startWithPager();
    scene.setNoon(false);
    await scene.run('lockdown', scene.alarm());
    scene.setNoon(true);
    scene.clock.skip(2 * HOUR);
    await scene.run('lockdown', HEARTBEAT);
    expect(scene.channels.pages).toEqual(['Lockdown FAILED for shop', expect.stringContaining('is locked')]);
    await scene.run('reissue', REISSUE);
    expect(scene.pager()).toEqual([2, 0]);
  });
});

describe('a sign of an intruder', () => {
  test('stays open after an automatic re-issue, until a person dismisses it', async () => {
    const scene = await startWithPager({ shop: { reissue: 'auto' } });
    scene.noon.directory.addKey(scene.shop.account);
    await scene.run('lockdown', scene.alarm());
    const [{ message }] = scene.world.notifications;
    expect(message).toMatch(
      /MORE than we knew of\n\nWhat to do: .*Project Owner role[^]*dismiss shop --stage/,
    );
    expect(message).not.toMatch(/Wait for the automatic/);
    await scene.sweepAfter(2 * DAY);
    expect([scene.keyIds(), scene.pager(), scene.lastMessage()]).toEqual([
      [scene.storedKeyId()],
      [1, 1],
      expect.stringContaining('signs of an intruder are still open'),
    ]);
    await scene.run('lockdown', LOCK);
    await scene.unlock();
    await scene.beatChannels();
    expect(scene.pager()).toEqual([1, 1]);
    await scene.dismiss();
    await scene.world.deliver();
    expect([scene.pager(), hasCondition(await scene.row(), 'intruder-sign')]).toEqual([[1, 0], false]);
  });

  test('that is dismissed leaves the page open while the shop is down', async () => {
    const scene = await startWithPager();
    scene.noon.directory.addKey(scene.shop.account);
    await scene.run('lockdown', scene.alarm());
    await scene.dismiss();
    await scene.world.deliver();
    expect([scene.pager(), (await scene.row()).status]).toEqual([[1, 1], 'locked']);
    await scene.run('reissue', REISSUE);
    expect(scene.pager()).toEqual([1, 0]);
  });

  test("that follows a dismissal stays open, though that laptop's clock was ahead", async () => {
    const scene = await startWithPager({ shop: { reissue: 'auto' } });
    scene.noon.directory.addKey(scene.shop.account);
    await scene.run('lockdown', scene.alarm());
    scene.clock.time += HOUR;
    await scene.dismiss();
    scene.clock.time -= 40 * MINUTE;
    await scene.beatChannels();
    scene.noon.directory.addKey(scene.shop.account);
    await scene.run('lockdown', scene.alarm('sns', scene.clock.now() + MINUTE));
    await scene.beatChannels();
    expect(scene.pager()).toEqual([2, 1]);
  });

  test('does not keep a later emergency of that account quiet', async () => {
    const scene = await startWithPager();
    scene.noon.directory.addKey(scene.shop.account);
    await scene.run('lockdown', scene.alarm());
    await scene.run('reissue', REISSUE);
    await scene.run('lockdown', scene.alarm('sns', scene.clock.now() + MINUTE));
    expect(scene.pager()).toEqual([2, 2]);
  });
});

test('two hours of outage with a renewal due are two e-mails, and one page that ends by itself', async () => {
  const scene = await startWithPager({ shop: { rotateAfterDays: 30 } });
  const { world, aws, clock } = scene;
  clock.skip(30 * DAY);
  // As CloudWatch would: the alarm is red after three periods without the metric, and green at the first with it.
  let missed = 0;
  for (let minute = 0; minute <= 180; minute += 5) {
    scene.setNoon(minute > 120);
    if (minute % 60 === 0) world.undelivered.push({ to: 'sweep', event: SCHEDULED });
    world.metrics.length = 0;
    await scene.run('lockdown', HEARTBEAT);
    const [wasRed, isMissing] = [missed >= 3, !world.metrics.includes('Heartbeat')];
    missed = isMissing ? missed + 1 : 0;
    if (wasRed !== missed >= 3)
      await scene.run(
        'channels',
        alarmEvent('sns', 'noon-lockdown-prod-no-heartbeat', clock.now(), wasRed ? 'OK' : 'ALARM'),
      );
    clock.skip(4 * MINUTE);
  }
  expect(world.notifications.map(({ subject, attributes }) => [attributes.severity, subject])).toEqual([
    ['info', expect.stringContaining('Sweep FAILED for shop')],
    ['info', expect.stringContaining('shop has a new key')],
  ]);
  expect([scene.channels.titles().length, scene.pager(), aws.failureQueue]).toEqual([2, [1, 0], []]);
  expect((await scene.history()).filter(({ result }) => result.outcome === 'failed').length).toBe(3);
});

test("the page for a responder's dead key ends at the first heartbeat that logs in", async () => {
  const scene = await startWithPager();
  scene.noon.directory.removeKey(scene.responderKey.key_id);
  await scene.run('lockdown', HEARTBEAT);
  await scene.beatChannels();
  expect(scene.pager()).toEqual([1, 1]);
  scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
  await scene.run('lockdown', HEARTBEAT);
  await scene.beatChannels();
  expect(scene.pager()).toEqual([1, 0]);
});

describe("a lockdown that takes the responder's key", () => {
  const OWN = { action: 'lockdown', accounts: [`responder-account:${RESPONDER_SECRET}`] };

  test('pages until the responder has a new one, though the shop stays locked', async () => {
    const scene = await startWithPager({ business: seller, switches: { sessionOutlivesKey: true } });
    scene.noon.fault = ({ name }) => (name === 'create' ? { status: 429, body: '' } : undefined);
    await scene.run('lockdown', LOCK);
    await scene.beatChannels();
    expect([scene.channels.pages, scene.pager()]).toEqual([[expect.stringContaining('NO KEY')], [1, 1]]);
    scene.setNoon(true);
    scene.clock.skip(5 * MINUTE);
    await scene.run('lockdown', HEARTBEAT);
    await scene.beatChannels();
    expect([(await scene.row()).status, scene.pager()]).toEqual(['locked', [1, 0]]);
  });

  test('and its session pages until a person has stored a key', async () => {
    const scene = await startWithPager({ switches: { sessionOutlivesKey: false } });
    await scene.run('lockdown', OWN);
    await scene.beatChannels();
    expect(scene.pager()).toEqual([1, 1]);
    scene.clock.skip(HOUR);
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
    await scene.sweepAfter(HOUR);
    await scene.beatChannels();
    expect(scene.pager()).toEqual([1, 0]);
  });

  test('and gives it another at once wakes nobody, since no shop waits', async () => {
    const scene = await startWithPager({ switches: { sessionOutlivesKey: true } });
    await scene.run('lockdown', { ...OWN, id: 'unattended:1' });
    expect([scene.severities(), scene.pager()]).toEqual([['high'], [0, 0]]);
  });
});

describe('a sweep that keeps failing', () => {
  async function withExpiringKey() {
    const scene = await startWithPager({ shop: { expiresAfterDays: 30 } });
    await scene.run('reissue', RENEW);
    await scene.sweepAfter(2 * DAY);
    return scene;
  }

  test.each([
    ['store a new key', undefined],
    ['store a new key or remove it again', 'remove'],
  ])('to %s is told daily, and pages before the old one ends', async (_name, failing) => {
    const scene = await withExpiringKey();
    scene.fault = ({ port, name, args }) =>
      port === 'secrets' && !/read|describe/i.test(name) && args[0] === SHOP_SECRET ? 'fail' : undefined;
    scene.noon.fault = ({ name }) => (name === failing ? BAD_GATEWAY : undefined);
    scene.clock.skip(24 * DAY);
    for (let sweeps = 0; sweeps < 14; sweeps++) await scene.sweepAfter(6 * HOUR);
    expect((await scene.row()).key.expiresAt).toBeGreaterThan(scene.clock.now());
    expect([scene.severities().slice(3), scene.pager()]).toEqual([
      ['info', 'high', 'high', 'critical'],
      [1, 1],
    ]);
    scene.fault = scene.noon.fault = () => undefined;
    for (let sweeps = 0; sweeps < 3; sweeps++) await scene.sweepAfter(3 * HOUR);
    await scene.beatChannels();
    expect(scene.pager()).toEqual([1, 0]);
  });

  test('ends its page, though that was sent late from the outbox', async () => {
    const scene = await withExpiringKey();
    scene.setNoon(false);
    scene.fault = ({ port }) => (port === 'topics' ? 'fail' : undefined);
    await scene.sweepAfter(27 * DAY + HOUR);
    scene.fault = () => undefined;
    await scene.sweepAfter(HOUR);
    expect(scene.pager()).toEqual([1, 1]);
    scene.setNoon(true);
    await scene.sweepAfter(HOUR);
    await scene.beatChannels();
    expect(scene.pager()).toEqual([1, 0]);
  });

  test('on a key that Noon refuses ends its page at the first sweep after a new one', async () => {
    const scene = await startWithPager();
    await scene.run('reissue', RENEW);
    scene.noon.directory.removeKey(scene.storedKeyId());
    await scene.sweepAfter(DAY + HOUR);
    expect(scene.pager()).toEqual([1, 1]);
    await scene.run('lockdown', LOCK);
    await scene.run('reissue', REISSUE);
    // The lockdown found a key missing, which is a sign with a page of its own.
    await scene.dismiss();
    await scene.sweepAfter(HOUR);
    await scene.beatChannels();
    expect(scene.pager()).toEqual([2, 0]);
  });
});

describe('a pager', () => {
  async function withAnswer(body) {
    const scene = await startWithPager();
    scene.channels.fault = (type) => (type === 'pagerDuty' ? { status: 400, body } : undefined);
    await scene.run('lockdown', scene.alarm());
    return scene;
  }

  test.each([
    ['hears of a shop that is still down', false, [1, 1]],
    ['is not woken for a shop that is back', true, [0, 0]],
  ])('that was down for days %s', async (_name, isBack, pager) => {
    const scene = await withAnswer('Invalid routing key');
    if (isBack) await scene.run('reissue', REISSUE);
    scene.clock.skip(2 * DAY);
    await scene.beatChannels();
    scene.channels.fault = () => undefined;
    await scene.beatChannels();
    expect([scene.pager(), scene.channels.titles().at(-1)]).toEqual([pager, 'The pager: healthy']);
  });

  test('that refuses one page, and its resolve, is not said to be down', async () => {
    const scene = await withAnswer('{"status":"invalid event","message":"Event object is invalid"}');
    await scene.run('reissue', REISSUE);
    expect(scene.downMails().map(({ subject, attributes }) => [subject, attributes.severity])).toEqual([
      [expect.stringContaining('REFUSED a page'), 'critical'],
      [expect.stringContaining('A message to a channel FAILED'), 'high'],
    ]);
  });
});

test("a person's sweep tells a removal that has only just been held back", async () => {
  const scene = await startWithPager({
    shop: { rotateAfterDays: 30 },
    policy: { sweep: { overlapHours: 2 } },
  });
  await scene.sweepAfter(31 * DAY);
  await scene.sweepAfter(3 * HOUR);
  expect([scene.keyIds().length, scene.lastMessage()]).toEqual([1, expect.stringContaining('has a new key')]);
  await scene.run('sweep', { requestedBy: 'a person' });
  expect(scene.lastMessage()).toContain('old key removed');
});

test('an alarm that stays red after a re-issue is told daily, until it is green', async () => {
  const scene = await startWithPager({ shop: { reissue: 'auto' } });
  const [alarm] = scene.aws.alarms;
  alarm.StateValue = 'ALARM';
  await scene.run('lockdown', scene.alarm());
  const heard = [];
  for (const waitMs of [10 * MINUTE, HOUR, HOUR, DAY]) heard.push(await scene.after(waitMs));
  expect(heard).toEqual([[], ['shop reminded'], [], ['shop reminded']]);
  expect([scene.lastSeverity(), scene.lastMessage()]).toEqual([
    'high',
    expect.stringMatching(/UNGUARDED[^]*noon-key-misuse is still red/),
  ]);
  alarm.StateValue = 'OK';
  expect(await scene.after(DAY)).toEqual([]);
  await scene.run('channels', HEARTBEAT);
  expect([scene.channels.titles().at(-1), scene.pager()]).toEqual([
    expect.stringMatching(/^Over: .*UNGUARDED/),
    [0, 0],
  ]);
});

describe('a restart', () => {
  async function withService(fate, shop) {
    const scene = await startWithPager({ shop: { restart: WEB, reissue: 'auto', ...shop } });
    const web = Object.assign(scene.aws.ecs.add('prod/web', scene.storedKeyId), { fate });
    const beatFor = async (minutes) => {
      for (let minute = 0; minute < minutes; minute += 5) {
        scene.clock.skip(4 * MINUTE);
        await scene.run('restart', HEARTBEAT);
      }
    };
    const failures = () => scene.world.notifications.filter(({ subject }) => subject.includes('FAILED'));
    const throttle = (isOn) =>
      (scene.aws.fault = ({ service }) => (isOn && service === 'ecs' ? 'throttled' : undefined));
    return Object.assign(scene, { web, beatFor, failures, throttle });
  }

  test('that fails after a lockdown says that the shop is down, and pages until it has been deployed', async () => {
    const scene = await withService('fails');
    await scene.run('lockdown', scene.alarm());
    await scene.beatFor(5);
    expect(scene.channels.pages).toEqual(['Restart FAILED for shop, which may be DOWN']);
    expect(scene.lastMessage()).toMatch(/old key is revoked/);
    expect(scene.lastMessage()).not.toMatch(/kept/);
    // The tasks still hold the revoked key, though the one that this replaces works.
    await scene.run('reissue', RENEW);
    await scene.beatFor(5);
    expect([scene.lastSeverity(), scene.pager()]).toEqual(['critical', [1, 1]]);
    scene.web.fate = 'completes';
    scene.web.deploy();
    await scene.beatFor(5);
    expect(scene.pager()).toEqual([1, 0]);
  });

  test('that fails after a renewal wakes nobody until the old key is about to end', async () => {
    const scene = await withService('completes', { expiresAfterDays: 30 });
    await scene.run('lockdown', LOCK);
    await scene.beatFor(5);
    scene.web.fate = 'fails';
    await scene.sweepAfter(24 * DAY);
    await scene.beatFor(5);
    expect([scene.lastSeverity(), scene.pager()]).toEqual(['high', [0, 0]]);
    scene.clock.skip(5 * DAY);
    await scene.beatFor(5);
    expect(scene.channels.pages).toEqual([expect.stringMatching(/Restart FAILED for shop; key ENDS/)]);
  });

  test('that bakes for 45 minutes, and meets a moment of throttling, is no failure', async () => {
    const scene = await withService('bakes');
    scene.throttle(true);
    await scene.run('reissue', RENEW);
    scene.throttle(false);
    await scene.beatFor(40);
    scene.throttle(true);
    await scene.beatFor(5);
    scene.throttle(false);
    await scene.beatFor(10);
    expect([scene.failures(), scene.lastMessage()]).toEqual([[], expect.stringContaining('has restarted')]);
  });

  test.each([
    ['a renewal', 'reissue', RENEW, 35, 'high'],
    ['a lockdown', 'lockdown', LOCK, 5, 'critical'],
  ])('that stays throttled after %s is told', async (_name, name, event, minutes, severity) => {
    const scene = await withService('completes');
    scene.throttle(true);
    await scene.run(name, event);
    expect(scene.failures()).toEqual([]);
    scene.clock.skip(minutes * MINUTE);
    await scene.beatFor(5);
    expect(scene.failures()).toMatchObject([{ attributes: { severity } }]);
  });
});
