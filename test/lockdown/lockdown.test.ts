import { describe, expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { lambdaContext } from '../../drill/aws/lambda-context.ts';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOCK, startScene, startSwept } from '../support/scene.ts';

const auto = { shop: { reissue: 'auto' } };
const BOTH = { action: 'lockdown', all: true };

describe('containment comes first', () => {
  test('a ledger that refuses stops nothing, and the message says what that means', async () => {
    const scene = await startScene(auto);
    scene.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
    expect(await scene.lock()).toMatchObject({
      outcome: 'contained',
      ledger: 'unavailable',
      reissue: 'manual',
    });
    expect(scene.keyIds()).toEqual([]);
    expect(scene.lastMessage()).toContain('a replacement key may have been revoked');
  });

  test('a ledger that hangs holds the removal up for under a second of the clock', async () => {
    const scene = await startScene();
    scene.fault = ({ port }) => (port === 'ledger' ? 'hang' : undefined);
    const startedAt = scene.clock.now();
    expect(await scene.lock()).toMatchObject({ outcome: 'contained', ledger: 'unavailable' });
    expect(scene.noonCalls('remove')[0].at - startedAt).toBeLessThan(1000);
  });

  test('a lockdown that the ledger missed is not undone by the sweep, and a person can still re-issue', async () => {
    const scene = await startScene({ shop: { rotateAfterDays: 30, allowedIps: ['203.0.113.10'] } });
    await scene.sweep();
    scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
    await scene.lock(BOTH);
    scene.fault = () => undefined;
    expect(await scene.reissue({ action: 'reissue', accounts: ['outlet'] })).toMatchObject({
      outcome: 'reissued',
    });
    scene.clock.skip(31 * DAY);
    await scene.sweep();
    expect([(await scene.row()).status, scene.keyIds()]).toEqual(['locked', []]);
  });

  test('a broken topic stops nothing, and the retry tells what the first attempt did', async () => {
    const scene = await startScene();
    const event = scene.alarm();
    scene.aws.fault = ({ service }) => (service === 'sns' ? 'denied' : undefined);
    expect((await scene.thrown('lockdown', event)).results.map(({ outcome }) => outcome)).toEqual([
      'contained',
      'failed',
    ]);
    scene.aws.fault = () => undefined;
    await scene.lock(event);
    await scene.lock(event);
    expect(scene.world.notifications.map(({ subject }) => subject)).toEqual([
      '[noon-lockdown] shop is locked, 1 key revoked',
    ]);
    expect([scene.noonCalls('remove').length, (await scene.history()).length]).toEqual([2, 1]);
  });

  test('a broken log stops nothing', async () => {
    const scene = await startScene();
    const broken = new Proxy(
      {},
      {
        get: () => () => {
          throw new Error('No space left');
        },
      },
    );
    const report = await scene.world.newInstance(
      'lockdown',
      undefined,
      broken,
    )(LOCK, lambdaContext('lockdown'));
    expect([report.results[0].outcome, scene.keyIds()]).toEqual(['contained', []]);
  });

  test("one account's failure does not stop another's, and one that no retry can mend does not throw", async () => {
    const scene = await startScene({
      arrange: ({ outlet }) => (outlet.entry.channelIdentifier = 'gone@p1234.idp.noon.partners'),
    });
    const { results } = await scene.world.invoke('lockdown', BOTH);
    expect(results).toMatchObject([
      { account: 'outlet', code: 'account-not-found', requestIds: [expect.any(String)] },
      { account: 'shop', outcome: 'contained' },
    ]);
    expect((await scene.history('outlet'))[0].result.outcome).toBe('failed');
  });

  test('a whoami that fails does not stop the revocation', async () => {
    const scene = await startScene({ arrange: ({ shop }) => (shop.entry.userCode = shop.account.userCode) });
    scene.failNoon('whoami', BAD_GATEWAY, Infinity);
    const result = await scene.lock();
    expect([result.outcome, result.responder, scene.noonCalls('create')]).toEqual([
      'contained',
      undefined,
      [],
    ]);
  });

  test('when warm, one ledger call and one Noon call come before the keys are gone', async () => {
    const scene = await startSwept({ arrange: ({ shop }) => (shop.entry.userCode = shop.account.userCode) });
    await scene.lock({ action: 'heartbeat' });
    scene.calls.length = 0;
    await scene.lock(scene.alarm());
    expect(scene.calls.slice(0, 2)).toEqual(['ledger.claim', 'noon.remove']);
  });
});

