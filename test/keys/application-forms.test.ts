// Secrets in the forms that applications read, and those that an earlier release damaged.
import { expect, test } from 'vitest';
import { seller } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import {
  asEnvText,
  damageSecret,
  HEARTBEAT,
  RENEW,
  SHOP_SECRET,
  startScene,
  startSwept,
  withNoonNames,
} from '../support/scene.ts';
import { seededKey } from '../support/seeded-keys.ts';

const UNTRIABLE = { allowedIps: [ADDRESS.shop] };
const isUp = (scene) => scene.world.logsIn(scene.applicationsKey(), ADDRESS.shop);
const doctor = async (scene) =>
  (await scene.world.invoke('reissue', { action: 'diagnose' })).results
    .filter(({ step, check }) => !step && check !== 'unrestricted-key')
    .map(({ code, outcome }) => code ?? outcome);

function deadKey({ noon, shop }) {
  const key = noon.directory.addKey(shop.account);
  noon.directory.removeKey(key.key_id);
  return key;
}

test.each([
  ['JSON', JSON.stringify],
  ['.env text', asEnvText],
])(
  'an application that reads NOON_ names from %s comes through a renewal and a lockdown',
  async (_name, save) => {
    const scene = await startScene();
    scene.aws.secrets.set(SHOP_SECRET, save(withNoonNames(scene.shop.key)));
    await scene.sweep();
    const renewed = await scene.reissue(RENEW);
    expect(scene.lastMessage()).toContain(`pull --secret ${SHOP_SECRET} --to FILE`);
    expect([await scene.after(DAY), scene.keyIds(), await isUp(scene)]).toEqual([
      ['shop retired'],
      [renewed.keyId],
      true,
    ]);
    await scene.lock();
    expect([await isUp(scene), (await scene.reissue()).outcome, await isUp(scene)]).toEqual([
      false,
      'reissued',
      true,
    ]);
    const text = scene.aws.secrets.get(SHOP_SECRET);
    expect([text.match(/BEGIN/g).length, text.includes('must-be-kept'), /key_id/.test(text)]).toEqual([
      1,
      true,
      false,
    ]);
    expect(await doctor(scene)).toEqual(['healthy']);
  },
);

test.each(
  Object.entries({
    'names that we do not know': (key) => JSON.stringify({ NOON_KEY: key.key_id, NOON_PEM: key.private_key }),
    YAML: (key) => `key_id: ${key.key_id}\nprivate_key: |\n${key.private_key.replace(/^/gm, '  ')}`,
    'two keys': (key, other) => JSON.stringify({ ...key, ...withNoonNames(other) }),
  }),
)('a secret with %s is refused before any key is made, and the re-issue stays due', async (_name, save) => {
  const scene = await startSwept({ business: seller });
  const value = save(scene.shop.key, deadKey(scene));
  scene.aws.secrets.set(SHOP_SECRET, value);
  const refusal = {
    outcome: 'failed',
    code: 'bad-key-file',
    error: expect.stringContaining('no key was made'),
  };
  expect([await scene.reissue(RENEW), scene.noonCalls('create')]).toMatchObject([refusal, []]);
  expect(await doctor(scene)).toEqual([expect.stringMatching(/two-keys|bad-key-file/)]);
  await scene.lock();
  const creates = scene.noonCalls('create').length;
  expect(await scene.reissue()).toMatchObject({ ...refusal, staysDue: true });
  expect([scene.noonCalls('create').length, scene.aws.secrets.get(SHOP_SECRET)]).toEqual([creates, value]);

  scene.aws.secrets.set(SHOP_SECRET, 'NOON_KEY_ID=\nNOON_PRIVATE_KEY=\n');
  await scene.after(HOUR);
  await scene.world.deliver();
  expect(await isUp(scene)).toBe(true);
});

test.each([{}, UNTRIABLE])(
  'the sweep mends a damaged secret, and makes and removes no key (%#)',
  async (shop) => {
    const scene = await startSwept({ shop: { ...shop, restart: [{ ecsService: 'prod/web' }] } });
    damageSecret(scene, deadKey(scene));
    const web = scene.aws.ecs.add('prod/web', scene.storedKeyId);
    expect([await isUp(scene), await doctor(scene)]).toEqual([false, ['key-left-behind']]);

    expect(await scene.after(HOUR)).toEqual(['shop tidied']);
    expect(scene.lastMessage()).toContain('restarted next: prod/web');
    await scene.world.deliver();
    scene.clock.skip(10 * MINUTE);
    await scene.world.invoke('restart', HEARTBEAT);
    expect(web.serving().map(({ holds }) => holds)).toEqual([scene.shop.key.key_id]);
    expect(scene.world.keyInSecret(SHOP_SECRET)).toMatchObject({
      ...withNoonNames(scene.shop.key),
      key_id: scene.shop.key.key_id,
    });
    expect([await doctor(scene), await scene.after(DAY)]).toEqual([['healthy'], []]);
    expect([scene.noonCalls('create'), scene.noonCalls('remove')]).toEqual([[], []]);
  },
);

