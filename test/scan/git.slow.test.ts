import { createHash } from 'node:crypto';
import { chmodSync, existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { BUILT_COMMAND } from '../support/command-line.ts';
import { startFolder, startScanDesk } from '../support/scan.ts';
import { keyFiles, zipOf } from '../support/search.ts';

const keys = keyFiles(12);
const [key] = keys;
const json = (file) => JSON.stringify(file, null, 2);

function startRepository(...flags) {
  const folder = startFolder();
  folder.git('init', '-b', 'main', ...flags);
  return folder;
}

describe('--git', () => {
  test.each(['sha1', 'sha256'])(
    'finds what `git log -p` misses, with path, line and commit (%s)',
    async (hash) => {
      const { git, commit, save, scan, cwd } = startRepository(`--object-format=${hash}`);
      const base = commit({ README: 'text' });
      const first = commit({
        'utf-16.json': Buffer.from(`\ufeff${json(keys[0])}`, 'utf16le'),
        'متجر/app.db': `\0\0\n${json(keys[1])}`,
        'app.jar': zipOf({ 'conf/key.json': json(keys[2]) }),
        'large.log': `${'a line\n'.repeat(1_500_000)}${json(keys[3])}`,
      });
      git('reset', '--hard', base);
      const stashes = [4, 5].map((index) => {
        save('README', json(keys[index]));
        git('stash');
        return git('rev-parse', 'stash');
      });
      git('checkout', '-b', 'side');
      commit({ side: 'text' });
      git('checkout', 'main');
      git('merge', '--no-ff', '--no-commit', 'side');
      const merge = commit({ 'in merge': json(keys[6]) });
      const message = commit({}, '-m', json(keys[7]));
      git('reflog', 'expire', '--expire=all', '--all');
      git('repack', '-ad', '--keep-unreachable');
      save('dropped', json(keys[8]));
      const dropped = git('hash-object', '-w', 'dropped');
      save('staged', json(keys[9]));
      git('add', 'staged');
      for (const name of ['dropped', 'staged']) rmSync(join(cwd, name));

      expect(await scan('--git')).toEqual({
        code: 1,
        unread: [],
        places: [
          ...['utf-16.json:3', 'متجر/app.db:4', 'app.jar!conf/key.json:3', 'large.log:1500003'].map(
            (place) => `${place} in commit ${first}`,
          ),
          ...stashes.map((stash) => `README:3 in commit ${stash}`),
          `in merge:3 in commit ${merge}`,
          `(message):10 in commit ${message}`,
          `(object ${dropped}):3`,
          'staged:3',
        ].sort(),
      });
    },
  );

  test('reports a key where it came into each path, however often the file changes', async () => {
    const { commit, scan, run } = startRepository();
    const added = commit({ 'key.pem': key.private_key });
    for (const turn of [1, 2, 3]) commit({ 'key.pem': `${turn}\n${key.key_id}\n${key.private_key}` });
    const copied = commit({ 'copy.pem': key.private_key });
    expect((await scan('--git')).places).toEqual([
      `copy.pem:2 in commit ${copied}`,
      `key.pem:2 in commit ${added}`,
    ]);
    // Five commits and four different files.
    expect((await run('scan', '--git', '--offline')).stderr).toContain('in 9 files');
  });

  test('takes several repositories, a bare one and a folder inside one', async () => {
    const { git, commit, scan } = startRepository();
    const added = commit({ 'key.json': key, 'inner/other': 'text' });
    git('clone', '--bare', '.', 'copy.git');
    expect((await scan('--git', 'inner', 'copy.git')).places).toEqual(
      ['copy.git/key.json', 'key.json'].map((path) => `${path}:3 in commit ${added}`),
    );
  });

  test('follows a link into a repository', async () => {
    const [here, there] = [startRepository(), startRepository()];
    there.commit({ 'key.json': key, 'inner/other': 'text' });
    symlinkSync(join(there.cwd, 'inner'), join(here.cwd, 'link'));
    expect((await here.scan('--git', 'link')).places).toEqual([expect.stringContaining('/key.json:3')]);
  });

  test('sees through a replaced object, and runs no program that the repository names', async () => {
    const { git, commit, scan, save, cwd } = startRepository();
    commit({ 'key.json': key, harmless: 'text' });
    git('replace', git('rev-parse', 'HEAD:key.json'), git('rev-parse', 'HEAD:harmless'));
    save('monitor', '#!/bin/sh\ntouch ran\n');
    chmodSync(join(cwd, 'monitor'), 0o755);
    git('config', 'core.fsmonitor', './monitor');
    expect([(await scan('--git')).code, (await scan('--staged')).code, existsSync(join(cwd, 'ran'))]).toEqual(
      [1, 0, false],
    );
  });

  test.each([
    ['--depth=1', /shallow clone/],
    ['--filter=blob:none', /partial clone/],
  ])('says that a clone made with %s lacks something, and fails', async (flag, reason) => {
    const { git, commit, run, scan, cwd } = startRepository();
    commit({ 'key.json': key });
    commit({ 'key.json': '{}' });
    git('config', 'uploadpack.allowFilter', 'true');
    git('clone', flag, `file://${cwd}`, 'clone');
    expect(await run('scan', '--git', 'clone')).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(reason),
    });
    expect(await scan('--git', 'clone')).toEqual({
      code: 1,
      places: [],
      unread: [expect.stringMatching(reason)],
    });
  });

  test.each([
    ['.git/lfs', () => undefined],
    ['.git/elsewhere', () => 'elsewhere'],
    ['my store', (cwd) => join(cwd, 'my store')],
  ])(
    'reads a file of Git LFS from its store in %s, or says that it is not there',
    async (store, settingIn) => {
      const { commit, save, scan, git, cwd } = startRepository();
      if (settingIn(cwd)) git('config', 'lfs.storage', settingIn(cwd));
      const hash = createHash('sha256').update(json(key)).digest('hex');
      const added = commit({
        dump: `version https://git-lfs.github.com/spec/v1\noid sha256:${hash}\nsize 1900\n`,
      });
      expect((await scan('--git')).unread).toEqual([expect.stringMatching(/^dump in commit .*LFS/)]);
      save(`${store}/objects/${hash.slice(0, 2)}/${hash.slice(2, 4)}/${hash}`, key);
      expect(await scan('--git')).toEqual({ code: 1, places: [`dump:3 in commit ${added}`], unread: [] });
    },
  );

  test('calls a cookie dead once its commit is older than any session', async () => {
    const { commit, run, env } = startRepository();
    const states = async () =>
      (await run('scan', '--git', '--json')).json().findings.map(({ state }) => state);
    for (const [days, digits] of [
      [31, '0123456789'],
      [29, '9876543210'],
    ]) {
      env.GIT_COMMITTER_DATE = new Date(Date.now() - days * 86_400_000).toISOString();
      commit({ [days]: `_npsid=${digits.repeat(3)}` });
    }
    expect(await states()).toEqual(['unknown', 'dead']);
  });

  describe('never passes when git fails:', () => {
    test.each(['--git', '--staged'])('%s outside a repository, or without git', async (flag) => {
      const { run, env, git } = startFolder();
      expect(await run('scan', flag)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('not a git repository'),
      });
      git('init');
      expect((await run('scan', flag)).code).toBe(0);
      env.PATH = '/nowhere';
      expect(await run('scan', flag)).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('not installed'),
      });
    });

    test('on a damaged object', async () => {
      const { git, commit, save, run, cwd } = startRepository();
      commit({ 'key.json': key });
      const path = `.git/objects/${git('rev-parse', 'HEAD:key.json').replace(/../, '$&/')}`;
      rmSync(join(cwd, path));
      save(path, 'not an object');
      expect(await run('scan', '--git')).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('git could not read'),
      });
    });

    test('on an object that is gone', async () => {
      const { git, commit, scan, cwd } = startRepository();
      commit({ 'key.json': key });
      rmSync(join(cwd, `.git/objects/${git('rev-parse', 'HEAD:key.json').replace(/../, '$&/')}`));
      expect(await scan('--git')).toMatchObject({ code: 2, unread: [expect.stringContaining('missing')] });
    });
  });

  test('is what a plain scan points to, at a repository and at a bare one', async () => {
    const { git, commit, run } = startRepository();
    commit({ README: 'text' });
    git('clone', '--bare', '.', 'copy');
    expect(await run('scan', '--strict')).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/scan --git.*: .git, copy\n/),
    });
  });
});

