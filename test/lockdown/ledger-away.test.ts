import { expect, test } from 'vitest';
import { seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { label } from '../support/builders.ts';
import { LOCK, REISSUE, RENEW, SHOP_SECRET, startSwept } from '../support/scene.ts';

const noLedger = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
const labels = async (scene) =>
  (await scene.world.deployed.ports.secrets.read(SHOP_SECRET)).stages.filter((stage) =>
    /REVOKED|UNCONFIRMED/.test(stage),
  );

test.each([
  ['had claimed', ({ name }) => name === 'ledger.claim'],
  ['never reached the ledger', () => false],
])('a slow twin that %s does not label the replacement key as revoked', async (_name, isLetThrough) => {
  const scene = await startSwept({ shop: { reissue: 'auto' } });
  const event = scene.alarm();
  let removals = 0;
  const before = async (call) => {
    if (call.name === 'noon.remove') removals++;
    if (call.port === 'noon' || removals < 2) return isLetThrough(call) ? undefined : noLedger(call);
    if (call.port === 'secrets') await scene.clock.sleep(2 * MINUTE);
    return noLedger(call);
  };
  const slow = scene.cold('lockdown', event, { before });
  await scene.clock.sleep(5000);
  await scene.lock(event);
  await scene.world.deliver();
  await slow;
  expect([scene.keyIds(), await labels(scene), await scene.after(HOUR)]).toEqual([
    [scene.storedKeyId()],
    [],
    [],
  ]);
  expect([(await scene.reissue()).outcome, scene.keyIds()]).toEqual(['not-locked', [scene.storedKeyId()]]);
});

test.each([
  ['an alarm', (scene) => scene.alarm(), true],
  ['a request', () => ({ ...LOCK, id: 'INC-1' }), true],
  ['a request, with no sweep before the re-issue', () => ({ ...LOCK, id: 'INC-1' }), false],
])('a lockdown that is recorded late is known as handled: %s', async (_name, eventOf, isSwept) => {
  const scene = await startSwept();
  const event = eventOf(scene);
  await scene.cold('lockdown', event, { before: noLedger });
  if (isSwept)
    expect([await scene.after(HOUR), (await scene.lock(event)).outcome]).toEqual([
      ['shop tidied'],
      'duplicate',
    ]);
  await scene.reissue();
  expect([(await scene.lock(event)).outcome, scene.keyIds()]).toEqual(['duplicate', [scene.storedKeyId()]]);
  expect((await scene.lock(scene.alarm())).outcome).toBe('contained');
});

test('a re-issue that cannot read the label fails, and its retry finds the lock', async () => {
  const scene = await startSwept();
  await scene.cold('lockdown', LOCK, { before: noLedger });
  const event = { ...REISSUE, id: 'once' };
  scene.fault = ({ name }) => (name === 'secrets.read' ? 'fail' : undefined);
  await scene.thrown('reissue', event);
  scene.fault = () => undefined;
  expect((await scene.reissue(event)).outcome).toBe('reissued');
});

test('one that is missed on a locked account is known as handled too', async () => {
  const scene = await startSwept();
  await scene.lock();
  await scene.cold('lockdown', { ...LOCK, id: 'INC-2' }, { before: noLedger });
  await scene.after(HOUR);
  await scene.reissue();
  expect((await scene.lock({ ...LOCK, id: 'INC-2' })).outcome).toBe('duplicate');
});

test("a seller's late record still shows that the account can be emptied before its re-issue", async () => {
  const scene = await startSwept({ business: seller });
  await scene.cold('lockdown', LOCK, { before: noLedger });
  scene.noon.directory.addKey(scene.owner);
  expect((await scene.reissue()).outcome).toBe('contested');
});

test('a record whose answer was lost is found in the ledger, and its re-issue follows', async () => {
  const scene = await startSwept({ shop: { reissue: 'auto' } });
  let writes = 0;
  scene.fault = ({ name }) => (name === 'ledger.write' && writes++ === 0 ? 'lose-answer' : undefined);
  const result = await scene.lock();
  expect([result.ledger, result.notes, result.reissue, scene.world.notifications.length]).toEqual([
    undefined,
    undefined,
    'auto',
    1,
  ]);
  expect((await scene.world.deliver())[0].results[0].outcome).toBe('reissued');
});

test('a record that cannot be read back is called unconfirmed, and the heartbeat makes up for it', async () => {
  const scene = await startSwept();
  await scene.cold('lockdown', LOCK, {
    before: (call) => (call.name === 'ledger.claim' ? undefined : noLedger(call)),
  });
  expect(scene.lastMessage()).toContain('has not confirmed');
  expect(scene.lastMessage()).not.toMatch(/not in the ledger|replacement key/);
  scene.clock.skip(5 * MINUTE);
  expect([(await scene.beat())[0].outcome, (await scene.row()).status, scene.lastSeverity()]).toEqual([
    'contained',
    'locked',
    'high',
  ]);
});

test('with Noon and the ledger both down, the label keeps the lockdown wanted', async () => {
  const scene = await startSwept();
  scene.fault = noLedger;
  scene.noon.fault = () => BAD_GATEWAY;
  const event = { ...LOCK, id: 'INC-1' };
  expect((await scene.thrown('lockdown', event)).results[0].retriedUntil).toBeUndefined();
  scene.fault = scene.noon.fault = () => undefined;
  expect([await scene.after(HOUR), scene.lastSeverity(), (await scene.row()).key.revoked]).toEqual([
    ['shop held'],
    'critical',
    undefined,
  ]);
  expect([(await scene.beat())[0].outcome, scene.keyIds()]).toEqual(['contained', []]);
  await scene.reissue();
  expect((await scene.lock(event)).outcome).toBe('duplicate');
});

test.each([(scene) => scene.alarm(), () => ({ ...LOCK, id: 'INC-1' })])(
  'a repeat that meets both outages is not made up for later',
  async (eventOf) => {
    const scene = await startSwept();
    const event = eventOf(scene);
    await scene.lock(event);
    await scene.reissue();
    scene.fault = noLedger;
    scene.noon.fault = () => BAD_GATEWAY;
    await scene.thrown('lockdown', event);
    scene.fault = scene.noon.fault = () => undefined;
    expect([
      (await labels(scene)).length,
      await scene.after(HOUR),
      await scene.beat(),
      scene.keyIds().length,
    ]).toEqual([1, [], [], 1]);
  },
);

test('a lockdown of the wrong account is recorded late as failed, and completes once the policy is mended', async () => {
  const scene = await startSwept();
  await scene.change({ channelIdentifier: scene.noon.directory.addAccount('other').channelIdentifier });
  const event = scene.alarm();
  await scene.cold('lockdown', event, { before: noLedger });
  expect([await scene.after(HOUR), scene.lastSeverity(), (await scene.row()).key.revoked]).toEqual([
    ['shop held'],
    'critical',
    undefined,
  ]);
  await scene.change({ channelIdentifier: scene.shop.account.channelIdentifier });
  expect([(await scene.lock(event)).outcome, scene.keyIds()]).toEqual(['contained', []]);
});

test('a person who unlocks is not overruled by the label of a lockdown that failed', async () => {
  const scene = await startSwept();
  scene.failNoon('remove', { status: 403, body: 'PERMISSION_DENIED' });
  await scene.cold('lockdown', LOCK, { before: noLedger });
  expect([(await scene.unlock()).outcome, await scene.after(HOUR), await scene.beat()]).toEqual([
    'unlocked',
    [],
    [],
  ]);
});

test('the label of a lockdown that was aimed at another account does not make this one locked', async () => {
  const scene = await startSwept({ shop: { allowedIps: [ADDRESS.shop] } });
  await scene.change({ channelIdentifier: scene.noon.directory.addAccount('other').channelIdentifier });
  await scene.cold('lockdown', LOCK, { before: noLedger });
  await scene.change({ channelIdentifier: scene.shop.account.channelIdentifier });
  expect([await scene.after(HOUR), (await scene.row()).status]).toEqual([['shop held'], 'failed']);
});

test('a label on a key that logs in locks nothing, is critical, and is put right by renew', async () => {
  const scene = await startSwept({ shop: { rotateAfterDays: 30 } });
  const { secrets } = scene.world.deployed.ports;
  await secrets.moveStage(
    SHOP_SECRET,
    label('REVOKED', scene.clock.now(), 'one', scene.shop.account.channelIdentifier),
    {
      to: (await secrets.read(SHOP_SECRET)).versionId,
    },
  );
  expect([await scene.after(31 * DAY), (await scene.reissue()).outcome, scene.keyIds().length]).toEqual([
    ['shop held'],
    'not-locked',
    1,
  ]);
  expect([(await scene.reissue(RENEW)).outcome, await scene.after(HOUR)]).toEqual(['renewed', []]);
});

test('a long outage of the ledger does not use up the labels that a secret can have', async () => {
  const scene = await startSwept();
  for (let repeat = 0; repeat < 22; repeat++) await scene.cold('lockdown', LOCK, { before: noLedger });
  expect([(await labels(scene)).length, scene.lastMessage()]).toEqual([
    6,
    expect.stringContaining('The secret is labelled'),
  ]);
});

test("a scan's note that cannot be written fails for its caller alone", async () => {
  const scene = await startSwept();
  scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
  const keys = [
    { publicHash: 'a'.repeat(64), keyId: scene.shop.key.key_id, projectCode: 'PRJ1234', works: false },
  ];
  expect([(await scene.lock({ action: 'note-keys', keys })).code, scene.world.notifications]).toEqual([
    'ledger-failed',
    [],
  ]);
});