test('empty fields that an earlier release passed over are filled', async () => {
  const scene = await startSwept();
  damageSecret(scene, { key_id: '', private_key: '', project_code: '' });
  expect([await scene.after(HOUR), await isUp(scene)]).toEqual([['shop tidied'], true]);
});

test('a key id that was copied by hand without its private key is mended', async () => {
  const scene = await startSwept();
  damageSecret(scene, { ...scene.shop.key, private_key: seededKey(10) });
  expect([await isUp(scene), await doctor(scene)]).toEqual([false, ['key-left-behind']]);
  expect([await scene.after(HOUR), await isUp(scene)]).toEqual([['shop tidied'], true]);
});

test('a key under another prefix, whose account nothing shows, is never written over', async () => {
  const scene = await startSwept({ switches: { wrongAddress: 'as-a-dead-key' } });
  const { key_id, private_key } = scene.noon.directory.addKey(scene.outlet.account, {
    addresses: [ADDRESS.shop],
  });
  const value = JSON.stringify({
    NOON_OUTLET_KEY_ID: key_id,
    NOON_OUTLET_PRIVATE_KEY: private_key,
    ...scene.shop.key,
  });
  scene.aws.secrets.set(SHOP_SECRET, value);
  expect([await scene.after(HOUR), (await scene.reissue(RENEW)).code]).toEqual([
    ['shop bad-key-file'],
    'bad-key-file',
  ]);
  expect([scene.aws.secrets.get(SHOP_SECRET), scene.noonCalls('create')]).toEqual([value, []]);
});

test('a re-issue mends a damaged secret that no sweep has seen', async () => {
  const scene = await startSwept();
  damageSecret(scene, scene.noon.directory.addKey(scene.shop.account));
  await scene.lock();
  const { keyId } = await scene.reissue();
  expect([scene.storedKeyId(), scene.world.keyInSecret(SHOP_SECRET).key_id, await isUp(scene)]).toEqual([
    keyId,
    keyId,
    true,
  ]);
});

test('a key that the application still runs on is neither replaced unasked nor retired, and gets a full overlap', async () => {
  const scene = await startSwept();
  await scene.reissue(RENEW);
  damageSecret(scene, scene.shop.key);
  expect([await scene.after(2 * DAY), await scene.after(HOUR)]).toEqual([
    ['shop reminded', 'shop reminded'],
    [],
  ]);
  expect([scene.storedKeyId(), await isUp(scene)]).toEqual([scene.shop.key.key_id, true]);

  const { keyId } = await scene.reissue(RENEW);
  expect([await scene.after(HOUR), scene.storedKeyId()]).toEqual([[], keyId]);
  expect([await scene.after(DAY), scene.keyIds()]).toEqual([['shop retired', 'shop retired'], [keyId]]);
});

test("another account's working key is never written over", async () => {
  const scene = await startSwept();
  damageSecret(scene, scene.outlet.key);
  expect(await scene.after(HOUR)).toEqual(['shop bad-key-file']);
  expect((await scene.reissue(RENEW)).error).toContain(`a key of ${scene.outlet.account.channelIdentifier}`);
  expect([scene.storedKeyId(), scene.noonCalls('create')]).toEqual([scene.outlet.key.key_id, []]);
});

test('a key that someone put there by hand, and that only the shop can try, is left to a person', async () => {
  const scene = await startScene({ shop: UNTRIABLE, switches: { wrongAddress: 'as-a-dead-key' } });
  const { directory } = scene.noon;
  const byHand = directory.addKey(scene.shop.account, { addresses: [ADDRESS.shop] });
  const ours = { ...scene.shop.key, whitelisted_ips: [ADDRESS.shop] };
  scene.aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...withNoonNames(byHand), ...ours }));
  directory.removeKey(ours.key_id);
  expect(await scene.after(0)).toContain('shop held');
  expect([scene.storedKeyId(), await isUp(scene)]).toEqual([byHand.key_id, true]);
});

test("a second key in the responder's secret stops neither a lockdown nor its recovery", async () => {
  const scene = await startSwept({ business: seller });
  const second = withNoonNames(deadKey(scene));
  const value = { ...second, ...scene.responderKey };
  scene.aws.secrets.set('noon/responder', JSON.stringify(value));
  await scene.redeploy();
  expect(await scene.lock()).toMatchObject({ outcome: 'contained', responder: 'restored' });
  expect(scene.world.keyInSecret('noon/responder')).toMatchObject(second);
});
