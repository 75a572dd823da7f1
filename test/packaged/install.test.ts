import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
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
  'installed globally from %s, it runs with the tested versions and brings what the docs name',
  { timeout: 600_000 },
  async (_name, source) => {
    const prefix = scratchFolder();
    await succeed(
      'npm',
      ['install', '--global', '--prefix', prefix, '--prefer-offline', '--engine-strict', await source()],
      prefix,
    );
    const [command, root] = [
      join(prefix, 'bin/noon-lockdown'),
      join(prefix, 'lib/node_modules/noon-lockdown'),
    ];
    expect(await succeed(command, ['drill'], prefix)).toContain('The drill passed');

    const desk = await startDesk();
    const target = [
      '--channel-identifier',
      desk.shop.account.channelIdentifier,
      '--base-url',
      desk.env.NOON_BASE_URL,
    ];
    await succeed(
      command,
      ['revoke-all', '--key-file', desk.saveKey(desk.responderKey), ...target, '--yes'],
      desk.cwd,
    );
    expect(desk.shop.account.keys.size).toBe(0);

    const packagesIn = (path) => JSON.parse(readFileSync(path, 'utf8')).packages;
    const tested = packagesIn('package-lock.json');
    const tools = Object.entries(packagesIn(join(root, 'tools/node_modules/.package-lock.json')));
    expect(tools.map(([path]) => path)).toContain('node_modules/osls');
    expect(tools.filter(([path, { version }]) => tested[path]?.version !== version)).toEqual([]);

    const pages = ['README.md', ...readdirSync('docs').map((name) => `docs/${name}`)].filter((page) =>
      page.endsWith('.md'),
    );
    const linked = pages.flatMap((page) =>
      [...readFileSync(page, 'utf8').matchAll(/\]\((?!http|#)([^)#]+)/g)].map(([, link]) =>
        join(dirname(page), link),
      ),
    );
    expect(linked.filter((path) => !existsSync(join(root, path)))).toEqual([]);
  },
);
