import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, scratchFolder, startDesk } from '../../support/command-line.ts';

const sources = ['lib', 'cli', 'recipes']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((file) => join(folder, file)))
  .filter((file) => /\.(ts|yml)$/.test(file))
  .map((file) => readFileSync(file, 'utf8').replace(/^ *(\/\/|\/\*\*| \*) .*/gm, ''))
  .join('\n');

test("messages cite pages that the command can show in any folder, and no path of the package's", async () => {
  const cwd = scratchFolder();
  const { pages } = (await runCommand(['manual', '--json'], { cwd })).json();
  const cited = sources.match(/(?<=noon-lockdown manual )[a-z-]+/g);
  expect(cited.length).toBeGreaterThan(15);
  expect(cited.filter((name) => !pages.some(({ page }) => page === name))).toEqual([]);
  expect(sources.match(/\bdocs\/\S+/g)).toBeNull();
  expect((await runCommand(['manual', 'on-call'], { cwd })).stdout).toMatch(
    /^# On call[^]*\(manual recovery\)/,
  );
  expect(await runCommand(['manual', '../README'], { cwd })).toMatchObject({ code: 2, stdout: '' });
});

test('--help begins with setup, and keeps the four ways to a key together', async () => {
  const { stdout } = await runCommand(['--help']);
  expect(stdout).toMatch(
    /Get started:\n {2}setup [^]*:\n {2}reissue .*\n {2}renew .*\n {2}enroll .*\n {2}unlock .*\n\n/,
  );
});

test('a lock that goes as expected takes a few lines, and the way back comes first', async () => {
  const { run, shop, world } = await startDesk();
  await run('sweep');
  expect((await run('lock', 'shop', '--yes')).stdout.trim().split('\n')).toEqual([
    'shop is locked, 1 key revoked',
    expect.stringContaining('`noon-lockdown reissue shop --stage prod --region eu-west-1`'),
    expect.stringContaining('found no key left'),
    expect.stringContaining('unless you `unlock` first'),
    expect.stringContaining('intruder who is logged in'),
  ]);
  await run('reissue', 'shop');
  world.noon.directory.addKey(shop.account);
  expect((await run('lock', 'shop', '--yes')).stdout).toMatch(
    /MORE than we knew of\nWhat to do: .*Project Owner[^]*dismiss shop/,
  );
});
