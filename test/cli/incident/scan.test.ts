import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { LEAK_FORMS } from '../../../bench/leak-forms.ts';
import { NOWHERE } from '../../support/command-line.ts';
import { LOCKING, startScanDesk } from '../../support/scan.ts';

test('a live key is locked with its place in the message, and is dead ever after', async () => {
  const { scan, shop, outlet, world, run } = await startScanDesk();
  expect([await scan(shop.key.private_key), shop.account.keys.size]).toEqual(['1 live shop', 1]);
  expect([(await run('scan', 'leak', '--lock')).code, shop.account.keys.size]).toEqual([3, 1]);
  expect([
    await scan(shop.key.private_key, ...LOCKING),
    shop.account.keys.size,
    outlet.account.keys.size,
  ]).toEqual(['1 live shop', 0, 1]);
  expect(world.notifications.at(-1).message).toContain('shop at leak:2');
  await run('reissue', 'shop');
  world.noon.calls.length = 0;
  expect([await scan(shop.key.private_key, ...LOCKING), shop.account.keys.size, world.noon.calls]).toEqual([
    '0 dead shop',
    1,
    [],
  ]);
});

test('--offline finds every form with an id, asks nobody, and says what it skipped', async () => {
  const { shop, save, run, env, cwd, world } = await startScanDesk();
  for (const [name, form] of Object.entries(LEAK_FORMS)) save(name, form(shop.key));
  save('other.pem', world.noon.directory.addKey(shop.account).private_key);
  save('old.7z', Buffer.from('377abcaf271c'.padEnd(64, '0'), 'hex'));
  mkdirSync(join(cwd, '.git'));
  symlinkSync(cwd, join(cwd, 'loop'));
  env.AWS_ENDPOINT_URL = NOWHERE;
  const { code, json, stderr } = await run('scan', '--offline', '--json');
  // The two diffs show one file, and other.pem may be Noon's.
  expect([code, json().findings.length, world.noon.calls]).toEqual([1, Object.keys(LEAK_FORMS).length, []]);
  for (const skipped of ['old.7z', '.git', 'loop'])
    expect(stderr).toMatch(new RegExp(`Skipped .*: ${skipped}`));
  expect([(await run('scan', '--offline', 'other.pem')).code, (await run('scan', 'missing')).code]).toEqual([
    1, 2,
  ]);
});
