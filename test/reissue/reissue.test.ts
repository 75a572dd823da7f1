import { describe, expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { REISSUE, SHOP_SECRET, startScene } from '../support/scene.ts';

const auto = { shop: { reissue: 'auto' } };

async function locked(options) {
  const scene = await startScene(options);
  await scene.lock();
  return scene;
}

const followUp = async (scene) => (await scene.world.deliver()).at(-1).results[0];

test("the new key is IP-locked, proven, stored with the user's fields, and announced", async () => {
  const scene = await startScene({
    shop: { reissue: 'auto', expiresAfterDays: 45 },
    switches: { newKeyDelayMs: 4000 },
  });
  scene.aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...scene.shop.key, warehouse: 'DXB-1' }));
  await scene.lock();
  const result = await followUp(scene);
  const stored = scene.world.keyInSecret(SHOP_SECRET);
  expect(result).toMatchObject({
    outcome: 'reissued',
    keyId: stored.key_id,
    proof: 'proven',
    secret: SHOP_SECRET,
  });
  expect(stored).toMatchObject({
    warehouse: 'DXB-1',
    type: 'apijwt',
    expires_at: '2027-02-15T00:00:01Z',
    whitelisted_ips: [ADDRESS.shop, ADDRESS.functions],
  });
  expect([
    await scene.world.logsIn(stored, ADDRESS.shop),
    await scene.world.logsIn(stored, ADDRESS.intruder),
  ]).toEqual([true, false]);
  for (const fact of [stored.key_id, ADDRESS.shop, SHOP_SECRET, 'still red will not fire again'])
    expect(scene.lastMessage()).toContain(fact);
});

test('where our address is not on the list, the list is not widened and the key is called untried', async () => {
  const scene = await locked({ shop: { allowedIps: [ADDRESS.shop] } });
  expect(await scene.reissue()).toMatchObject({ outcome: 'reissued', proof: 'untried' });
  expect(scene.noonCalls('create')[0].body.whitelisted_ips).toEqual([ADDRESS.shop]);
  expect(scene.lastMessage()).toContain('stored but untried');
});

test('a range is sent as it is, and counts for the proof', async () => {
  const scene = await locked({
    shop: { allowedIps: ['198.51.100.0/24'] },
    switches: { acceptsRanges: true, addressCheckedAt: 'login' },
  });
  expect(await scene.reissue()).toMatchObject({ outcome: 'reissued', proof: 'proven' });
});

test('a secret that does not exist yet is created', async () => {
  const scene = await locked({ shop: { secret: 'noon/new' } });
  expect((await scene.reissue()).keyId).toBe(scene.storedKeyId('noon/new'));
});

test('a request on the trigger topic is passed on', async () => {
  const scene = await locked();
  expect(await scene.lock(snsEvent(REISSUE))).toMatchObject({ outcome: 'forwarded' });
  expect(await followUp(scene)).toMatchObject({ outcome: 'reissued' });
});

describe('no key is issued', () => {
  test.each([
    ['without allowedIps', { allowedIps: undefined }, 'not-configured'],
    ['after revokeAfter', { revokeAfter: '2026-12-31' }, 'access-ended'],
  ])('%s', async (_name, shop, code) => {
    const scene = await locked({ shop });
    expect([(await scene.reissue()).code, scene.noonCalls('create')]).toEqual([code, []]);
  });

  test('for an account that is not locked, whose keys are left alone', async () => {
    const scene = await startScene();
    expect([(await scene.reissue()).outcome, scene.noon.calls]).toEqual(['not-locked', []]);
  });

  test('by itself for a manual account', async () => {
    expect((await locked()).followUps()).toEqual(['webhooks']);
  });

  test('by the follow-up of an earlier incident, or by an old request replayed', async () => {
    const scene = await locked(auto);
    const [old] = scene.world.undelivered.splice(0);
    await scene.reissue({ ...REISSUE, id: 'mine' });
    await scene.lock();
    expect([
      (await scene.reissue(old.event)).outcome,
      (await scene.reissue({ ...REISSUE, id: 'mine' })).outcome,
    ]).toEqual(['superseded', 'superseded']);
    expect(scene.keyIds()).toEqual([]);
  });

  test('when keys have appeared since the lockdown: they go, and a person must ask', async () => {
    const scene = await locked(auto);
    scene.noon.directory.addKey(scene.shop.account);
    const { event } = scene.world.undelivered[0];
    expect(await followUp(scene)).toMatchObject({ outcome: 'contested', keysRemoved: 1 });
    expect(scene.lastMessage()).toContain('no new key was issued');
    await scene.reissue(event);
    expect(scene.keyIds()).toEqual([]);
    expect(await scene.reissue()).toMatchObject({ outcome: 'reissued' });
  });

  test('when the ledger cannot record the intent', async () => {
    const scene = await locked();
    scene.fault = ({ name }) => (name === 'ledger.write' ? 'fail' : undefined);
    await scene.thrown('reissue', REISSUE);
    expect(scene.noonCalls('create')).toEqual([]);
  });
});

