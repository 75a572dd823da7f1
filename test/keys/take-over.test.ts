// A person ends a lockdown that has not succeeded. The keys that it was for must still go.
import { describe, expect, test } from 'vitest';
import { RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { ADDRESS } from '../../drill/world.ts';
import { responderAccountName } from '../../lib/policy/responder-names.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { startWithPager } from '../support/pager.ts';
import { HEARTBEAT, RENEW, SHOP_SECRET, startScene } from '../support/scene.ts';

const DENIED = { status: 403, body: 'PERMISSION_DENIED' };

/** An alarm has fired, and Noon has refused its removal. */
async function failedLockdown(options, before) {
  const scene = await startWithPager(options);
  await before?.(scene);
  scene.clock.skip(MINUTE);
  scene.failNoon('remove', DENIED);
  await scene.run('lockdown', scene.alarm());
  scene.clock.skip(MINUTE);
  return Object.assign(scene, {
    portalKey: () => scene.noon.directory.addKey(scene.shop.account),
    async beatAfter(milliseconds) {
      scene.clock.skip(milliseconds);
      await scene.run('lockdown', HEARTBEAT);
    },
  });
}

describe('enroll', () => {
  test('has every older key removed by its id, and the page stays open until then', async () => {
    const scene = await failedLockdown({}, (early) => early.run('reissue', RENEW));
    const older = scene.keyIds();
    const key = scene.portalKey();
    await scene.enroll(key);
    await scene.world.deliver();
    expect([older.length, scene.channels.open.size, await scene.failures()]).toEqual([2, 1, ['leaked-key']]);

    scene.noon.calls.length = 0;
    await scene.beatAfter(MINUTE);
    expect(scene.noonCalls('remove').map(({ body }) => body.key_id)).toEqual(older);
    expect([scene.keyIds(), scene.channels.open.size, await scene.failures()]).toEqual([[key.key_id], 0, []]);
  });

  test.each([
    ['is down', BAD_GATEWAY],
    ['refuses', DENIED],
    ['does not know the key', { status: 400, body: 'No such credential' }],
  ])('stays critical for as long as Noon %s, and says so daily', async (_name, answer) => {
    const scene = await failedLockdown();
    const key = scene.portalKey();
    await scene.enroll(key);
    scene.noon.fault = ({ body }) => (body?.key_id === scene.shop.key.key_id ? answer : undefined);
    const reminders = () => scene.world.notifications.filter(({ subject }) => subject.includes('STILL WORK'));
    for (let beats = 0; beats < 9; beats++) await scene.beatAfter(6 * HOUR);
    expect(reminders().map(({ attributes }) => attributes.severity)).toEqual(Array(3).fill('critical'));
    expect([scene.channels.open.size > 0, await scene.failures()]).toEqual([true, ['leaked-key']]);

    scene.noon.fault = () => undefined;
    await scene.beatAfter(MINUTE);
    await scene.beatChannels();
    expect([scene.keyIds(), scene.channels.open.size]).toEqual([[key.key_id], 0]);
  });

  test('refuses the very key that leaked, and the retries go on', async () => {
    const scene = await failedLockdown();
    expect(await scene.enroll(scene.shop.key)).toMatchObject({ outcome: 'failed', code: 'bad-key-file' });
    await scene.beatAfter(HOUR);
    expect(scene.keyIds()).toEqual([]);
  });

  test('keeps a key that a person had put into the secret by hand', async () => {
    const scene = await failedLockdown();
    const key = scene.portalKey();
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(key));
    await scene.beatAfter(HOUR);
    expect((await scene.enroll(key)).outcome).toBe('enrolled');
    await scene.beatAfter(MINUTE);
    expect(scene.keyIds()).toEqual([key.key_id]);
  });

  test('removes nothing where no lockdown is unfinished', async () => {
    const scene = await startWithPager();
    await scene.enroll(scene.noon.directory.addKey(scene.shop.account));
    await scene.run('lockdown', HEARTBEAT);
    expect([scene.keyIds().length, scene.keyCalls()]).toEqual([2, []]);
  });

  test("spares another account's key that the secret holds by mistake", async () => {
    const scene = await startScene({
      arrange({ shop, outlet, aws }) {
        Object.assign(shop.entry, { channelIdentifier: undefined, userCode: shop.account.userCode });
        aws.secrets.set(SHOP_SECRET, JSON.stringify(outlet.key));
      },
    });
    scene.failNoon('remove', DENIED);
    await scene.lock();
    scene.clock.skip(MINUTE);
    await scene.enroll(scene.noon.directory.addKey(scene.shop.account));
    await scene.beat();
    expect(scene.keyIds(scene.outlet.account)).toEqual([scene.outlet.key.key_id]);
  });
});

