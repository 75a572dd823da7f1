import {
  chmodSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runCommand, runProgram, scratchFolder } from '../../support/command-line.ts';
import { application, KEYS, SECRET, startHost, until } from '../../support/one-secret.ts';
import { asEnvText, withNoonNames } from '../../support/scene.ts';

const node = (script, ...args) => [process.execPath, '-e', script, '--', ...args];

test('the command gets the key as variables and as a private file, its streams and its words, and gives its exit code', async () => {
  const host = await startHost();
  host.store(asEnvText(withNoonNames({ ...KEYS[0], private_key: KEYS[0].private_key.replaceAll('\n', '') })));
  const script = `const { env } = process, file = env.NOON_KEY_FILE, modeOf = (path) => fs.statSync(path).mode & 0o777;
    console.log(JSON.stringify({ env, input: fs.readFileSync(0, 'utf8'), args: process.argv.slice(1),
      file: JSON.parse(fs.readFileSync(file)), modes: [modeOf(file), modeOf(path.dirname(file))] }));
    console.error('to stderr'); process.exitCode = 7;`;
  const running = host.start(node(script, '--json', '--profile', 'a b', '$HOME'));
  running.child.stdin.end('typed');
  expect([await running.ended, running.stderr, readdirSync(host.tmp)]).toEqual([7, 'to stderr\n', []]);
  const { key_id, private_key, project_code } = KEYS[0];
  expect(JSON.parse(running.stdout)).toEqual({
    env: {
      ...host.env,
      ...withNoonNames(KEYS[0]),
      DB_PASSWORD: undefined,
      NOON_KEY_FILE: expect.any(String),
      NOON_LOCKDOWN_RUN: expect.any(String),
    },
    input: 'typed',
    args: ['--json', '--profile', 'a b', '$HOME'],
    file: { key_id, private_key, project_code, type: 'apijwt' },
    modes: [0o600, 0o700],
  });
});

test('only a new key restarts it, each version is read once, and nothing but the secret is asked for', async () => {
  const host = await startHost();
  const running = host.start(application());
  await host.looks();
  host.store({ ...KEYS[0], note: 'the same key' });
  await host.looks();
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'start 1']);
  await host.looks();
  // At start it also asks for the version before.
  expect([running.lines().length, host.calls('GetSecretValue')]).toEqual([3, 4]);
  expect(new Set(host.aws.calls.map(({ operation }) => operation))).toEqual(
    new Set(['GetSecretValue', 'DescribeSecret']),
  );
  expect(running.stderr).toBe(
    `noon-lockdown: The key is now ${KEYS[1].key_id}. Restarting the application.\n`,
  );
});

test('a read that lags behind the change is made again', async () => {
  const host = await startHost();
  const running = host.start(application());
  await until(running.lines).toEqual(['start 0']);
  host.aws.secrets.staleReads = 2;
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'start 1']);
});

test('neither an outage, a damaged secret, a lockdown nor an unwritable file stops the application', async () => {
  const host = await startHost();
  const folder = join(host.cwd, 'keys');
  mkdirSync(folder);
  const running = host.start(application(), { flags: ['--file', 'keys/key.json'] });
  const tells = async (words) => {
    await until(() => running.stderr).toContain(words);
    await host.looks();
    expect([running.stderr.split(words).length - 1, running.lines()]).toEqual([1, ['start 0']]);
  };
  await until(running.lines).toEqual(['start 0']);
  host.label('LOCKDOWN_REVOKED.1');
  await tells('needs a re-issue');
  host.aws.fault = () => 'denied';
  await tells('Allow secretsmanager:GetSecretValue');
  host.aws.fault = () => undefined;
  host.store(JSON.stringify(KEYS[1]).slice(0, 900));
  await tells('cut off');
  host.store({ ...KEYS[1], ...withNoonNames(KEYS[2]) });
  await tells('two keys');
  renameSync(folder, `${folder}-away`);
  host.store(KEYS[1]);
  await tells('its folder does not exist');
  expect([host.calls('GetSecretValue'), /MII[\w+/]{3}IBA/.test(running.stderr)]).toEqual([5, false]);

  renameSync(`${folder}-away`, folder);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'start 1']);
  expect(JSON.parse(readFileSync(join(folder, 'key.json')))).toEqual(KEYS[1]);
  host.aws.close();
  await until(() => running.stderr).toContain('ECONNREFUSED');
  running.child.kill();
  expect([await running.ended, readdirSync(folder)]).toEqual([0, []]);
});

test.each([0, 1])(
  'a file that had key %i keeps its form, stays, and is taken from other users',
  async (index) => {
    const host = await startHost();
    const path = join(host.cwd, '.env');
    writeFileSync(path, asEnvText(withNoonNames(KEYS[index])));
    chmodSync(path, 0o644);
    expect(await host.start(['true'], { flags: ['--file', '.env'] }).ended).toBe(0);
    expect([readFileSync(path, 'utf8'), statSync(path).mode & 0o777]).toEqual([
      asEnvText(withNoonNames(KEYS[0])),
      0o640,
    ]);
  },
);

test('a revoked key replaces no other, neither in a file nor in a running application', async () => {
  const host = await startHost();
  const path = join(host.cwd, 'key.json');
  writeFileSync(path, JSON.stringify(KEYS[2]));
  host.label('LOCKDOWN_REVOKED.1');
  const running = host.start(application(), { flags: ['--file', 'key.json'] });
  await until(running.lines).toEqual(['start 0']);
  host.store({ ...KEYS[1], expires_at: '2020-01-01' });
  host.label('LOCKDOWN_STAGED');
  await until(() => running.stderr).toContain('has expired');
  expect([running.lines(), JSON.parse(readFileSync(path))]).toEqual([['start 0'], KEYS[2]]);
});