describe('no key is lost in silence', () => {
  test.each(['PutSecretValue', 'UpdateSecretVersionStage'])(
    'a key is removed by its id when %s is refused',
    async (refused) => {
      const scene = await locked();
      scene.aws.fault = ({ operation }) => (operation === refused ? 'denied' : undefined);
      expect(await scene.reissue()).toMatchObject({
        outcome: 'failed',
        code: 'secrets-failed',
        notes: [expect.stringContaining('removed again')],
      });
      expect([
        scene.keyIds(),
        (await scene.row()).status,
        typeof scene.noonCalls('remove').at(-1).body.key_id,
      ]).toEqual([[], 'locked', 'string']);
    },
  );

  test('a key that never logs in is removed after a bounded wait, and not stored', async () => {
    const scene = await locked({ switches: { newKeyDelayMs: DAY } });
    const startedAt = scene.clock.now();
    expect((await scene.thrown('reissue', REISSUE)).results[0].code).toBe('proof-failed');
    expect([scene.keyIds(), scene.storedKeyId(), scene.clock.now() - startedAt < 20_000]).toEqual([
      [],
      scene.shop.key.key_id,
      true,
    ]);
  });

  test('after a lost answer the account is cleared, and one key is made', async () => {
    const scene = await locked();
    scene.failNoon('create', 'lose-answer');
    expect(await scene.reissue()).toMatchObject({
      outcome: 'reissued',
      notes: [expect.stringContaining('removed 1 key')],
    });
    expect(scene.keyIds()).toEqual([scene.storedKeyId()]);
  });

  test('where emptying would lock the responder out, a lost answer is reported and not repeated until a person asks', async () => {
    const scene = await locked({ business: seller, switches: { sessionOutlivesKey: false } });
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
    const event = { ...REISSUE, id: 'once' };
    scene.failNoon('create', 'lose-answer');
    expect(await scene.reissue(event)).toMatchObject({ outcome: 'failed', possibleOrphan: true });
    await scene.reissue(event);
    expect(scene.keyIds()).toEqual([scene.storedKeyId(RESPONDER_SECRET), expect.any(String)]);
    expect(await scene.reissue()).toMatchObject({ outcome: 'reissued', possibleOrphan: true });
  });

  test('a secret that someone changes meanwhile is not overwritten', async () => {
    const scene = await locked();
    scene.fault = ({ name }) =>
      void (name === 'secrets.moveStage' && scene.aws.secrets.set(SHOP_SECRET, 'theirs'));
    expect((await scene.thrown('reissue', REISSUE)).results[0].code).toBe('secret-changed');
    expect([scene.aws.secrets.get(SHOP_SECRET), scene.keyIds()]).toEqual(['theirs', []]);
  });
});

