// Secrets in the forms that applications read, and those that an earlier release damaged.
import { expect, test } from 'vitest';
import { seller } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { asEnvText, RENEW, SHOP_SECRET, startScene, startSwept, withNoonNames } from '../support/scene.ts';
import { seededKey } from '../support/seeded-keys.ts';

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

const storeBeside = (scene, theirs) =>
  scene.aws.secrets.set(
    SHOP_SECRET,
    JSON.stringify({ ...withNoonNames(theirs), ...scene.world.keyInSecret(SHOP_SECRET) }),
  );

test('one key under two sets of names is healthy, and is renewed in both', async () => {
  const scene = await startSwept();
  storeBeside(scene, scene.shop.key);
  expect(await doctor(scene)).toEqual(['healthy']);

  const { keyId } = await scene.reissue(RENEW);
  expect(scene.world.keyInSecret(SHOP_SECRET)).toMatchObject({ key_id: keyId, NOON_KEY_ID: keyId });
  expect(await isUp(scene)).toBe(true);
});

test.each([
  ['a dead key', deadKey],
  [
    'an id that was copied without its private key',
    ({ shop }) => ({ ...shop.key, private_key: seededKey(10) }),
  ],
])("%s in the application's own fields fails doctor", async (_name, theirs) => {
  const scene = await startSwept();
  storeBeside(scene, theirs(scene));
  expect(await doctor(scene)).toEqual(['two-keys']);
});

test('a replaced key that a second set of names still holds is not retired', async () => {
  const scene = await startSwept();
  await scene.reissue(RENEW);
  storeBeside(scene, scene.shop.key);
  await scene.after(2 * DAY);
  expect(await isUp(scene)).toBe(true);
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
    ['shop reminded'],
    'bad-key-file',
  ]);
  expect([scene.aws.secrets.get(SHOP_SECRET), scene.noonCalls('create')]).toEqual([value, []]);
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