describe('--staged', () => {
  test('reads the index, and not the working file', async () => {
    const { git, save, scan, commit } = startRepository();
    save('key.json', key);
    expect((await scan('--staged')).code).toBe(0);
    git('add', '.');
    save('key.json', '{}');
    expect(await scan('--staged')).toEqual({ code: 1, places: ['key.json:3'], unread: [] });
    commit({ 'key.json': key });
    git('rm', 'key.json');
    expect((await scan('--staged')).code).toBe(0);
  });

  test.each([
    ['a staged file', ({ git }) => git('add', '.env')],
    ['a committed one', ({ commit }) => commit({})],
    ['one that git ignores', ({ save }) => save('.gitignore', '.env')],
  ])('finds a PEM whose id is in %s', async (_name, keep) => {
    const repository = startRepository();
    const { git, save, scan } = repository;
    save('.env', `NOON_KEY_ID=${key.key_id}\n`);
    keep(repository);
    save('keys/noon.pem', key.private_key);
    git('add', 'keys');
    expect(await scan('--staged')).toEqual({ code: 1, places: ['keys/noon.pem:2'], unread: [] });
  });

  test('tries such a pair at Noon, and takes no refusal for proof', async () => {
    const { git, save, run, world, shop, env } = await startScanDesk();
    env.PATH = process.env.PATH;
    const made = world.noon.directory.addKey(shop.account);
    const state = async () => (await run('scan', '--staged', '--json')).json().findings[0].state;
    git('init');
    save('.env', `NOON_KEY_ID=${made.key_id}\nNOON_PROJECT_CODE=${made.project_code}\n`);
    save('noon.pem', made.private_key);
    git('add', 'noon.pem');
    expect(await state()).toBe('live');
    world.noon.directory.removeKey(made.key_id);
    expect(await state()).toBe('unknown');
  });

  test.each([[['-a']], [['notes']]])('stops `git commit %s` as a hook', async (args) => {
    const { git, commit, save, cwd } = startRepository();
    const before = commit({ notes: 'text' });
    save(
      '.git/hooks/pre-commit',
      `#!/bin/sh\nexec "${process.execPath}" "${BUILT_COMMAND}" scan --staged --offline "$PWD"\n`,
    );
    chmodSync(join(cwd, '.git/hooks/pre-commit'), 0o755);
    save('notes', key);
    expect(() => git('commit', '-m', 'Leak', ...args)).toThrow('notes:3');
    save('notes', 'other text');
    git('commit', '-m', 'Fine', ...args);
    expect(git('rev-parse', 'HEAD^')).toBe(before);
  });
});