describe('a repeat does no harm', () => {
  test('a request repeated under its id, a year later, leaves the replacement key alone', async () => {
    const scene = await startScene(auto);
    await scene.lock({ ...LOCK, id: 'INC-42' });
    await scene.world.deliver();
    scene.clock.skip(365 * DAY);
    expect(await scene.lock(snsEvent({ ...LOCK, id: 'INC-42' }))).toMatchObject({ outcome: 'duplicate' });
    expect(scene.keyIds()).toEqual([scene.storedKeyId()]);
  });

  test('an id too long to show is still one incident through its follow-up', async () => {
    const scene = await startScene(auto);
    await scene.lock({ ...LOCK, id: 'x'.repeat(500) });
    expect((await scene.world.deliver())[0].results[0].outcome).toBe('reissued');
    expect((await scene.lock({ ...LOCK, id: 'x'.repeat(500) })).outcome).toBe('duplicate');
    expect((await scene.lock({ ...LOCK, id: 'x'.repeat(501) })).outcome).toBe('contained');
  });

  test('without an id, the SNS message id or the Lambda request id serves', async () => {
    const scene = await startScene();
    const outcomes = [];
    for (const id of ['a', 'a', 'b']) outcomes.push((await scene.lock(snsEvent(LOCK, id))).outcome);
    for (const id of ['c', 'c'])
      outcomes.push((await scene.world.invoke('lockdown', LOCK, id)).results[0].outcome);
    expect(outcomes).toEqual(['contained', 'duplicate', 'contained', 'contained', 'duplicate']);
  });

  test('an alarm from before the last confirmed lockdown is covered, and one from after it is not', async () => {
    const scene = await startScene(auto);
    const late = scene.alarm();
    await scene.lock();
    await scene.world.deliver();
    expect(await scene.lock(late)).toMatchObject({ outcome: 'duplicate' });
    expect(await scene.lock(scene.alarm())).toMatchObject({
      outcome: 'contained',
      keysRemoved: 1,
      keysKnown: 1,
    });
  });

  test('an alarm whose time is ahead of our clock is still known by its id', async () => {
    const scene = await startScene();
    const event = scene.alarm('sns', scene.clock.now() + HOUR);
    await scene.lock(event);
    expect(await scene.lock(event)).toMatchObject({ outcome: 'duplicate' });
  });

  test('ten deliveries at once give one revocation and one message', async () => {
    const scene = await startScene();
    const event = scene.alarm();
    const reports = await Promise.all(Array.from({ length: 10 }, () => scene.cold('lockdown', event)));
    expect(reports.filter(({ results }) => results[0].outcome === 'contained')).toHaveLength(1);
    expect([
      scene.noonCalls('remove').length,
      scene.world.notifications.length,
      (await scene.row()).holds,
    ]).toEqual([2, 1, []]);
  });

  test('a delivery that stalls until after the re-issue does not kill the new key', async () => {
    const scene = await startScene(auto);
    const event = scene.alarm();
    scene.failNoon('remove', { status: 429, body: '', headers: { 'retry-after': '60' } }, 2);
    const stalled = scene.cold('lockdown', event);
    await scene.clock.sleep(MINUTE + 5000);
    await scene.lock(event);
    await scene.world.deliver();
    expect(scene.storedKeyId()).not.toBe(scene.shop.key.key_id);
    expect((await stalled).results[0].outcome).toBe('duplicate');
    expect(scene.keyIds()).toEqual([scene.storedKeyId()]);
  });

  test('a failed request that is retried after another lockdown does not kill the new key', async () => {
    const scene = await startScene(auto);
    scene.failNoon('remove', BAD_GATEWAY, 5);
    await scene.thrown('lockdown', { ...LOCK, id: 'first' });
    await scene.lock({ ...LOCK, id: 'second' });
    await scene.world.deliver();
    expect(await scene.lock({ ...LOCK, id: 'first' })).toMatchObject({ outcome: 'duplicate' });
  });

  test('a dry run changes nothing and deals with nothing', async () => {
    const scene = await startScene();
    expect(await scene.lock({ ...LOCK, id: 'x', dryRun: true })).toMatchObject({
      outcome: 'would-revoke',
      holdsResponder: false,
    });
    expect([scene.noonCalls('remove'), scene.world.notifications, (await scene.row()).revision]).toEqual([
      [],
      [],
      0,
    ]);
    await scene.lock(snsEvent({ ...LOCK, id: 'x', dryRun: true }));
    expect(scene.lastMessage()).toContain('nothing was revoked');
    expect(await scene.lock({ ...LOCK, id: 'x' })).toMatchObject({ outcome: 'contained', keysRemoved: 1 });
  });

  test('where one trigger observes and another enforces, the account is locked once', async () => {
    const scene = await startScene({
      arrange: ({ policy }) => policy.triggers.unshift({ ...policy.triggers[0], mode: 'observe' }),
    });
    expect((await scene.world.invoke('lockdown', scene.alarm())).results).toMatchObject([
      { outcome: 'contained' },
    ]);
  });
});