test('twenty deliveries at once give one live key, the one in the secret, and one message', async () => {
  const scene = await locked(auto);
  const { event } = scene.world.undelivered[0];
  const reports = await Promise.all(Array.from({ length: 20 }, () => scene.cold('reissue', event)));
  expect(reports.map(({ results }) => results[0].outcome).sort()).toEqual([
    ...Array(19).fill('duplicate'),
    'reissued',
  ]);
  expect([scene.keyIds(), scene.noonCalls('create').length, scene.world.notifications.length]).toEqual([
    [scene.storedKeyId()],
    1,
    2,
  ]);
});

test('a holder that crashes blocks the next for under two minutes', async () => {
  const scene = await locked(auto);
  const { event } = scene.world.undelivered[0];
  await new Promise((onCrash) =>
    scene.cold('reissue', event, {
      onCrash,
      before: ({ name }) => (name === 'secrets.put' ? 'crash-before' : undefined),
    }),
  );
  const crashedAt = scene.clock.now();
  expect(await scene.reissue(event)).toMatchObject({ outcome: 'reissued' });
  expect([scene.keyIds(), scene.clock.now() - crashedAt < 2 * MINUTE]).toEqual([[scene.storedKeyId()], true]);
});

test('a lockdown between the last look and the message is followed by a correction', async () => {
  const scene = await locked();
  let isFirst = true;
  const before = async ({ name }) =>
    void (name === 'topics.notify' && isFirst && !(isFirst = false) && (await scene.lock()));
  await scene.cold('reissue', REISSUE, { before });
  expect(scene.lastMessage()).toContain('Do not rely on it');
});

test('the breaker stops the third automatic re-issue, never a lockdown, and stays open until a person asks', async () => {
  const scene = await startScene(auto);
  const outcomes = [];
  for (const waitMs of [0, 0, 0, 2 * DAY]) {
    scene.clock.skip(waitMs);
    outcomes.push(`${(await scene.lock()).outcome} ${(await followUp(scene)).outcome}`);
  }
  expect(outcomes).toEqual(['contained reissued', 'contained reissued', 'contained held', 'contained held']);
  expect([scene.keyIds(), scene.lastMessage()]).toEqual([
    [],
    expect.stringContaining('Either the alarm flaps'),
  ]);
  expect(await scene.reissue()).toMatchObject({ outcome: 'reissued' });
  await scene.lock();
  expect(await followUp(scene)).toMatchObject({ outcome: 'reissued' });
});

test('a request that was refused does not unlock a later lockdown when it is replayed', async () => {
  const scene = await startScene();
  expect((await scene.reissue({ ...REISSUE, id: 'early' })).outcome).toBe('not-locked');
  await scene.lock(snsEvent(REISSUE));
  await scene.lock();
  scene.world.undelivered.pop();
  expect([
    (await scene.reissue({ ...REISSUE, id: 'early' })).outcome,
    (await followUp(scene)).outcome,
    scene.keyIds(),
  ]).toEqual(['superseded', 'superseded', []]);
});

test('a lockdown that missed its claim still wins over a re-issue that commits before its record', async () => {
  const scene = await locked();
  let commit, checked, lockdown;
  const [hasCommitted, hasChecked] = [
    new Promise((resolve) => (commit = resolve)),
    new Promise((resolve) => (checked = resolve)),
  ];
  const unclaimed = async ({ name }) =>
    name === 'ledger.claim' ? 'fail' : name === 'ledger.read' ? (checked(), hasCommitted) : undefined;
  const beforeStore = async ({ name }) => {
    if (name !== 'secrets.put') return;
    lockdown = scene.cold('lockdown', scene.alarm(), { before: unclaimed });
    await hasChecked;
  };
  const finished = scene.cold('reissue', REISSUE, {
    before: beforeStore,
    after: ({ name }) => name === 'topics.notify' && commit(),
  });
  await finished.then(() => lockdown);
  expect([scene.keyIds(), (await scene.row()).status]).toEqual([[], 'locked']);
});

test('a lost answer in the check for emptiness is said', async () => {
  const scene = await locked();
  scene.failNoon('remove', 'lose-answer');
  expect((await scene.reissue()).notes).toEqual([expect.stringContaining('may have gone unnoticed')]);
});
