import { cpSync, existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { runProgram, scratchFolder, startDesk } from '../support/command-line.ts';

async function succeed(program, args, cwd) {
  const result = await runProgram(program, args, { cwd });
  expect(result.code, result.stderr).toBe(0);
  return result.stdout;
}

async function tarball() {
  const folder = scratchFolder();
  return join(
    folder,
    (await succeed('npm', ['pack', '--silent', '--pack-destination', folder])).trim().split('\n').at(-1),
  );
}

/** The working tree as a repository of its own, so that what is not yet committed is tested too. */
async function gitUrl() {
  const folder = scratchFolder();
  const files = (await succeed('git', ['ls-files', '--cached', '--others', '--exclude-standard']))
    .trim()
    .split('\n');
  for (const file of files.filter((path) => existsSync(path))) cpSync(file, join(folder, file));
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.com', '-c', 'commit.gpgsign=false'];
  for (const args of [['init'], ['add', '.'], [...author, 'commit', '-m', 'Snapshot']])
    await succeed('git', args, folder);
  return `git+${pathToFileURL(folder)}`;
}

test.each([
  ['npm pack', tarball],
  ['a git URL', gitUrl],
])(
  'installed from %s outside the checkout, it runs drill and revoke-all',
  { timeout: 600_000 },
  async (_name, source) => {
    const home = join(scratchFolder(), 'home');
    mkdirSync(home);
    writeFileSync(join(home, 'package.json'), '{}');
    await succeed('npm', ['install', '--prefer-offline', '--engine-strict', await source()], home);
    const command = join(home, 'node_modules/.bin/noon-lockdown');
    expect(await succeed(command, ['drill'], home)).toContain('The drill passed');

    const desk = await startDesk();
    const args = [
      '--key-file',
      desk.saveKey(desk.responderKey),
      '--channel-identifier',
      desk.shop.account.channelIdentifier,
      '--base-url',
      desk.env.NOON_BASE_URL,
    ];
    await succeed(command, ['revoke-all', ...args, '--yes'], desk.cwd);
    expect(desk.shop.account.keys.size).toBe(0);
  },
);
