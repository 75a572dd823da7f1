import { describe, expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { inBrief, removeRequest, secretOf, startSellers } from '../support/members.ts';

const members = ['riyadh', 'jeddah'];
const LOCK_ALL = { action: 'lockdown', all: true };
const REFUSAL = { status: 503, body: 'Unavailable' };

describe('revoke', () => {
  test("takes the member's keys and schedules its secret for deletion, and wakes nobody", async () => {
    const scene = await startSellers({ members, terms: { reissue: 'auto' } });
    const [result] = await scene.call('accounts', removeRequest('revoke', 'riyadh'));
    expect(result).toMatchObject({ account: 'riyadh', outcome: 'removed', keys: 'revoked' });
    expect(scene.lastSeverity()).not.toBe('critical');
    expect(scene.lastMessage()).toMatch(/riyadh: removed from sellers/);
    expect(scene.lastMessage()).not.toMatch(/reissue|unlock|until it has a new key/);

    await scene.world.deliver();
    expect(await scene.after(2 * DAY)).not.toContainEqual(expect.stringContaining('riyadh'));
    expect([scene.keysOf('riyadh'), scene.isDeleted('riyadh')]).toEqual([[], true]);
    expect([await scene.works('jeddah'), scene.isDeleted('jeddah')]).toEqual([true, false]);
  });

  test('wakes nobody where the seller has deleted its keys first, or a re-issue was on its way', async () => {
    const scene = await startSellers({ members, terms: { reissue: 'auto' } });
    for (const id of scene.keysOf('riyadh')) scene.noon.directory.removeKey(id);
    await scene.lock({ action: 'lockdown', accounts: ['jeddah'] });
    expect(await scene.remove('revoke', ...members)).toEqual(['riyadh removed', 'jeddah removed']);

    await scene.world.deliver();
    expect(scene.world.notifications.map(({ attributes }) => attributes.severity)).not.toContain('critical');
    expect(scene.keysOf('jeddah')).toEqual([]);
  });

  test('revokes nothing with the ledger down', async () => {
    const scene = await startSellers({ members });
    scene.stopLedger();
    expect(await scene.call('accounts', removeRequest('revoke', 'riyadh'))).toMatchObject([
      { retryable: true },
    ]);
    expect(await scene.works('riyadh')).toBe(true);
  });

  test('may be repeated', async () => {
    const scene = await startSellers({ members });
    for (const keys of ['revoke', 'revoke', 'leave'])
      expect(await scene.remove(keys, 'riyadh')).toEqual(['riyadh removed']);
    expect(scene.noonCalls('remove')).toHaveLength(2);
  });

  test('that fails keeps the secret, and the heartbeat and the sweep finish it', async () => {
    const scene = await startSellers({ members, terms: { reissue: 'auto' } });
    scene.failNoon('remove', REFUSAL, Infinity);
    const [result] = await scene.call('accounts', removeRequest('revoke', 'riyadh'));
    expect([result.outcome, scene.isDeleted('riyadh')]).toEqual(['failed', false]);
    expect(await scene.remove('leave', 'riyadh')).toEqual(['riyadh bad-usage']);

    scene.noon.fault = () => undefined;
    scene.clock.skip(20 * MINUTE);
    await scene.beat();
    await scene.world.deliver();
    expect(scene.keysOf('riyadh')).toEqual([]);
    expect(await scene.after(HOUR)).toContain('riyadh removed');
    expect([scene.keysOf('riyadh'), scene.isDeleted('riyadh')]).toEqual([[], true]);
  });
});

test.each([false, true])(
  'a member that has just left with its keys is not locked, with the ledger down: %s',
  async (isDown) => {
    const scene = await startSellers({ members });
    scene.clock.skip(HOUR);
    expect(await scene.remove('leave', 'riyadh')).toEqual(['riyadh removed']);
    expect(scene.isDeleted('riyadh')).toBe(false);

    scene.stopLedger(isDown);
    for (const event of [scene.groupAlarm(), LOCK_ALL, { action: 'lockdown', accounts: ['riyadh'] }])
      await scene.call('lockdown', event).catch(() => {});
    await scene.world.deliver();
    expect([await scene.works('riyadh'), scene.keysOf('jeddah')]).toEqual([true, []]);
  },
);

test('a member that left with its keys is not called revoked afterwards', async () => {
  const scene = await startSellers({ members });
  await scene.remove('leave', 'riyadh');
  const [{ outcome, cure }] = await scene.call('accounts', removeRequest('revoke', 'riyadh'));
  expect([outcome, cure]).toEqual(['failed', expect.stringContaining('revoke-all')]);
});

test('it cannot touch an account of the policy, and a wrong name stops no other', async () => {
  const scene = await startSellers({ members });
  const names = ['shop', 'responder:noon/responder', 'nobody', 'riyadh'];
  expect((await scene.remove('revoke', ...names)).toSorted()).toEqual([
    'nobody unknown-account',
    'responder:noon/responder unknown-account',
    'riyadh removed',
    'shop listed-account',
  ]);
  expect([scene.keyIds().length, scene.keyIds(scene.owner).length]).toEqual([1, 1]);
});

test.each(['revoke', 'leave'])(
  'a backend cannot end a lock by a removal with %s and a new joining',
  async (keys) => {
    const scene = await startSellers({ members });
    await scene.call('lockdown', scene.groupAlarm());

    expect(await scene.remove(keys, 'riyadh')).toEqual(['riyadh locked']);
    expect(inBrief(await scene.join('riyadh'))).toEqual(['(none) already-guarded']);
    await scene.after(HOUR);
    expect([scene.keysOf('riyadh'), scene.isDeleted('riyadh')]).toEqual([[], false]);
  },
);

describe.each(['revoke', 'leave'])('after a removal with %s', (keys) => {
  test('the seller can come back, with its history, and is guarded again', async () => {
    const scene = await startSellers({ members });
    await scene.remove(keys, 'riyadh');
    scene.clock.skip(MINUTE);

    expect(inBrief(await scene.join('riyadh'))).toEqual(['riyadh added', 'riyadh renewed']);
    expect([await scene.works('riyadh'), scene.isDeleted('riyadh')]).toEqual([true, false]);
    expect((await scene.history('riyadh')).map(({ result }) => result.outcome)).toContain('removed');

    await scene.after(2 * DAY);
    expect([scene.keysOf('riyadh'), await scene.failures()]).toEqual([
      [scene.secretKey('riyadh').key_id],
      [],
    ]);
    await scene.call('lockdown', scene.groupAlarm());
    expect(scene.keysOf('riyadh')).toEqual([]);
  });

  test('another seller gets neither its name nor its secret, until that is gone', async () => {
    const scene = await startSellers({ members });
    await scene.remove(keys, 'riyadh');
    expect(inBrief(await scene.join('riyadh', scene.exchange('other')))).toEqual(['(none) name-taken']);

    scene.aws.secrets.delete(secretOf('riyadh'));
    expect(inBrief(await scene.join('riyadh', scene.exchange('other')))[0]).toBe('riyadh added');
    const former = scene.keysOf('riyadh');
    await scene.lock({ action: 'lockdown', accounts: ['riyadh'] });
    expect([scene.keysOf('other'), scene.keysOf('riyadh')]).toEqual([[], former]);
  });
});