test('once it has seen a lock, it does not wait for its usual interval', async () => {
  const host = await startHost();
  host.label('LOCKDOWN_REVOKED.1');
  const running = host.start(application(), { every: '3600' });
  await until(running.lines).toEqual(['start 0']);
  host.store({ ...KEYS[0], note: 'the same key' });
  await host.looks();
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'start 1']);
});

test('signals reach the application, and the one that ends it shows in the exit code', async () => {
  const host = await startHost();
  const signals = ['SIGHUP', 'SIGUSR1', 'SIGUSR2', 'SIGWINCH'];
  const listening = `for (const name of ${JSON.stringify(signals)}) process.on(name, () => console.log(name))`;
  const running = host.start(application('', listening));
  await until(running.lines).toEqual(['start 0']);
  for (const signal of signals) {
    running.child.kill(signal);
    await until(() => running.lines().at(-1)).toBe(signal);
  }
  running.child.kill('SIGINT');
  expect([await running.ended, running.stderr, readdirSync(host.tmp)]).toEqual([130, '', []]);
});

test('a slow stop is waited for, and a signal to end during it prevents the new start', async () => {
  const host = await startHost();
  // Longer than the five seconds after which the process library would kill it by default.
  const running = host.start(application('setTimeout(() => process.exit(5), 5500)'));
  await until(running.lines).toEqual(['start 0']);
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0']);
  running.child.kill();
  expect([await running.ended, running.stdout.includes('start 1')]).toEqual([5, false]);
});

test('what a shell script has started is stopped too, before the new start', async () => {
  const host = await startHost();
  const slow = application("setTimeout(() => (console.log('gone', id), process.exit()), 300)");
  const running = host.start(['sh', '-c', '"$@"; true', 'sh', ...slow]);
  await until(running.lines).toEqual(['start 0']);
  host.store(KEYS[1]);
  await until(running.lines).toEqual(['start 0', 'stop 0', 'gone 0', 'start 1']);
  running.child.kill();
  expect([await running.ended, running.lines().slice(4)]).toEqual([143, ['stop 1', 'gone 1']]);
});

test('a key file that has gone missing does not keep a new key away', async () => {
  const host = await startHost();
  const [own, given] = [
    host.start(application()),
    host.start(application(), { flags: ['--file', 'key.json'] }),
  ];
  await until(() => [own.lines(), given.lines()]).toEqual([['start 0'], ['start 0']]);
  rmSync(join(host.tmp, readdirSync(host.tmp)[0]), { recursive: true });
  rmSync(join(host.cwd, 'key.json'));
  await until(() => existsSync(join(host.cwd, 'key.json'))).toBe(true);
  host.store(KEYS[1]);
  await until(() => [own.lines(), given.lines()]).toEqual(Array(2).fill(['start 0', 'stop 0', 'start 1']));
});

test.each([
  ['a secret that does not exist', 2, 'Check its name', ({ aws }) => aws.secrets.delete(SECRET)],
  ['a damaged secret', 2, 'holds no usable key', ({ store }) => store('{}')],
  [
    'a role that may read but not describe',
    4,
    'DescribeSecret',
    ({ aws }) =>
      void (aws.fault = ({ operation }) => (operation === 'DescribeSecret' ? 'denied' : undefined)),
  ],
  ['a file in no folder', 2, 'its folder does not exist', () => ['--file', 'no/key.json']],
  ['an interval of nothing', 2, 'number of seconds', () => ['--every', '0']],
])('with %s it does not start', async (_name, code, words, arrange) => {
  const host = await startHost();
  const running = host.start(application(), { flags: arrange(host) });
  expect([await running.ended, running.stdout, running.stderr, readdirSync(host.tmp)]).toEqual([
    code,
    '',
    expect.stringContaining(words),
    [],
  ]);
});

test('a command that cannot be started gives the exit code that a shell would', async () => {
  const host = await startHost();
  writeFileSync(join(host.cwd, 'plain'), '');
  const [missing, plain] = [host.start(['no-such-command']), host.start(['./plain'])];
  expect([await missing.ended, await plain.ended, missing.stderr]).toEqual([
    127,
    126,
    expect.stringContaining('no such command'),
  ]);
});

test("a flag of the application's is never taken for ours", async () => {
  const { env } = await startHost();
  const result = await runCommand(['run', '--secret', SECRET, 'echo', 'x', '--stage', 'theirs'], { env });
  expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringContaining('after --') });
});

test('it ends at a signal while AWS keeps it waiting', async () => {
  const host = await startHost();
  host.aws.fault = () => 'hang';
  const running = host.start(application());
  await until(() => host.calls('GetSecretValue')).toBeGreaterThan(0);
  running.child.kill();
  expect([await running.ended, readdirSync(host.tmp)]).toEqual([143, []]);
});

test('it runs from its own chunks alone, with none that deploys or reads a policy or the ledger', async () => {
  const { env } = await startHost();
  const folder = scratchFolder();
  const foreign =
    /^\/\/ (cli\/deploy\/|stack\/|lib\/policy\/load|node_modules\/(yaml|osls|@aws-sdk\/client-(dynamodb|lambda|cloudformation))\/)/m;
  const kept = readdirSync('dist').filter(
    (name) => name.endsWith('.js') && !foreign.test(readFileSync(join('dist', name), 'utf8')),
  );
  for (const name of kept) cpSync(join('dist', name), join(folder, name));
  writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
  const copy = (...args) =>
    runProgram(process.execPath, [join(folder, 'noon-lockdown.js'), ...args], { env });
  expect((await copy('run', '--secret', SECRET, '--', 'true')).code).toBe(0);
  expect((await copy('deploy')).stderr).toContain('Cannot find module');
});
