// Promise 10: an error delays wanted work, and never erases it.
import { describe, expect, test } from 'vitest';
import { addFleet, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY, cdnPage } from '../../drill/noon/simulator.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { HEARTBEAT, LOCK, SHOP_SECRET, startSwept } from '../support/scene.ts';

const DENIED = { status: 403, body: 'PERMISSION_DENIED' };
const subjects = (scene) => scene.world.notifications.map(({ subject }) => subject.slice(16));

/** A lockdown that has failed, with Noon refusing every removal until `mend`. */
async function failing(options, fault = DENIED) {
  const scene = await startSwept(options);
  scene.failNoon('remove', fault, Infinity);
  scene.event = scene.alarm();
  await scene.world.invoke('lockdown', scene.event).catch(() => 'for Lambda to retry');
  scene.mend = () => (scene.noon.fault = () => undefined);
  scene.beatAfter = async (milliseconds) => (
    scene.clock.skip(milliseconds),
    (await scene.beat()).map(({ outcome, code }) => code ?? outcome)
  );
  return scene;
}

describe('a lockdown that has not succeeded', () => {
  test.each([BAD_GATEWAY, cdnPage(403), DENIED])(
    'is tried by each heartbeat in silence, and its success is told: %j',
    async (fault) => {
      const scene = await failing({ shop: { reissue: 'auto' } }, fault);
      expect(scene.lastMessage()).toContain('The heartbeat tries again until 2027-01-02');
      for (const waitMs of [5 * MINUTE, 5 * MINUTE, 23 * HOUR])
        expect(await scene.beatAfter(waitMs)).toHaveLength(1);
      scene.mend();
      expect([await scene.beatAfter(5 * MINUTE), scene.keyIds(), await scene.beatAfter(5 * MINUTE)]).toEqual([
        ['contained'],
        [],
        [],
      ]);
      expect([subjects(scene), (await scene.history()).length]).toEqual([
        ['Lockdown FAILED for shop', expect.stringContaining('shop is locked')],
        2,
      ]);
      await scene.world.deliver();
      expect([(await scene.lock(scene.event)).outcome, scene.keyIds()]).toEqual([
        'duplicate',
        [scene.storedKeyId()],
      ]);
    },
  );

  test('gets past one page from a CDN within its own invocation', async () => {
    const scene = await startSwept();
    scene.failNoon('remove', cdnPage(403));
    expect((await scene.lock()).outcome).toBe('contained');
  });

  test('is told again, once, when an outage gives way to a cause that will not pass', async () => {
    const scene = await failing({}, BAD_GATEWAY);
    scene.failNoon('remove', DENIED, Infinity);
    await scene.beatAfter(5 * MINUTE);
    await scene.beatAfter(5 * MINUTE);
    expect([subjects(scene).length, scene.lastMessage()]).toEqual([
      2,
      expect.stringContaining('Project Owner'),
    ]);
  });

  test('waits half an hour at most for a look at a secret that has changed', async () => {
    const scene = await failing();
    scene.mend();
    scene.clock.skip(MINUTE);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.shop.key));
    const heard = [];
    for (const waitMs of [HOUR, 29 * MINUTE, MINUTE]) heard.push(...(await scene.beatAfter(waitMs)));
    expect(heard).toEqual(['postponed', 'postponed', 'contained']);
  });

  test('is given up aloud after 24 hours, once, and stays failed', async () => {
    const scene = await failing();
    expect([
      await scene.beatAfter(DAY - MINUTE),
      await scene.beatAfter(MINUTE),
      scene.lastSeverity(),
    ]).toEqual([['permission-denied'], ['retries-ended'], 'critical']);
    scene.mend();
    expect([await scene.beatAfter(5 * MINUTE), (await scene.row()).status, scene.keyIds().length]).toEqual([
      [],
      'failed',
      1,
    ]);
  });

  test('is found without reading the fleet, and does not hide the heartbeat from its alarm', async () => {
    const scene = await failing({ arrange: (business) => addFleet(business.world, business, 30) });
    await scene.lock(HEARTBEAT);
    scene.clock.skip(5 * MINUTE);
    scene.aws.calls.length = scene.world.metrics.length = 0;
    await scene.lock(HEARTBEAT);
    const reads = scene.aws.calls.filter(({ operation }) =>
      /^(Scan|Query|BatchGetItem|GetItem)$/.test(operation),
    );
    expect([reads.map(({ operation }) => operation).sort(), scene.world.metrics]).toEqual([
      ['GetItem', 'GetItem', 'Query'],
      ['Heartbeat', 'Failed'],
    ]);
  });

  test('is not tried while the ledger cannot confirm that it is still wanted', async () => {
    const scene = await failing();
    scene.mend();
    scene.fault = ({ name }) => (name === 'ledger.write' ? 'fail' : undefined);
    expect([await scene.beatAfter(5 * MINUTE), scene.keyIds().length]).toEqual([['postponed'], 1]);
  });

  test('is tried once by two heartbeats at once', async () => {
    const scene = await failing();
    scene.mend();
    await Promise.all([scene.beat(), scene.beat()]);
    expect([scene.noonCalls('remove').length, subjects(scene).length]).toEqual([3, 2]);
  });

  test('that was contested is tried too, and then waits for a person to ask for a key', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    scene.noon.afterCall = ({ name }) => name === 'remove' && scene.noon.directory.addKey(scene.shop.account);
    await scene.lock();
    expect([(await scene.beat())[0].outcome, subjects(scene).length]).toEqual(['contested', 1]);
    scene.noon.afterCall = () => undefined;
    expect([await scene.beat(), scene.followUps()]).toMatchObject([
      [{ outcome: 'contained', reissue: 'manual' }],
      ['webhooks', 'webhooks'],
    ]);
  });

  test("writes the responder's secret about once an hour, which Secrets Manager can take", async () => {
    const scene = await failing({ business: seller });
    scene.aws.calls.length = 0;
    for (let beat = 0; beat < 24; beat++) await scene.beatAfter(5 * MINUTE);
    expect(scene.aws.calls.filter(({ operation }) => operation === 'PutSecretValue')).toHaveLength(2);
    scene.mend();
    expect([
      await scene.beatAfter(5 * MINUTE),
      scene.aws.secrets.get(RESPONDER_SECRET, 'LOCKDOWN_SESSION'),
    ]).toEqual([['contained'], undefined]);
  });

  test('of a fleet that another invocation goes on with is left to that', async () => {
    const scene = await startSwept();
    scene.world.lambdaTimeoutMs = MINUTE;
    scene.failNoon('remove', { status: 429, body: '', headers: { 'retry-after': '60' } });
    expect((await scene.lock()).outcome).toBe('continued');
    scene.clock.skip(5 * MINUTE);
    expect(await scene.beat()).toEqual([]);
    scene.clock.skip(15 * MINUTE);
    expect(await scene.beat()).toMatchObject([{ outcome: 'contained' }]);
  });
});

