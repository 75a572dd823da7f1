import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { parse } from 'dotenv';
import { expect, test } from 'vitest';
import { BUILT_COMMAND, runProgram } from '../../support/command-line.ts';
import { KEYS, SECRET, startHost } from '../../support/one-secret.ts';
import { asEnvText, withNoonNames } from '../../support/scene.ts';

const { DB_PASSWORD, ...VARIABLES } = withNoonNames(KEYS[0]);
const isRoot = process.getuid() === 0;

test('a new file is private, in the form that its name suggests, and is untouched until the key changes', async () => {
  const { cwd, pull, store, aws } = await startHost();
  const read = (name) => fs.readFileSync(join(cwd, name), 'utf8');
  const identity = () => ['ino', 'mtimeMs', 'mode'].map((field) => fs.statSync(join(cwd, 'key.json'))[field]);
  expect(await pull('--to', 'key.json')).toMatchObject({ code: 0, stdout: 'updated\n', stderr: '' });
  await pull('--to', '.env.local');
  await pull('--to', 'settings', '--format', 'env');
  expect([JSON.parse(read('key.json')), parse(read('.env.local')), parse(read('settings'))]).toEqual([
    KEYS[0],
    VARIABLES,
    VARIABLES,
  ]);
  const before = identity();
  expect([await pull('--to', 'key.json'), identity(), before[2] & 0o777]).toMatchObject([
    { code: 0, stdout: 'unchanged\n' },
    before,
    0o600,
  ]);

  store(KEYS[1]);
  expect((await pull('--to', 'key.json', '--json')).json()).toEqual({
    file: 'key.json',
    keyId: KEYS[1].key_id,
    changed: true,
  });
  expect([JSON.parse(read('key.json')), identity()[0] === before[0]]).toEqual([KEYS[1], false]);
  expect(fs.readdirSync(cwd).sort()).toEqual(['.env.local', 'key.json', 'settings']);
  expect(new Set(aws.calls.map(({ operation }) => operation))).toEqual(new Set(['GetSecretValue']));
});

test('a .env behind a link keeps the link, its other lines, its owner and its mode', async () => {
  const { cwd, pull } = await startHost();
  const [path, link] = [join(cwd, 'shared'), join(cwd, '.env')];
  const text = (key) => `# caf\xe9\r\n${asEnvText(withNoonNames(key)).replaceAll('\n', '\r\n')}`;
  fs.writeFileSync(path, text(KEYS[1]), 'latin1');
  fs.chmodSync(path, 0o640);
  if (isRoot) fs.chownSync(path, 1234, 5678);
  fs.symlinkSync('shared', link);
  const { uid, gid, mode } = fs.statSync(path);
  expect((await pull('--to', '.env')).stdout).toBe('updated\n');
  expect([fs.readFileSync(path, 'latin1'), fs.readlinkSync(link), fs.statSync(path)]).toMatchObject([
    text(KEYS[0]),
    'shared',
    { uid, gid, mode },
  ]);
  fs.rmSync(path);
  await pull('--to', '.env');
  expect([parse(fs.readFileSync(path)), fs.readlinkSync(link)]).toEqual([VARIABLES, 'shared']);
});

test.each(
  [
    [
      'two keys',
      asEnvText({
        ...withNoonNames(KEYS[1]),
        SA_KEY_ID: KEYS[2].key_id,
        SA_PRIVATE_KEY: KEYS[2].private_key,
      }),
    ],
    ['no JSON object', `database:\n  password: ${DB_PASSWORD}\n`],
    ['NOON_PRIVATE_KEY that is neither', 'NOON_KEY_ID=\nNOON_PRIVATE_KEY=op://shop/noon/key\n'],
    ['is encrypted', 'NOON_KEY_ID="encrypted:BNwz+Q/"\nNOON_PRIVATE_KEY="encrypted:BilZ+H/"\n'],
    ['is encrypted', 'DOTENV_PUBLIC_KEY="02ab"\nPORT=80\n'],
    ['is encrypted', '{"db":"ENC[AES256_GCM,data:Zm9v,type:str]","sops":{}}'],
    ['is encrypted', `DB="encrypted:BNwz"\nNOON_KEY_ID=${KEYS[1].key_id}\nNOON_PRIVATE_KEY=\n`],
    ['is encrypted', '{"credential":{"key_id":"","private_key":""},"sops":{}}'],
    ['NOON_CREDENTIALS that is neither', 'NOON_CREDENTIALS=vault:secret/noon\n'],
    ['is cut off', JSON.stringify({ DB_PASSWORD, ...KEYS[1] }).slice(0, 900)],
    ['larger than 64 KiB', 'A=1\n'.repeat(20_000)],
  ].map(([cause, text]) => ({ cause, text })),
)('a file is left as it is for "$cause"', async ({ cause, text }) => {
  const { cwd, pull } = await startHost();
  fs.writeFileSync(join(cwd, 'file'), text);
  expect(await pull('--to', 'file')).toMatchObject({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(cause),
  });
  expect([fs.readFileSync(join(cwd, 'file'), 'utf8'), fs.readdirSync(cwd)]).toEqual([text, ['file']]);
});

