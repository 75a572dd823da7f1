// What fails a scan for a doubt, and how people settle that.
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync } from 'node:crypto';
import { expect, test } from 'vitest';
import { startFolder, startScanDesk } from '../support/scan.ts';
import { keyFiles, zipOf } from '../support/search.ts';

const LIST = '.noon-scan-accept';
const [key, other] = keyFiles(2);
const SEVEN_ZIP = Buffer.from('377abcaf271c'.padEnd(64, '0'), 'hex');

function start() {
  const folder = startFolder();
  folder.git('init');
  const codeOf = async (...args) => (await folder.run('scan', '--offline', ...args)).code;
  /** Of a plain scan, of the history and of the next commit. */
  const codes = async () => (
    folder.git('add', '.'),
    [await codeOf(), await codeOf('--git'), await codeOf('--staged')].join('')
  );
  return { ...folder, codeOf, codes };
}

test.each([
  ['its name', 'old/my [key] #1.zip\n'],
  ['its inner name', 'old/my [key] #1.zip!a.7z'],
  ['a pattern', '# Looked into.\n*.zip\n'],
  ['its folder', './old/'],
  ["Windows' way", Buffer.from('\ufeffold\\my [key] #1.zip \r\n', 'utf16le')],
])('what was not read fails until it is accepted by %s', async (_name, list) => {
  const { save, codes, run, codeOf, cwd } = start();
  save('old/my [key] #1.zip', zipOf({ 'a.7z': SEVEN_ZIP }));
  expect([await codes(), (await run('scan')).stderr]).toEqual(['111', expect.stringContaining(LIST)]);
  save(LIST, list);
  expect([await codes(), await codeOf('--strict'), await codeOf(cwd)]).toEqual(['000', 0, 0]);
  expect((await run('scan', 'old', '--json')).json().skipped).toMatchObject([
    { unread: true, accepted: true },
  ]);
  save('new.7z', SEVEN_ZIP);
  expect(await codes()).toBe('111');
});

test('a list counts from its own folder, and hides no Noon key', async () => {
  const { save, codeOf } = start();
  save('site/a.7z', SEVEN_ZIP);
  save(`site/${LIST}`, '/a.7z\nkey.json\n');
  expect(await codeOf('site')).toBe(0);
  save('site/key.json', key);
  expect(await codeOf('site')).toBe(1);
});

test('a PDF or a picture fails only --strict, also in LFS, and a name does not make one', async () => {
  const { save, codes, codeOf } = start();
  const pointer = (digit) =>
    `version https://git-lfs.github.com/spec/v1\noid sha256:${digit.repeat(64)}\nsize 9\n`;
  save('terms.pdf', '%PDF-1.7\n'.padEnd(99, '%'));
  save('logo.PNG', pointer('a'));
  expect([await codes(), await codeOf('--strict')]).toEqual(['000', 1]);
  save('dump.sql', pointer('b'));
  expect(await codes()).toBe('011');
  save('keys.png', SEVEN_ZIP);
  expect(await codeOf()).toBe(1);
});

test.each([
  ['no file', ''],
  ['another file', `NOON_KEY_ID=${key.key_id}\n`],
])(
  'a bare PEM fails offline where %s has an id, unless it is shown to be no key of Noon',
  async (_name, env) => {
    const { save, codes, cwd } = start();
    const certify = (name) =>
      execFileSync('openssl', ['req', '-x509', '-subj', '/CN=a', '-key', name, '-out', `${name}.crt`], {
        cwd,
      });
    const larger = generateKeyPairSync('rsa', { modulusLength: 2304 }).privateKey;
    save('.env', env);
    save('ssh.pem', larger.export({ type: 'pkcs8', format: 'pem' }));
    save('tls/web.key', other.private_key);
    certify('tls/web.key');
    expect(await codes()).toBe('000');
    save('tls/noon.pem', key.private_key);
    expect(await codes()).toBe('111');
    save(LIST, 'tls/noon.pem');
    expect(await codes()).toBe('000');
  },
);

/** What a person would copy from the scan's last words. */
const linesIn = ({ stderr }) => stderr.match(/^ +sha256:.*/gm).join('\n');

test('an accepted key or cookie excuses no other, whatever id stands beside that', async () => {
  const { save, codes, run } = start();
  save('old.json', key);
  save(
    'fixture.txt',
    `Cookie: _npsid=${'0123456789abcdef'.repeat(2)}; _nprtnetid=${'fedcba9876543210'.repeat(2)}`,
  );
  expect(await codes()).toBe('111');
  save(LIST, linesIn(await run('scan', '--offline')));
  expect(await codes()).toBe('000');
  for (const leak of [
    other.private_key,
    { ...other, key_id: key.key_id },
    `_npsid=${'a1b2c3d4'.repeat(4)}`,
  ]) {
    save('leak', leak);
    expect(await codes()).toBe('111');
  }
});

test('a hundred accepted places of a key do not hide one more', async () => {
  const { save, codeOf } = start();
  for (let index = 0; index < 100; index++) save(`fixtures/${index}`, key.private_key);
  save(LIST, 'fixtures');
  expect(await codeOf()).toBe(0);
  save('shop.pem', key.private_key);
  expect(await codeOf()).toBe(1);
});

test('accepting settles a key that Noon refuses, and never one that is live', async () => {
  const { scan, save, run, world, shop } = await startScanDesk({
    switches: { wrongAddress: 'as-a-dead-key' },
  });
  const locked = world.noon.directory.addKey(shop.account, { addresses: ['203.0.113.10'] });
  expect(await scan(locked)).toBe('1 unknown shop');
  save('shop.json', JSON.stringify(shop.key));
  save(LIST, `leak\n${linesIn(await run('scan', '--offline'))}`);
  expect([await scan(locked), await scan(shop.key), await scan(shop.key.private_key)]).toEqual([
    '0 unknown shop',
    '1 live shop',
    '1 live shop',
  ]);
});
