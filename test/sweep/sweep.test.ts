import { describe, expect, test } from 'vitest';
import { addFleet, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { sampleEvent, SCHEDULED, SHOP_SECRET, startSwept } from '../support/scene.ts';

const rotating = { rotateAfterDays: 30 };

test('with nothing to do it writes nothing and tells nobody, but counts', async () => {
  const scene = await startSwept({ shop: rotating });
  scene.calls.length = 0;
  expect(await scene.sweep(sampleEvent('schedule'))).toEqual([]);
  expect([scene.calls, scene.world.notifications, scene.world.metrics]).toEqual([
    [
      'ledger.listMembers',
      'ledger.listGuarded',
      'ledger.list',
      'ledger.readMany',
      'secrets.readEach',
      'ledger.readNotes',
      'ledger.read',
      'secrets.read',
      'noon.login',
      'noon.destinations',
      'ledger.read',
    ],
    [],
    ['SweepCompleted', 'SweepCompleted'],
  ]);
});

test('a dry run gives the steps that a real run then takes, each with a reason, and changes nothing', async () => {
  const scene = await startSwept({
    shop: rotating,
    arrange: ({ outlet }) => (outlet.entry.revokeAfter = '2027-01-20'),
  });
  scene.clock.skip(31 * DAY);
  scene.calls.length = 0;
  expect(await scene.sweep({ dryRun: true })).toMatchObject([
    { account: 'outlet', step: 'end-access', reason: expect.stringContaining('2027-01-21 00:00:00') },
    { account: 'shop', step: 'renew', reason: expect.stringContaining('31 days old') },
  ]);
  expect(await scene.sweep({ dryrun: true })).toMatchObject([{ code: 'bad-request' }]);
  expect(scene.calls.filter((name) => /noon|secrets.put|ledger.(write|claim)/.test(name))).toEqual([]);
  expect(await scene.after(0)).toEqual(['outlet contained', 'shop renewed']);
  expect(scene.world.notifications.at(-1).subject).toContain('1 contained, 1 renewed');
});

describe('renewal', () => {
  test('the old key goes by its id, and only after the overlap', async () => {
    const scene = await startSwept({ shop: rotating });
    expect([await scene.after(29 * DAY), await scene.after(DAY), await scene.after(23 * HOUR)]).toEqual([
      [],
      ['shop renewed'],
      [],
    ]);
    expect(scene.keyIds()).toEqual([scene.shop.key.key_id, scene.storedKeyId()]);
    expect(await scene.after(HOUR)).toEqual(['shop retired']);
    expect(scene.noonCalls('remove').map(({ body }) => body.key_id)).toEqual([scene.shop.key.key_id]);
  });

  test('a key near its expiry is renewed without rotateAfterDays', async () => {
    const scene = await startSwept({
      arrange: ({ aws, shop }) =>
        aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...shop.key, expires_at: '2027-01-20T00:00:00Z' })),
    });
    expect([await scene.after(11 * DAY), await scene.after(DAY)]).toEqual([[], ['shop renewed']]);
  });

  test('a key of unknown age is reported once, and its clock starts then', async () => {
    const arrange = ({ aws, shop, clock }) => (
      aws.secrets.set(
        SHOP_SECRET,
        JSON.stringify({ ...shop.key, issued_at: undefined, whitelisted_ips: shop.entry.allowedIps }),
      ),
      clock.skip(90 * DAY)
    );
    const scene = await startSwept({ shop: rotating, arrange });
    expect(scene.lastMessage()).toContain('its age is unknown');
    expect([await scene.after(29 * DAY), await scene.after(DAY)]).toEqual([[], ['shop renewed']]);
  });

  test.each([true, false])(
    "a responder's key is renewed the same way (sessions outlive keys: %s)",
    async (sessionOutlivesKey) => {
      const scene = await startSwept({
        business: seller,
        switches: { sessionOutlivesKey },
        arrange: ({ policy }) => Object.assign(policy.responder, rotating),
      });
      await scene.lock({ action: 'heartbeat' });
      await scene.after(30 * DAY);
      await scene.after(DAY);
      expect(scene.keyIds()).toEqual([scene.shop.key.key_id, scene.storedKeyId(RESPONDER_SECRET)]);
      expect(await scene.lock()).toMatchObject({ outcome: 'contained', keysRemoved: 2, keysKnown: 2 });
    },
  );

  test('a locked account gets no key, only a daily reminder', async () => {
    const scene = await startSwept({ shop: rotating });
    await scene.lock();
    expect([
      await scene.after(HOUR),
      await scene.after(40 * DAY),
      await scene.after(23 * HOUR),
      await scene.after(HOUR),
    ]).toEqual([['shop healthy'], ['shop healthy', 'shop reminded'], ['shop healthy'], ['shop reminded']]);
    expect(scene.keyIds()).toEqual([]);
  });

  test('keys revoked behind our back are not replaced', async () => {
    const scene = await startSwept({ shop: rotating });
    scene.noon.directory.removeKey(scene.shop.key.key_id);
    expect([await scene.after(31 * DAY), scene.keyIds()]).toEqual([['shop current-key-refused'], []]);
  });

  test('a lost answer is reported, not repeated within the day, and remembered', async () => {
    const scene = await startSwept({ shop: rotating });
    scene.failNoon('create', 'lose-answer');
    expect([await scene.after(30 * DAY), await scene.after(HOUR), await scene.after(DAY)]).toEqual([
      ['shop create-lost'],
      [],
      ['shop renewed', 'shop reminded'],
    ]);
    expect(scene.lastMessage()).toContain('forget-orphans shop');
  });

  test('two sweeps at once do no step twice', async () => {
    const scene = await startSwept({
      shop: rotating,
      arrange: ({ outlet }) => (outlet.entry.revokeAfter = '2027-01-20'),
    });
    scene.clock.skip(31 * DAY);
    await Promise.all([scene.cold('sweep', SCHEDULED), scene.cold('sweep', SCHEDULED)]);
    expect([scene.noonCalls('create').length, scene.noonCalls('remove').length]).toEqual([1, 2]);
  });

  test("one account's failure stops no other", async () => {
    const scene = await startSwept({
      shop: rotating,
      arrange: ({ outlet }) => Object.assign(outlet.entry, rotating),
    });
    scene.aws.secrets.set('noon/shops/outlet', 'oops');
    expect(await scene.after(31 * DAY)).toEqual(['shop renewed', 'outlet reminded']);
  });

  test('if the ledger cannot be read, nothing is created', async () => {
    const scene = await startSwept({ shop: rotating });
    scene.clock.skip(31 * DAY);
    scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
    expect(await scene.after(0)).toEqual(['(none) ledger-failed']);
    expect([
      scene.keyCalls(),
      scene.lastMessage(),
      scene.world.metrics.filter((name) => name === 'SweepCompleted').length,
    ]).toEqual([[], expect.stringContaining('created and removed nothing'), 1]);
  });
});