describe("after a failed lockdown of the responder's own account", () => {
  const enrollResponder = (scene) => scene.enroll(scene.noon.directory.addKey(scene.owner), 'responder');
  const enrollShop = (scene) => scene.enroll(scene.noon.directory.addKey(scene.owner));

  async function byHandFirst(scene) {
    const key = scene.noon.directory.addKey(scene.owner);
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(key));
    await scene.sweepAfter(HOUR);
    await scene.run('lockdown', HEARTBEAT);
    await scene.enroll(key, 'responder');
  }

  async function afterTheRetries(scene) {
    scene.clock.skip(2 * DAY);
    await scene.run('lockdown', HEARTBEAT);
    await enrollShop(scene);
  }

  test.each([
    ['an integrator enrolls a key for it', {}, enrollResponder],
    ['an integrator enrolls the key that was put in by hand', {}, byHandFirst],
    ['a seller enrolls a key for it', { business: seller }, enrollResponder],
    ['a seller enrolls a key for the shop', { business: seller }, enrollShop],
    ['a seller does that once the retries have ended', { business: seller }, afterTheRetries],
    ['a seller unlocks the shop', { business: seller }, (scene) => scene.unlock()],
  ])('its key goes when %s', async (_name, options, takeOver) => {
    const scene = await startWithPager(options);
    await scene.makeResponderKey();
    const leaked = scene.storedKeyId(RESPONDER_SECRET);
    scene.failNoon('remove', DENIED);
    await scene.run('lockdown', { action: 'lockdown', accounts: [responderAccountName(RESPONDER_SECRET)] });
    expect(await scene.failures()).toEqual(['lockdown-unfinished']);
    scene.clock.skip(MINUTE);
    await takeOver(scene);
    scene.clock.skip(HOUR);
    await scene.run('lockdown', HEARTBEAT);
    await scene.beatChannels();
    const keys = [leaked, scene.storedKeyId(RESPONDER_SECRET), scene.storedKeyId()];
    expect(keys.map((id) => scene.noon.directory.keys.has(id))).toEqual([false, true, true]);
    expect([await scene.failures(), scene.channels.open.size]).toEqual([[], 0]);
  });
});

describe('unlock', () => {
  test('leaves the application its key, which goes once another is enrolled', async () => {
    const scene = await failedLockdown();
    await scene.unlock();
    await scene.beatAfter(DAY);
    expect([scene.keyIds(), await scene.failures()]).toEqual([[scene.shop.key.key_id], []]);
    const key = scene.portalKey();
    await scene.enroll(key);
    await scene.beatAfter(MINUTE);
    expect(scene.keyIds()).toEqual([key.key_id]);
  });

  test.each([
    ['that has logged in gives it the overlap', {}, []],
    ['that cannot be tried leaves it', { allowedIps: [ADDRESS.shop] }, ['kept']],
  ])('and a key put in by hand %s', async (_name, shop, kept) => {
    const scene = await failedLockdown({ shop });
    await scene.unlock();
    const key = { ...scene.portalKey(), whitelisted_ips: scene.shop.entry.allowedIps };
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(key));
    await scene.after(HOUR);
    await scene.beatAfter(HOUR);
    expect([scene.keyIds().length, scene.lastMessage()]).toEqual([
      2,
      expect.stringContaining('was to be revoked'),
    ]);
    await scene.after(DAY);
    await scene.beatAfter(HOUR);
    expect(scene.keyIds()).toEqual([...kept.map(() => scene.shop.key.key_id), key.key_id]);
  });

  test('and a renewal keeps its overlap', async () => {
    const scene = await failedLockdown();
    await scene.unlock();
    const { keyId } = await scene.reissue(RENEW);
    await scene.beatAfter(HOUR);
    expect([scene.keyIds().length, await scene.after(DAY), scene.keyIds()]).toEqual([
      2,
      ['shop retired'],
      [keyId],
    ]);
  });
});

test('a later lockdown ends the wait for an older key', async () => {
  const scene = await failedLockdown();
  await scene.enroll(scene.portalKey());
  await scene.lock();
  scene.noon.calls.length = 0;
  await scene.beatAfter(MINUTE);
  expect([scene.keyIds(), scene.keyCalls(), await scene.failures()]).toEqual([[], [], []]);
});