describe('reports are true', () => {
  test('a removal whose check fails is not contained, and the retry keeps the count', async () => {
    const scene = await startScene(auto);
    const event = scene.alarm();
    scene.noon.fault = () =>
      scene.noonCalls('remove').length > 1
        ? { status: 429, body: '{"message":"User does not exist"}' }
        : undefined;
    expect(await scene.lock(event)).toMatchObject({ outcome: 'failed', keysRemoved: 1 });
    expect(scene.world.undelivered).toEqual([]);
    scene.noon.fault = () => undefined;
    expect(await scene.lock(event)).toMatchObject({ outcome: 'contained', keysRemoved: 1 });
  });

  test('a lost answer makes the count uncertain, and the message does not claim zero', async () => {
    const scene = await startScene();
    scene.failNoon('remove', 'lose-answer');
    expect(await scene.lock()).toMatchObject({ outcome: 'contained', keysRemoved: 0, countUncertain: true });
    expect(scene.lastMessage()).not.toContain('no more than');
    expect(scene.world.notifications[0].subject).toContain('all keys revoked');
  });

  test('keys that keep appearing make it contested after a bounded number of checks', async () => {
    const scene = await startScene(auto);
    scene.noon.afterCall = ({ name }) => name === 'remove' && scene.noon.directory.addKey(scene.shop.account);
    expect(await scene.lock()).toMatchObject({ outcome: 'contested', keysReappeared: 5 });
    expect([scene.noonCalls('remove').length, scene.followUps()]).toEqual([6, ['webhooks']]);
  });

  test("an outage is told before the function throws, and the audit trail has who, why and Noon's request id", async () => {
    const scene = await startScene();
    scene.failNoon('remove', BAD_GATEWAY, Infinity);
    await scene.thrown('lockdown', { ...LOCK, reason: 'leak', requestedBy: 'on-call' });
    expect(scene.lastMessage()).toContain('Treat its keys as still working');
    expect(await scene.history()).toMatchObject([
      {
        incident: { reason: 'leak', requestedBy: 'on-call' },
        result: { outcome: 'failed', requestIds: [scene.noon.calls.at(-1).requestId] },
      },
    ]);
  });
});

describe('secrets stay secret', () => {
  test('neither a damaged secret nor a key pasted into an event is written anywhere', async () => {
    const scene = await startScene();
    const { private_key: pem } = scene.responderKey;
    scene.aws.secrets.set(
      RESPONDER_SECRET,
      JSON.stringify(scene.responderKey).replace('"private_key":"', '"private_key":'),
    );
    const events = [
      { ...LOCK, reason: pem, id: pem },
      { ...LOCK, [pem]: 1 },
      { action: 'lockdown', accounts: [pem] },
      snsEvent(pem),
      { action: 'reissue', accounts: [pem] },
      { ...LOCK, reason: pem.slice(28) },
    ];
    const reports = [];
    for (const event of events) reports.push(await scene.world.invoke('lockdown', event));
    expect(reports[0].results[0]).toMatchObject({ code: 'bad-key-file' });
    const written = JSON.stringify([
      reports,
      scene.world.logs,
      scene.aws.sns.published,
      await scene.row(),
      await scene.history(undefined),
    ]);
    expect(
      pem
        .split('\n')
        .slice(1, -3)
        .filter((line) => written.includes(line.slice(8, 40))),
    ).toEqual([]);
  });
});

describe('the heartbeat', () => {
  test('logs in afresh every time, and counts only when that works', async () => {
    const scene = await startScene();
    const beat = () => scene.lock({ action: 'heartbeat' });
    expect([(await beat()).outcome, (await beat()).outcome]).toEqual(['healthy', 'healthy']);
    expect([scene.noonCalls('login').length, scene.world.notifications]).toEqual([2, []]);
    scene.noon.directory.removeKey(scene.responderKey.key_id);
    expect([(await beat()).code, (await beat()).code]).toEqual(['key-refused', 'key-refused']);
    expect([
      scene.world.metrics.filter((name) => name === 'Heartbeat').length,
      scene.world.notifications.length,
    ]).toEqual([2, 1]);
  });
});
