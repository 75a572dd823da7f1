import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { seller } from '../../../drill/businesses.ts';
import { scratchFolder } from '../../support/command-line.ts';
import { startDeployer } from '../../support/in-process.ts';

async function start() {
  const desk = await startDeployer({ isDeployed: false, business: seller });
  const git = (...args) => execFileSync('git', args, { cwd: desk.cwd, encoding: 'utf8', stdio: 'pipe' });
  return Object.assign(desk, {
    git,
    init: (path) => desk.command('init', '--key-file', path, '--force'),
    added() {
      git('init');
      git('add', '.');
      return git('ls-files', '-z').split('\0').filter(Boolean);
    },
  });
}

test.each([true, false])(
  "after setup, `git add .` leaves the owner's key out (git came first: %s)",
  async (isFirst) => {
    const { command, git, added, file, saveKey, shop } = await start();
    if (isFirst) git('init');
    await command('setup', '--key-file', file(saveKey(shop.key)), '--yes');
    expect(added().filter((name) => !name.startsWith('config/'))).toEqual(['.gitignore', 'lockdown.yml']);
  },
);

test.each(['#key.json', '!key [1].json', 'key*.json', 'متجر الرياض.json', 'key.json '])(
  'the name "%s" is ignored once, and no other',
  async (name) => {
    const { init, added, file, saveKey, shop } = await start();
    writeFileSync(file('.gitignore'), 'build\r\nnotes');
    for (const other of ['notes', 'key 1.json', 'keys.json']) writeFileSync(file(other), '');
    for (let runs = 0; runs < 2; runs++) await init(file(saveKey(shop.key, name)));
    expect([added(), readFileSync(file('.gitignore'), 'utf8').split('\n').length]).toEqual([
      ['.gitignore', 'key 1.json', 'keys.json', 'lockdown.yml'],
      4,
    ]);
  },
);

test('a key that git has already is called out', async () => {
  const { init, added, file, saveKey, shop } = await start();
  const path = file(saveKey(shop.key));
  added();
  expect((await init(path)).said).toMatch(/Git has .*key\.json ALREADY[^]*git rm --cached/);
});

test('nothing is written where git would not take the key', async () => {
  const { init, git, file, saveKey, shop } = await start();
  const downloads = scratchFolder();
  writeFileSync(join(downloads, 'key.json'), JSON.stringify(shop.key));
  git('init');
  mkdirSync(file('keys'));
  writeFileSync(file('.gitignore'), 'keys/\n');
  await init(join(downloads, 'key.json'));
  await init(file(saveKey(shop.key, 'keys/key.json')));
  expect([join(downloads, '.gitignore'), file('keys/.gitignore')].map(existsSync)).toEqual([false, false]);
});