describe('routine work never breaks a shop', () => {
  test('the old key stays if the new one has stopped working', async () => {
    const scene = await startSwept({ shop: rotating });
    await scene.after(30 * DAY);
    scene.noon.directory.removeKey(scene.storedKeyId());
    expect([await scene.after(DAY), scene.keyIds()]).toEqual([
      ['shop current-key-refused'],
      [scene.shop.key.key_id],
    ]);
  });

  test('a key that another managed secret holds stays', async () => {
    const scene = await startSwept({ shop: rotating });
    await scene.after(30 * DAY);
    scene.aws.secrets.set('noon/shops/outlet', JSON.stringify(scene.shop.key));
    await scene.after(2 * DAY);
    expect(scene.keyIds()).toContain(scene.shop.key.key_id);
  });

  test('a secret rolled back by hand keeps both of its keys', async () => {
    const scene = await startSwept({ shop: rotating });
    await scene.after(30 * DAY);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...scene.shop.key, issued_at: undefined }));
    expect([await scene.after(DAY), await scene.after(2 * DAY), scene.keyIds().length]).toEqual([
      ['shop adopted', 'shop reminded'],
      [],
      2,
    ]);
  });

  test('a secret rolled back between the plan and the step keeps its key', async () => {
    const scene = await startSwept({ shop: rotating });
    await scene.after(30 * DAY);
    scene.clock.skip(DAY);
    scene.fault = ({ name }) =>
      void (name === 'ledger.write' && scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.shop.key)));
    expect(await scene.after(0)).toEqual(['shop secret-changed']);
    expect(scene.noonCalls('remove')).toEqual([]);
  });

  test('a key put in by hand is adopted, and the one that it displaced goes only once it has expired', async () => {
    const scene = await startSwept({ shop: { ...rotating, expiresAfterDays: 45 } });
    await scene.after(30 * DAY);
    await scene.after(20 * DAY);
    const ours = scene.storedKeyId();
    const limits = { whitelisted_ips: scene.shop.entry.allowedIps, expires_at: '2028-01-01T00:00:00Z' };
    const theirs = { ...scene.noon.directory.addKey(scene.shop.account), ...limits };
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(theirs));
    expect([await scene.after(HOUR), scene.lastMessage()]).toEqual([
      ['shop adopted'],
      expect.stringContaining(`${ours} is left in place`),
    ]);
    expect([await scene.after(24 * DAY), await scene.after(DAY), scene.keyIds()]).toEqual([
      [],
      ['shop retired'],
      [scene.storedKeyId()],
    ]);
  });

  test("a person's key in a locked account is neither removed nor taken as an unlock", async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    await scene.lock();
    scene.world.undelivered.length = 0;
    scene.clock.skip(HOUR);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.shop.account)));
    expect([await scene.after(HOUR), scene.world.undelivered, (await scene.row()).status]).toEqual([
      ['shop reminded'],
      [],
      'locked',
    ]);
  });

  test.each([false, true])(
    'a full quota changes nothing, and is told once a day (as 429: %s)',
    async (quotaAnswers429) => {
      const scene = await startSwept({ shop: rotating, switches: { quotaAnswers429 } });
      for (let key = 0; key < 4; key++) scene.noon.directory.addKey(scene.shop.account);
      expect([await scene.after(30 * DAY), await scene.after(HOUR), scene.keyIds().length]).toEqual([
        ['shop quota-full'],
        [],
        5,
      ]);
    },
  );

  test('a replaced key whose overlap is over makes room for the next renewal', async () => {
    const scene = await startSwept({ shop: rotating, arrange: ({ shop }) => (shop.account.quota = 2) });
    await scene.after(30 * DAY);
    expect(await scene.after(30 * DAY)).toEqual(['shop retired', 'shop renewed']);
  });
});

