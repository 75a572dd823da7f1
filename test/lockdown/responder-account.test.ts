import { expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { startSwept } from '../support/scene.ts';

const LOCK_RESPONDER = { action: 'lockdown', accounts: [`responder-account:${RESPONDER_SECRET}`] };

test('it goes after the shops of the same request, and nothing keeps it empty', async () => {
  const scene = await startSwept({
    policy: { lockdown: { keepEmpty: true } },
    switches: { sessionOutlivesKey: true },
  });
  const { results } = await scene.world.invoke('lockdown', {
    ...LOCK_RESPONDER,
    accounts: [...LOCK_RESPONDER.accounts, 'shop'],
  });
  expect(results).toMatchObject([
    { account: 'shop', keptEmpty: true },
    { outcome: 'contained', responder: 'restored' },
  ]);
  const keyId = scene.storedKeyId(RESPONDER_SECRET);
  await scene.after(2 * DAY);
  expect([results[1].keptEmpty, scene.keyIds(scene.owner)]).toEqual([undefined, [keyId]]);
});

test('where the session dies with the key, people are told how to give it a new one', async () => {
  const scene = await startSwept({ switches: { sessionOutlivesKey: false } });
  expect(await scene.lock(LOCK_RESPONDER)).toMatchObject({ outcome: 'contained', responder: 'locked-out' });
  expect(scene.lastMessage()).toMatch(/own account is emptied[^]*enroll --responder/);
});

test("a seller's responder lives in the shop, so the shop is locked", async () => {
  const scene = await startSwept({ business: seller });
  expect(await scene.lock(LOCK_RESPONDER)).toMatchObject({
    account: 'shop',
    outcome: 'contained',
    responder: 'restored',
  });
});

test('no event can name it', async () => {
  const scene = await startSwept();
  expect([(await scene.lock(snsEvent(LOCK_RESPONDER))).code, scene.noonCalls('remove')]).toEqual([
    'unknown-account',
    [],
  ]);
});

async function failedOnce() {
  const scene = await startSwept();
  scene.failNoon('remove', BAD_GATEWAY, Infinity);
  await scene.thrown('lockdown', LOCK_RESPONDER);
  expect(scene.lastMessage()).toContain(`lock --responder --secret ${RESPONDER_SECRET}`);
  scene.failNoon();
  scene.clock.skip(5 * MINUTE);
  return scene;
}

test('the heartbeat finishes it after an outage', async () => {
  const scene = await failedOnce();
  expect(await scene.beat()).toMatchObject([{ outcome: 'contained', responder: 'restored' }]);
  expect(scene.noon.directory.isLive(scene.responderKey.key_id)).toBe(false);
});

test('the heartbeat does not empty another account that the responder has moved to', async () => {
  const scene = await failedOnce();
  const { directory } = scene.noon;
  const moved = directory.addKey(directory.addAccount('new-owner', { isOwner: true }));
  scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(moved));
  expect([await scene.beat(), directory.isLive(moved.key_id)]).toMatchObject([
    [{ code: 'retries-ended' }],
    true,
  ]);
});

test('the heartbeat does not take a key that a person has put into the secret meanwhile', async () => {
  const scene = await failedOnce();
  const replacement = scene.noon.directory.addKey(scene.owner);
  scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(replacement));
  expect([await scene.beat(), scene.noon.directory.isLive(replacement.key_id)]).toMatchObject([
    [{ code: 'retries-ended' }],
    true,
  ]);
  expect(scene.lastMessage()).toContain(`lock --responder --secret ${RESPONDER_SECRET}`);
});

test('a warm function empties the account that the responder is in now', async () => {
  const scene = await startSwept();
  await scene.lock({ action: 'heartbeat' });
  const { directory } = scene.noon;
  const moved = directory.addKey(directory.addAccount('new-owner', { isOwner: true }));
  scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(moved));
  await scene.lock(LOCK_RESPONDER);
  expect([moved, scene.responderKey].map(({ key_id }) => directory.isLive(key_id))).toEqual([false, true]);
});

test.each([
  ['stops for a key that a person has given the responder', [], 'retries-ended'],
  [
    "goes on if the shop's own lockdown had failed too",
    [{ action: 'lockdown', accounts: ['shop'] }],
    undefined,
  ],
])("a seller's retry %s", async (_name, earlier, code) => {
  const scene = await startSwept({ business: seller });
  scene.failNoon('remove', BAD_GATEWAY, Infinity);
  for (const event of [...earlier, LOCK_RESPONDER]) await scene.thrown('lockdown', event);
  scene.failNoon();
  scene.clock.skip(5 * MINUTE);
  const replacement = scene.noon.directory.addKey(scene.owner);
  scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(replacement));
  expect([(await scene.beat())[0].code, scene.noon.directory.isLive(replacement.key_id)]).toEqual([
    code,
    code !== undefined,
  ]);
});
