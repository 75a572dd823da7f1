import { describe, expect, test } from 'vitest';
import { integrator, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { SHOP_SECRET, startSwept } from '../support/scene.ts';

async function locked({ keepEmpty = true, ...options } = {}) {
  const scene = await startSwept({ ...options, policy: { lockdown: { keepEmpty }, ...options.policy } });
  await scene.lock();
  scene.clock.skip(MINUTE);
  scene.intrude = () => scene.noon.directory.addKey(scene.shop.account);
  return scene;
}

describe("a seller's re-issue", () => {
  test("empties the account first, and a thief's key makes it contested", async () => {
    const scene = await locked({ business: seller, shop: { reissue: 'auto' }, keepEmpty: false });
    scene.intrude();
    expect((await scene.world.deliver())[0].results).toMatchObject([
      { outcome: 'contested', keysRemoved: 2, keysKnown: 1, responder: 'restored' },
    ]);
    expect([scene.keyIds(), await scene.after(HOUR)]).toEqual([[scene.storedKeyId(RESPONDER_SECRET)], []]);
    expect([(await scene.reissue()).outcome, scene.keyIds().length]).toEqual(['reissued', 2]);
  });

  test('finds a key that appears after its first removal', async () => {
    const scene = await locked({ business: seller });
    scene.noon.afterCall = ({ name }) =>
      name === 'remove' && scene.noonCalls('remove').length === 3 && scene.intrude();
    expect(await scene.reissue()).toMatchObject({ outcome: 'contested', keysReappeared: 1 });
  });

  test('that locks the responder out after all says so, and does not do it twice', async () => {
    const scene = await locked({ business: seller });
    scene.noon.switches.sessionOutlivesKey = false;
    expect(await scene.reissue()).toMatchObject({
      outcome: 'failed',
      responder: 'locked-out',
      staysDue: true,
    });
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.intrude()));
    expect([(await scene.reissue()).outcome, scene.keyIds().length]).toEqual(['reissued', 2]);
  });

  test('does not empty the account if the session outlived the check, but not the new key', async () => {
    const scene = await startSwept({ business: seller });
    scene.noon.afterCall = () =>
      (scene.noon.switches.sessionOutlivesKey = scene.noonCalls('remove').length < 2);
    expect((await scene.lock()).responder).toBe('locked-out');
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
    expect([(await scene.reissue()).outcome, scene.noonCalls('remove').length]).toEqual(['reissued', 2]);
  });

  test('removes nothing if the session cannot be parked', async () => {
    const scene = await locked({ business: seller });
    scene.fault = ({ name }) => (name === 'secrets.put' ? 'fail' : undefined);
    await scene.thrown('reissue', { action: 'reissue', accounts: ['shop'] });
    expect(scene.keyIds()).toEqual([scene.storedKeyId(RESPONDER_SECRET)]);
  });

  test('leaves the account alone where sessions die with their keys, and says so', async () => {
    const scene = await locked({ business: seller, switches: { sessionOutlivesKey: false } });
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.intrude()));
    scene.noon.calls.length = 0;
    expect([scene.lastMessage().includes('empties it again'), await scene.after(HOUR)]).toEqual([
      false,
      ['responder:noon/responder adopted'],
    ]);
    expect([await scene.reissue(), scene.noonCalls('remove')]).toMatchObject([
      { outcome: 'reissued', notes: [expect.stringContaining('not emptied first')] },
      [],
    ]);
  });
});