describe('the heartbeat stands down', () => {
  test('when a person unlocks, and so does a late delivery of that incident', async () => {
    const scene = await failing();
    scene.mend();
    expect((await scene.unlock()).notes).toEqual([expect.stringContaining('Older keys may still work')]);
    expect([
      await scene.beatAfter(5 * MINUTE),
      (await scene.lock(scene.event)).outcome,
      scene.keyIds().length,
    ]).toEqual([[], 'duplicate', 1]);
    expect((await scene.lock(scene.alarm())).outcome).toBe('contained');
  });

  test('when a person unlocks between its look at the list and its claim', async () => {
    const scene = await failing();
    scene.mend();
    await scene.cold('lockdown', HEARTBEAT, {
      before: async ({ name }) => void (name === 'secrets.describe' && (await scene.unlock())),
    });
    expect([scene.keyIds().length, (await scene.row()).status]).toEqual([1, 'active']);
  });

  test.each([{}, { issued_at: undefined }])(
    'when the secret holds a key made since, and says so: %j',
    async (fields) => {
      const scene = await failing();
      scene.clock.skip(MINUTE);
      const made = scene.noon.directory.addKey(scene.shop.account);
      scene.aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...made, ...fields }));
      // A repeat that fails too does not make the key look older than the lockdown.
      scene.clock.skip(MINUTE);
      await scene.lock(scene.event);
      scene.mend();
      expect([await scene.beatAfter(5 * MINUTE), await scene.beatAfter(5 * MINUTE)]).toEqual([
        ['postponed'],
        ['postponed'],
      ]);
      await scene.world.deliver();
      expect([scene.lastMessage(), scene.lastSeverity()]).toEqual([
        expect.stringContaining(`${made.key_id}, a key made since`),
        'critical',
      ]);
      expect([
        await scene.beatAfter(5 * MINUTE),
        scene.keyIds().length,
        (await scene.row()).status,
        subjects(scene).length,
      ]).toEqual([[], 2, 'failed', 3]);
    },
  );

  test('but not for a secret that was only written again', async () => {
    const scene = await failing();
    scene.mend();
    scene.clock.skip(MINUTE);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.shop.key));
    await scene.beat();
    await scene.world.deliver();
    expect(await scene.beatAfter(5 * MINUTE)).toEqual(['contained']);
  });

  test('when revokeAfter is moved, or the account leaves the policy', async () => {
    const scene = await startSwept({ shop: { revokeAfter: '2027-01-20' } });
    scene.failNoon('remove', DENIED, 2);
    expect([await scene.after(21 * DAY), await scene.after(HOUR)]).toEqual([['shop permission-denied'], []]);
    await scene.lock({ ...LOCK, accounts: ['outlet'] });
    delete scene.policy.accounts.outlet;
    await scene.change({ revokeAfter: '2027-06-30' });
    expect((await scene.beat()).map(({ code }) => code)).toEqual(['retries-ended', 'retries-ended']);
    expect([scene.keyIds().length, scene.outlet.account.keys.size]).toEqual([1, 1]);
  });
});