test.each([
  ['a lockdown', ({ label }) => label('LOCKDOWN_REVOKED.1800000000000.a.b')],
  ['one that is not confirmed', ({ label }) => label('LOCKDOWN_UNCONFIRMED.5.incident.account')],
  ['one that has been unlocked', ({ label }) => label('LOCKDOWN_DEAD')],
  [
    'a lockdown before an edit',
    ({ label, store }) => (label('LOCKDOWN_REVOKED.5.incident.account'), store({ ...KEYS[0], note: 'new' })),
  ],
  [
    'its expiry',
    ({ store, label }) => (store({ ...KEYS[0], expires_at: '2020-01-01' }), label('LOCKDOWN_STAGED')),
  ],
])('a key that is dead by %s is written nowhere, and the next one is', async (_name, kill) => {
  const host = await startHost();
  const { cwd, pull } = host;
  fs.writeFileSync(join(cwd, 'key.json'), JSON.stringify(KEYS[2]));
  kill(host);
  for (const to of ['key.json', 'new.json', '-'])
    expect(await pull('--to', to)).toMatchObject({
      code: 1,
      stdout: '',
      stderr: expect.stringContaining('not written'),
    });
  expect([JSON.parse(fs.readFileSync(join(cwd, 'key.json'))), fs.readdirSync(cwd)]).toEqual([
    KEYS[2],
    ['key.json'],
  ]);
  // As a person leaves it who pastes in a new key.
  host.store({ ...KEYS[1], expires_at: '2020-01-01' });
  expect((await pull('--to', 'key.json')).stdout).toBe('updated\n');
});

test('a new key is taken from other users, and one that they can read already is pointed out', async () => {
  const { cwd, pull } = await startHost();
  const path = join(cwd, '.env');
  const pullInto = async (mode) => {
    fs.chmodSync(path, mode);
    const { code, stderr } = await pull('--to', '.env');
    return [code, fs.statSync(path).mode & 0o777, /everyone (can|could) read/i.test(stderr)];
  };
  fs.writeFileSync(path, 'PORT=80\n');
  expect([await pullInto(0o664), await pullInto(0o644), await pullInto(0o640)]).toEqual([
    [0, 0o660, true],
    [2, 0o644, true],
    [0, 0o640, false],
  ]);
});

test.each(['current/.env', 'current/../../shared/.env'])(
  '%s leads where the system says it does',
  async (path) => {
    const { cwd, pull } = await startHost();
    for (const folder of ['shop/releases/1', 'shop/shared', 'shared'])
      fs.mkdirSync(join(cwd, folder), { recursive: true });
    fs.symlinkSync('releases/1', join(cwd, 'shop/current'));
    fs.symlinkSync('../../shared/.env', join(cwd, 'shop/releases/1/.env'));
    fs.writeFileSync(join(cwd, 'shared/.env'), 'OTHER_SITE=1\n');
    const outputs = [await pull('--to', `shop/${path}`), await pull('--to', `shop/${path}`)];
    const read = (name) => parse(fs.readFileSync(join(cwd, name)));
    expect([outputs.map(({ stdout }) => stdout), read('shop/shared/.env'), read('shared/.env')]).toEqual([
      ['updated\n', 'unchanged\n'],
      VARIABLES,
      { OTHER_SITE: '1' },
    ]);
  },
);

test.each([
  ['grows', 'PORT=80\n', { PORT: '80' }],
  [
    'shrinks',
    asEnvText({ ...withNoonNames(KEYS[1]), NOON_PROJECT_CODE: `PRJ${'9'.repeat(25)}` }),
    { DB_PASSWORD },
  ],
])('every hard link of a file that %s has the new key', async (_name, text, others) => {
  const { cwd, pull } = await startHost();
  const [path, twin] = [join(cwd, '.env'), join(cwd, 'twin')];
  fs.writeFileSync(path, text);
  fs.chmodSync(path, 0o444);
  fs.linkSync(path, twin);
  await pull('--to', '.env');
  const written = fs.readFileSync(twin, 'utf8');
  expect([parse(written), written.includes('9999'), fs.statSync(twin)]).toMatchObject([
    { ...VARIABLES, ...others },
    false,
    { nlink: 2, mode: 0o100440 },
  ]);
});

test('a folder, a damaged secret and a refusal by AWS change nothing', async () => {
  const { cwd, pull, store, aws } = await startHost();
  await pull('--to', 'key.json');
  const codes = [(await pull('--to', '.')).code];
  store('{"key_id":');
  codes.push((await pull('--to', 'key.json')).code);
  aws.fault = () => 'denied';
  codes.push((await pull('--to', 'key.json')).code);
  expect([codes, JSON.parse(fs.readFileSync(join(cwd, 'key.json')))]).toEqual([[2, 2, 4], KEYS[0]]);
});

test('a pipe gets JSON, or variables that a shell and dotenv read alike', async () => {
  const { pull } = await startHost();
  const { stdout } = await pull('--to', '-', '--format', 'env');
  const inShell = execFileSync('sh', ['-c', `${stdout}printf %s "$NOON_PRIVATE_KEY"`], { encoding: 'utf8' });
  expect([(await pull('--to', '-')).json(), parse(stdout), inShell]).toEqual([
    KEYS[0],
    VARIABLES,
    KEYS[0].private_key,
  ]);
});

test.runIf(process.platform === 'linux')(
  'a terminal is refused before the secret is read, and a full disk is a failure',
  async () => {
    const { env, calls } = await startHost();
    const line = `'${process.execPath}' '${BUILT_COMMAND}' pull --secret ${SECRET} --to -`;
    const onTerminal = await runProgram('script', ['-qec', line, '/dev/null'], { env });
    expect([onTerminal, calls('GetSecretValue')]).toMatchObject([
      { code: 2, stdout: expect.stringContaining('not printed on a terminal') },
      0,
    ]);
    expect((await runProgram('sh', ['-c', `${line} > /dev/full`], { env })).code).toBe(2);
  },
);
