import { expect, test } from 'vitest';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { HEARTBEAT, REISSUE, RENEW, SHOP_SECRET, startScene } from '../support/scene.ts';

test('a renewal leaves an application that reads upper-case names a key that works', async () => {
  const scene = await startScene();
  const { key_id, private_key, project_code } = scene.shop.key;
  const own = { PROJECT_CODE: project_code, DB_HOST: 'db.example.com', TYPE: 'production' };
  const value = { KEY_ID: key_id, PRIVATE_KEY: private_key.replaceAll('\n', ''), ...own };
  scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(value));
  await scene.sweep();
  const { keyId } = await scene.result('reissue', RENEW);
  const written = scene.world.keyInSecret(SHOP_SECRET);
  expect(written).toMatchObject({ KEY_ID: keyId, PRIVATE_KEY: expect.not.stringContaining('\n'), ...own });
  expect(
    Object.entries(written).filter(([name, text]) => /[a-z]/.test(name) || typeof text !== 'string'),
  ).toEqual([]);
  expect(await scene.world.logsIn(written, '203.0.113.10')).toBe(true);
});

test("a renewal and a re-issue keep the seller's project, and every byte of the user's own", async () => {
  const scene = await startScene();
  const own = '// the shop\n{"order": 12345678901234567891, "rate": 1.10, "project_code": "PRJ7001", ';
  const { key_id, private_key } = scene.shop.key;
  scene.aws.secrets.set(SHOP_SECRET, own + JSON.stringify({ key_id, private_key }).slice(1));
  await scene.sweep();
  for (const replace of [
    () => scene.result('reissue', RENEW),
    () => scene.lock().then(() => scene.reissue()),
  ]) {
    const { keyId } = await replace();
    expect(scene.aws.secrets.get(SHOP_SECRET)).toContain(`${own}"key_id":"${keyId}"`);
  }
});

test('a secret that holds something else gets no key, and none is made', async () => {
  const scene = await startScene();
  scene.aws.secrets.set(SHOP_SECRET, 'correct horse');
  await scene.lock();
  expect([await scene.reissue(), scene.aws.secrets.get(SHOP_SECRET), scene.keyIds()]).toMatchObject([
    { code: 'bad-key-file' },
    'correct horse',
    [],
  ]);
});

test('a revoked key stays labelled after an unlock, until a new one takes its place', async () => {
  const scene = await startScene();
  const labels = async () =>
    (await scene.world.deployed.ports.secrets.read(SHOP_SECRET)).stages.filter((name) =>
      /REVOKED|DEAD/.test(name),
    );
  await scene.sweep();
  await scene.lock();
  await scene.unlock();
  await scene.after(HOUR);
  expect([await labels(), (await scene.row()).status]).toEqual([['LOCKDOWN_DEAD'], 'active']);
  await scene.enroll(scene.noon.directory.addKey(scene.shop.account));
  await scene.after(DAY);
  expect(await labels()).toEqual([]);
});

test("the reissue function's daily call, which keeps it active, does nothing else", async () => {
  const scene = await startScene();
  expect([(await scene.world.invoke('reissue', HEARTBEAT)).results, scene.calls]).toEqual([[], []]);
});

test('a first version whose answer is lost is current, so its key is not removed', async () => {
  const scene = await startScene({ shop: { secret: 'noon/shops/new' } });
  await scene.lock();
  scene.fault = ({ name }) => (name === 'secrets.put' ? 'lose-answer' : undefined);
  await scene.thrown('reissue', REISSUE);
  expect(scene.keyIds()).toEqual([scene.storedKeyId('noon/shops/new')]);
});

test("a secret is read and written in its ARN's region", async () => {
  const scene = await startScene({
    shop: { secret: `arn:aws:secretsmanager:us-east-1:123456789012:secret:${SHOP_SECRET}` },
  });
  await scene.sweep();
  expect(await scene.result('reissue', RENEW)).toMatchObject({ outcome: 'renewed' });
  const regionsOf = (wanted) =>
    scene.aws.calls.filter(({ operation }) => operation === wanted).map(({ region }) => region);
  expect([regionsOf('PutSecretValue'), regionsOf('BatchGetSecretValue').sort()]).toEqual([
    ['us-east-1'],
    ['eu-west-1', 'us-east-1'],
  ]);
});