describe('keepEmpty', () => {
  test.each([
    ['on for a policy that does not name it', undefined, false, 0],
    ['off for a policy that says so', false, false, 1],
    ['off for an older lock, whose account may be at work again', undefined, true, 1],
    ['on for an older lock if the policy says so', true, true, 0],
  ])('is %s', async (_name, keepEmpty, isOlder, keysLeft) => {
    const scene = await startSwept({ policy: { lockdown: { keepEmpty } } });
    await scene.lock();
    const row = await scene.row();
    if (isOlder) await scene.world.deployed.ports.ledger.write({ ...row, lock: { at: row.lock.at } });
    scene.noon.directory.addKey(scene.shop.account);
    expect([await scene.after(HOUR), scene.keyIds().length]).toEqual([
      keysLeft ? [] : ['shop contested'],
      keysLeft,
    ]);
  });

  test.each([
    [1, [1, 3, 7, 15, 31, 54, 77]],
    [12, [12, 24, 36, 48, 60, 72]],
  ])(
    'with a sweep every %i hours, empties at growing intervals, daily at least, in silence',
    async (everyHours, expected) => {
      const scene = await locked({ policy: { sweep: { everyHours } } });
      const emptiedAt = [];
      for (let hour = everyHours; hour <= 80; hour += everyHours)
        if ((await scene.after(everyHours * HOUR)).includes('shop healthy')) emptiedAt.push(hour);
      expect(emptiedAt).toEqual(expected);
      expect(scene.world.notifications.filter(({ subject }) => !/is locked|reminder/.test(subject))).toEqual(
        [],
      );
    },
  );

  test.each([integrator, seller])(
    'removes a key that it finds, makes the account contested, and goes on',
    async (business) => {
      const scene = await locked({ business });
      const ours = () => (business === seller ? [scene.storedKeyId(RESPONDER_SECRET)] : []);
      expect(await scene.after(HOUR)).toEqual(['shop healthy']);
      scene.intrude();
      expect([await scene.after(2 * HOUR), scene.lastSeverity(), (await scene.row()).status]).toEqual([
        ['shop contested'],
        'critical',
        'contested',
      ]);
      scene.intrude();
      expect([(await scene.after(DAY))[0], scene.keyIds()]).toEqual(['shop contested', ours()]);
    },
  );

  test('holds for an account with no secret, and for one whose access has ended', async () => {
    const scene = await locked({ shop: { secret: undefined, revokeAfter: '2020-01-01' } });
    scene.intrude();
    expect([await scene.after(HOUR), scene.keyIds()]).toEqual([['shop contested'], []]);
  });

  test('is tried again at the next sweep after a fault', async () => {
    const scene = await locked();
    scene.intrude();
    scene.failNoon('remove', BAD_GATEWAY, 5);
    expect(await scene.after(0)).toEqual(['shop unavailable']);
    expect(await scene.after(HOUR)).toEqual(['shop contested']);
  });

  test("leaves the responder's key alone while a seller's account is deactivated", async () => {
    const scene = await locked({ business: seller });
    await scene.after(HOUR);
    const responderKey = scene.storedKeyId(RESPONDER_SECRET);
    scene.owner.isActive = false;
    expect([await scene.after(2 * HOUR), scene.keyIds()]).toEqual([['shop key-refused'], [responderKey]]);
  });

  test('tells of a key that it found just before a crash', async () => {
    const scene = await locked();
    scene.intrude();
    let removals = 0;
    await new Promise((onCrash) =>
      scene.cold(
        'sweep',
        {},
        {
          onCrash,
          before: ({ name }) => (name === 'noon.remove' && ++removals === 2 ? 'crash-before' : undefined),
        },
      ),
    );
    await scene.after(HOUR);
    expect([scene.lastMessage(), scene.lastSeverity()]).toEqual([
      expect.stringContaining('Keys appeared after the lockdown'),
      'critical',
    ]);
  });

  test('says so when a lost answer may have hidden a key', async () => {
    const scene = await locked();
    scene.failNoon('remove', 'lose-answer');
    expect([await scene.after(HOUR), scene.lastMessage()]).toEqual([
      ['shop tidied'],
      expect.stringContaining('unnoticed'),
    ]);
  });

  test("pauses for a person's key in the secret, and while the secret cannot be read", async () => {
    const scene = await locked();
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.intrude()));
    scene.aws.fault = ({ service }) => (service === 'secretsmanager' ? 'denied' : undefined);
    expect((await scene.after(HOUR)).filter((result) => result.startsWith('shop'))).toEqual([
      'shop secrets-failed',
      'shop reminded',
    ]);
    scene.aws.fault = () => undefined;
    expect([await scene.after(HOUR), scene.keyIds().length, scene.lastMessage()]).toEqual([
      ['shop reminded'],
      1,
      expect.stringContaining('not emptied meanwhile'),
    ]);
  });

  test('tells people to unlock before they make a key, and unlock ends it', async () => {
    const scene = await locked({ shop: { secret: undefined } });
    expect(scene.lastMessage()).toMatch(/noon-lockdown unlock shop[^`]*` FIRST, then create a key/);
    expect((await scene.unlock()).outcome).toBe('unlocked');
    scene.intrude();
    expect([await scene.after(HOUR), await scene.after(2 * DAY), scene.keyIds().length]).toEqual([[], [], 1]);
    const next = await scene.lock();
    expect([next.keysRemoved, next.keysKnown]).toEqual([1, undefined]);
  });
});
