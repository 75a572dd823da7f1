// The responder's key is an owner's. One that we made is ours to replace, and a person's is not.
import { describe, expect, test } from 'vitest';
import { integrator, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { secretReadEvent } from '../../drill/trail-events.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { startWithPager } from '../support/pager.ts';
import { HEARTBEAT, RENEW, SHOP_SECRET } from '../support/scene.ts';
import { THIEF, watch } from '../support/secret-reads.ts';

const RESPONDER = `responder:${RESPONDER_SECRET}`;

async function start({ isOurs = true, mode = 'enforce', ...options } = {}) {
  const scene = await startWithPager({
    ...options,
    arrange: ({ policy }) => policy.triggers.push(watch(mode, { accounts: ['shop'] })),
  });
  if (isOurs) await scene.makeResponderKey();
  return Object.assign(scene, {
    responderKeyId: () => scene.storedKeyId(RESPONDER_SECRET),
    exists: (keyId) => scene.noon.directory.keys.has(keyId),
    readEvent() {
      scene.clock.skip(MINUTE);
      return secretReadEvent(RESPONDER_SECRET, THIEF, scene.clock.now());
    },
  });
}

test.each([
  ['that we made is renewed every 30 days', true, [[], [`${RESPONDER} renewed`], [`${RESPONDER} retired`]]],
  ['that a person brought is left alone', false, [[], [], []]],
])('a key %s', async (_name, isOurs, expected) => {
  const scene = await start({ isOurs });
  const first = scene.responderKeyId();
  expect([await scene.after(28 * DAY), await scene.after(2 * DAY), await scene.after(DAY)]).toEqual(expected);
  expect([scene.exists(first), (await scene.lock()).outcome]).toEqual([!isOurs, 'contained']);
});

describe("a stranger's read", () => {
  test.each([
    ['an integrator', { business: integrator }],
    ['a seller', { business: seller }],
    [
      'a seller whose session dies with its key',
      { business: seller, switches: { sessionOutlivesKey: false } },
    ],
  ])('replaces it for %s, takes no shop down, and pages', async (_name, options) => {
    const scene = await start(options);
    const [read, event] = [scene.responderKeyId(), scene.readEvent()];
    await scene.run('lockdown', event);
    const replacement = scene.responderKeyId();
    expect([read, replacement, scene.shop.key.key_id].map(scene.exists)).toEqual([false, true, true]);
    expect(scene.channels.open.size).toBe(1);

    await scene.run('lockdown', event);
    expect([scene.responderKeyId(), (await scene.lock()).outcome]).toEqual([replacement, 'contained']);
  });

  test.each([
    ['the trigger only observes', { mode: 'observe' }],
    ['a person brought the key', { isOurs: false }],
  ])('changes no key where %s', async (_name, options) => {
    const scene = await start(options);
    scene.noon.calls.length = 0;
    await scene.run('lockdown', scene.readEvent());
    await scene.run('lockdown', HEARTBEAT);
    expect([scene.keyCalls(), scene.lastMessage()]).toEqual([
      [],
      expect.stringContaining('Nothing was revoked'),
    ]);
  });

  test('waits with a replaced key that the application runs on, until that has another', async () => {
    const scene = await start({ business: seller });
    const shared = scene.world.keyInSecret(RESPONDER_SECRET);
    await scene.after(30 * DAY);
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(shared));
    await scene.after(MINUTE);
    await scene.run('lockdown', scene.readEvent());
    expect([scene.exists(shared.key_id), scene.lastMessage()]).toEqual([
      true,
      expect.stringContaining('renew shop'),
    ]);
    await scene.reissue(RENEW);
    await scene.after(DAY);
    await scene.run('lockdown', HEARTBEAT);
    expect([scene.exists(shared.key_id), scene.exists(scene.storedKeyId())]).toEqual([false, true]);
  });

  test('takes a key that we made while the ledger was down', async () => {
    const scene = await start();
    scene.fault = ({ port }) => (port === 'ledger' ? 'fail' : undefined);
    await scene.run('lockdown', { action: 'lockdown', accounts: [`responder-account:${RESPONDER_SECRET}`] });
    scene.fault = () => undefined;
    const read = scene.responderKeyId();
    await scene.run('lockdown', scene.readEvent());
    expect([scene.keyIds(scene.owner), scene.exists(read), await scene.failures()]).toEqual([
      [scene.responderKeyId()],
      false,
      ['intruder-sign'],
    ]);
  });

  test('keeps a key that a person has put in since, and removes the one that was read', async () => {
    const scene = await start();
    const event = scene.readEvent();
    scene.clock.skip(MINUTE);
    const key = scene.noon.directory.addKey(scene.owner);
    scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(key));
    await scene.run('lockdown', event);
    expect([scene.keyIds(scene.owner), await scene.failures()]).toEqual([[key.key_id], ['intruder-sign']]);
  });

  test('is not forgotten while Noon is down', async () => {
    const scene = await start();
    const read = scene.responderKeyId();
    scene.noon.fault = () => BAD_GATEWAY;
    await scene.run('lockdown', scene.readEvent());
    scene.noon.fault = () => undefined;
    expect([scene.exists(read), await scene.failures()]).toEqual([
      true,
      expect.arrayContaining(['leaked-key']),
    ]);
    scene.clock.skip(5 * MINUTE);
    await scene.run('lockdown', HEARTBEAT);
    expect([read, scene.responderKeyId()].map(scene.exists)).toEqual([false, true]);
  });

  test('of every new key ends at the cap, with a key that still locks', async () => {
    const scene = await start({ policy: { reissue: { maxAutomaticPerDay: 2 } } });
    scene.noon.calls.length = 0;
    for (let reads = 0; reads < 5; reads++) await scene.run('lockdown', scene.readEvent());
    expect([scene.noonCalls('create').length, await scene.failures(), (await scene.lock()).outcome]).toEqual([
      2,
      expect.arrayContaining(['leaked-key']),
      'contained',
    ]);
  });
});