describe('a re-issue that is due', () => {
  test.each([1, 4, 40])("comes despite %i stale reads of the responder's secret", async (staleReads) => {
    const scene = await startSwept({ business: seller, shop: { reissue: 'auto' } });
    await scene.lock();
    scene.aws.secrets.staleReads = staleReads;
    await scene.world.deliver();
    await scene.after(HOUR);
    await scene.world.deliver();
    expect([(await scene.row()).status, scene.keyIds().sort()]).toEqual([
      'active',
      [scene.storedKeyId(), scene.storedKeyId(RESPONDER_SECRET)].sort(),
    ]);
  });

  test('outlasts a refusal, is asked for at growing intervals, and comes once the cause is mended', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    await scene.lock();
    scene.shop.account.isActive = false;
    expect((await scene.world.deliver())[0].results).toMatchObject([
      { code: 'account-inactive', staysDue: true },
    ]);
    const askedAt = [];
    for (let hour = 1; hour <= 60; hour++)
      if ((await scene.after(HOUR)).includes('shop resumed')) askedAt.push(hour);
    expect(askedAt).toEqual([1, 3, 7, 15, 31, 55]);
    scene.shop.account.isActive = true;
    await scene.world.deliver();
    expect(scene.keyIds()).toEqual([scene.storedKeyId()]);
  });

  test('waits for a person who has put a key into the secret meanwhile', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    await scene.lock();
    scene.clock.skip(MINUTE);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.shop.account)));
    expect([(await scene.world.deliver())[0].results[0].outcome, scene.keyIds()]).toEqual([
      'held',
      [scene.storedKeyId()],
    ]);
  });

  test('is called off by a policy that rules a key out, and by unlock', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    await scene.lock();
    await scene.unlock();
    await scene.lock();
    await scene.change({ reissue: 'manual', allowedIps: undefined });
    await scene.world.deliver();
    expect([await scene.after(HOUR), scene.noonCalls('create')]).toEqual([['shop healthy'], []]);
  });
});