describe('after a lockdown that went wrong', () => {
  test('one that was contested while the ledger was down is not recorded as confirmed', async () => {
    const scene = await startSwept();
    const event = scene.alarm();
    scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
    scene.noon.afterCall = ({ name }) => name === 'remove' && scene.noon.directory.addKey(scene.shop.account);
    await scene.lock(event);
    scene.fault = scene.noon.afterCall = () => undefined;
    await scene.after(HOUR);
    expect([(await scene.row()).status, (await scene.lock(event)).outcome]).toEqual(['failed', 'contained']);
  });

  test('a renewed key that is in the secret is not removed if the lockdown revoked nothing', async () => {
    const scene = await startSwept({ shop: rotating });
    scene.clock.skip(31 * DAY);
    await new Promise((onCrash) =>
      scene.cold('sweep', SCHEDULED, {
        onCrash,
        before: ({ name }) => (name === 'secrets.moveStage' ? 'crash-after' : undefined),
      }),
    );
    scene.failNoon('remove', { status: 403, body: 'PERMISSION_DENIED' });
    await scene.lock();
    expect([await scene.after(HOUR), scene.keyIds()]).toEqual([
      ['shop tidied'],
      [scene.shop.key.key_id, scene.storedKeyId()],
    ]);
  });
});

describe('the end of access', () => {
  test('is warned of once, comes at the end of the day, once, with no new key, until the date is moved', async () => {
    const scene = await startSwept({ shop: { revokeAfter: '2027-01-10', reissue: 'auto' } });
    expect([
      await scene.after(3 * DAY),
      await scene.after(7 * DAY - HOUR),
      await scene.after(HOUR),
      await scene.after(3 * DAY),
    ]).toEqual([['shop reminded'], [], ['shop contained'], ['shop healthy']]);
    expect([scene.keyIds(), scene.world.undelivered, 'key_id' in scene.noonCalls('remove')[0].body]).toEqual([
      [],
      [],
      false,
    ]);

    scene.shop.entry.revokeAfter = '2027-06-30';
    await scene.redeploy();
    expect([await scene.after(0), (await scene.reissue()).outcome]).toEqual([['shop reminded'], 'reissued']);
    scene.shop.entry.revokeAfter = '2027-01-10';
    await scene.redeploy();
    expect(await scene.after(HOUR)).toEqual(['shop contained']);
  });

  const withContracts = (revokeAfter) =>
    startSwept({ arrange: (business) => addFleet(business.world, business, 6, { revokeAfter }) });
  const all = (outcome) => [0, 1, 2, 3, 4, 5].map((n) => `shop-0000${n} ${outcome}`);

  test('goes ahead for any number of accounts that people were warned of', async () => {
    const scene = await withContracts('2027-01-20');
    expect([await scene.after(14 * DAY), scene.lastSeverity()]).toEqual([all('reminded'), 'high']);
    expect(await scene.after(7 * DAY)).toEqual(all('contained'));
  });

  test('over the cap with no warning, none is ended and a person is asked', async () => {
    const scene = await withContracts('2027-01-20');
    expect([await scene.after(21 * DAY), await scene.after(HOUR), scene.keyCalls()]).toEqual([
      all('held'),
      [],
      [],
    ]);
    await scene.lock({ action: 'lockdown', groups: ['fleet'] });
    expect(await scene.after(DAY)).toEqual(all('healthy'));
  });

  test('a warning that never went out is none', async () => {
    const scene = await withContracts('2027-01-20');
    scene.fault = ({ port }) => (port === 'topics' ? 'fail' : undefined);
    await scene.after(14 * DAY).catch(() => 'untold');
    await scene.after(7 * DAY).catch(() => 'untold');
    expect([(await scene.row('shop-00000')).outbox.length > 0, scene.keyCalls()]).toEqual([true, []]);
  });
});

describe('tidying', () => {
  test('a follow-up that was lost is asked for again, through the reissue function', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    await scene.lock();
    scene.world.undelivered.length = 0;
    expect([await scene.after(HOUR), scene.keyIds()]).toEqual([['shop resumed'], []]);
    await scene.world.deliver();
    expect(scene.keyIds()).toEqual([scene.storedKeyId()]);
  });

  test('a key near expiry that cannot be renewed is a daily reminder', async () => {
    const arrange = ({ aws, shop }) =>
      aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...shop.key, expires_at: '2027-01-20T00:00:00Z' }));
    const scene = await startSwept({ shop: { allowedIps: undefined }, arrange });
    expect([await scene.after(13 * DAY), await scene.after(HOUR), scene.keyCalls()]).toEqual([
      ['shop reminded'],
      [],
      [],
    ]);
  });
});
