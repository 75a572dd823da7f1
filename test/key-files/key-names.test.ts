// Names with a prefix, and .env text. Each case saves a key as some user does; the judge is the same habit, applied to the new key.
import { parse } from 'dotenv';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseKeyFile, parseManagedKey, publicHashOf } from '../../lib/key-files/key-file.ts';
import { formatApplicationFile, formatKeyFile, writeRisksOf } from '../../lib/key-files/write-key.ts';
import { seededKey } from '../support/seeded-keys.ts';

const [old, next, other] = ['a', 'b', 'c'].map((letter, index) => {
  const [id, pem] = [`noon-partners-key-id-${letter.repeat(32)}`, seededKey(index)];
  const own = { key_id: id, private_key: pem, project_code: 'PRJ1' };
  const named = (prefix = 'NOON_') => ({
    [`${prefix}KEY_ID`]: id,
    [`${prefix}PRIVATE_KEY`]: pem,
    [`${prefix}PROJECT_CODE`]: 'PRJ1',
  });
  return { id, pem, own, named, escaped: pem.replaceAll('\n', '\\n') };
});
const json = JSON.stringify;
const base64 = (text) => Buffer.from(text).toString('base64');
const nextKey = parseKeyFile(json(next.own));
const essence = ({ keyId, privateKey, projectCode }) => [keyId, publicHashOf(privateKey), projectCode];
const env = (key, pem = `"${key.escaped}"`) =>
  `# The shop\nDB_PASSWORD='p#ss "x" $y'\n\nNOON_KEY_ID=${key.id}\nNOON_PRIVATE_KEY=${pem}\nNOON_PROJECT_CODE=PRJ1\nPORT=80 # web\n`;

test.each(
  Object.entries({
    'NOON_ names': (key) => json({ ...key.named(), DB_PASSWORD: 'kept' }),
    'a prefix of its own': (key) => json(key.named('MARKETPLACE_')),
    'camelCase with a prefix': ({ id, pem }) =>
      json({ noonKeyId: id, noonPrivateKey: pem, noonProjectCode: 'PRJ1' }),
    'a project code with a shorter prefix': ({ id, pem }) =>
      json({ NOON_API_KEY_ID: id, NOON_API_PRIVATE_KEY: pem, NOON_PROJECT_CODE: 'PRJ1' }),
    "other services' keys": (key) =>
      json({ APPLE_KEY_ID: 'X1', APPLE_PRIVATE_KEY: other.pem, PRIVATE_KEY: '0xabc', ...key.named() }),
    "Noon's payments service beside it": (key) =>
      json({
        NOON_PAYMENTS_KEY_ID: 'pay-1',
        NOON_PAYMENTS_PRIVATE_KEY: other.pem,
        ...key.own,
        type: 'apijwt',
      }),
    'a PROJECT_CODE of its own': (key) => json({ PROJECT_CODE: 'billing', ...key.named() }),
    'a former id, a mention and a certificate': (key) =>
      json({ ...key.own, noon_previous_key_id: other.id, about: `since ${old.id}`, tls_key: other.pem }),
    '.env with semicolons': (key) => env(key, `"${key.pem}";`),
    '.env with the whole file beside a bare PRIVATE_KEY': (key) =>
      `PRIVATE_KEY=0xabc\nNOON_JSON='${json(key.own)}'`,
    'a result of its own': (key) => json({ result: 'fine', ...key.named() }),
    'the same key under two sets of names': (key) => json({ ...key.named(), ...key.own }),
    'an unused second place': (key) =>
      json({ SANDBOX_NOON_KEY_ID: '', SANDBOX_NOON_PRIVATE_KEY: '', ...key.named() }),
    'a note of an earlier key id': (key) => json({ ...key.named(), note: `was ${other.id}` }),
    'the key in an object of any name': (key) => json({ db: { password: 'x' }, marketplace: key.own }),
    '.env with escaped line breaks': env,
    '.env with real line breaks': (key) => env(key, `"${key.pem}"`),
    '.env with single quotes': (key) => env(key, `'${key.pem}'`),
    '.env with single quotes and escapes': (key) => env(key, `'${key.escaped}'`),
    '.env with backticks': (key) => env(key, `\`${key.pem}\``),
    '.env with no quotes': (key) => env(key, key.escaped),
    '.env with no quotes and real line breaks': (key) => env(key, key.pem.trim()),
    '.env with doubled backslashes': (key) => env(key, `"${key.escaped.replaceAll('\\', '\\\\')}"`),
    '.env with escaped CRLF': (key) => env(key, `"${key.escaped.replaceAll('\\n', '\\r\\n')}"`),
    '.env with the PEM in base64': (key) =>
      env(key, base64(key.pem)).replace('PRIVATE_KEY', 'PRIVATE_KEY_B64'),
    '.env with export, spaces and comments': (key) =>
      env(key).replace(/^(NOON_\w+)=(.*)$/gm, '  export $1 = $2   # ours'),
    '.env with CRLF and a byte-order mark': (key) =>
      `\ufeff${env(key, `"${key.pem}"`).replaceAll('\n', '\r\n')}`,
    '.env with CR alone': (key) => env(key).replaceAll('\n', '\r'),
    '.env with no last line break': (key) => env(key).replace(/\nPORT.*\n/, ''),
    '.env in UTF-16': (key) => Buffer.from(`\ufeff${env(key)}`, 'utf16le'),
    '.env in a Windows code page': (key) => Buffer.from(`CAFE=caf\xe9\n${env(key)}`, 'latin1'),
    '.env in base64': (key) => base64(env(key)),
    '.env with an old key commented out': (key) => env(other).replace(/^/gm, '# ') + `\n${env(key)}`,
    '.env with our name inside another value': (key) => `HELP="set\nNOON_KEY_ID=x\nfirst"\n${env(key)}`,
    '.env with one line twice': (key) => `${env(key)}NOON_KEY_ID=${key.id}\n`,
    '.env with shell lines': (key) => `#!/bin/sh\nset -a\n${env(key)}`,
    ".env with other services' keys": (key) =>
      `AWS_ACCESS_KEY_ID=AKIA\nJWT_PRIVATE_KEY="${other.pem}"\nPRIVATE_KEY="${other.escaped}"\n${env(key)}`,
    '.env with the whole file in one variable': (key) => `A=1\nNOON_CREDENTIALS='${json(key.own)}'\n`,
    '.env with the whole file escaped in double quotes': (key) =>
      `A=1\nNOON_CREDENTIALS=${json(json(key.own))} # ours\n`,
    ".env with that and a shell's escapes": (key) =>
      `NOON_CREDENTIALS=${json(json({ price: '$5', ...key.own, home: 'HOME' }))
        .replace('$', '\\$')
        .replace('HOME', '${HOME}')}\n`,
    '.env with the whole file in base64': (key) => `A=1\nNOON_CREDENTIALS=${base64(json(key.own))}\n`,
  }),
)('%s is read, and gets its new key in the same form', (_name, save) => {
  expect(essence(parseKeyFile(save(old)))).toEqual(essence(parseKeyFile(json(old.own))));
  expect(writeRisksOf(save(old))).toEqual({ otherKeyIds: [] });
  expect(formatApplicationFile(nextKey, save(old))).toEqual(save(next));
});

test('a secret gets the fields that describe its key under the same prefix, and they are read back', () => {
  const key = { ...nextKey, issuedAt: 0, addresses: ['192.0.2.1', '192.0.2.2'] };
  const added = 'NOON_ISSUED_AT=1970-01-01T00:00:00Z\nNOON_WHITELISTED_IPS=192.0.2.1,192.0.2.2\n';
  expect(formatKeyFile(key, env(old))).toBe(env(next) + added);
  expect(JSON.parse(formatKeyFile(key, json(old.named())))).toEqual({ ...next.named(), ...parse(added) });
  expect(parseKeyFile(env(next) + added)).toEqual(key);
  expect(formatKeyFile(nextKey, env(old) + added.replace(/\n$/, ' # office\n'))).toBe(
    `${env(next)}# office\n`,
  );
});

test.each([
  '# only a comment',
  'A=1',
  'DEBUG=',
  'NOON_PAYMENTS_KEY_ID=pay-1\nNOON_PAYMENTS_PRIVATE_KEY=secret\n',
  "PROJECT_CODE=billing\nNOON_KEY_ID=''\nNOON_PRIVATE_KEY=''\n",
  `export A=1\r\nJWT_PRIVATE_KEY="${other.escaped}"\r\n`,
  'PRIVATE_KEY=0xabc\nKEY_ID=7\n',
  'NOON_KEY_ID= # paste it here\nNOON_PRIVATE_KEY=\nNOON_PROJECT_CODE=""\n',
  'NOON_KEY_ID=',
])('a .env with no key yet gets the three variables, and keeps the rest (%#)', (text) => {
  expect(writeRisksOf(text)).toEqual({ otherKeyIds: [] });
  const written = formatApplicationFile(nextKey, text);
  expect(parse(written)).toEqual({ ...parse(text), ...next.named() });
  expect(written.replaceAll('\r', '')).toContain(`NOON_PRIVATE_KEY="${next.pem}"`);
});

test.each(['${PROJECT}', 'QVFJQ0FIaloKZW5jcnlwdGVkIGJ5IEtNUw'])('a project code of %s is kept', (value) => {
  const save = (key) => env(key).replace('PRJ1', () => value);
  expect(formatApplicationFile(nextKey, save(old))).toBe(save(next));
});

test('whatever else a .env holds, dotenv reads it as before, and reads the new key', () => {
  const value = fc.string({ unit: fc.constantFrom(...'ab =#$\\\n') });
  const line = fc.oneof(
    fc.tuple(fc.constantFrom(...'"\'`'), value).map(([quote, text]) => `${quote}${text}x${quote}`),
    value.map((text) => text.replaceAll('\n', '')),
  );
  const lines = (name) =>
    fc.array(line, { maxLength: 4 }).map((all) => all.map((text, at) => `${name}${at}=${text}\n`).join(''));
  const property = fc.property(lines('A'), lines('B'), (before, after) => {
    const written = formatApplicationFile(nextKey, before + env(old) + after);
    expect(written).toBe(before + env(next) + after);
    expect(parse(written)).toMatchObject(next.named());
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each(
  [
    ['two keys, in AE_KEY_ID and in SA_KEY_ID', json({ ...old.named('AE_'), ...other.named('SA_') })],
    [
      'two keys, in SHOP1_KEY_ID and in SHOP2_KEY_ID',
      json({ ...old.named('SHOP1_'), ...other.named('SHOP2_') }),
    ],
    ['two keys, in key_id and in NOON_KEY_ID', json({ ...old.own, type: 'apijwt', ...other.named() })],
    ['two keys', json({ ...other.named(), NOON_PROJECT_CODE: 'PRJ2', ...old.own, type: 'apijwt' })],
    ['NOON_KEY_ID in two ways', env(old) + env(other)],
    ['key in NOON_KEY,', json({ NOON_KEY: old.id, NOON_PEM: old.pem })],
    [
      'key in NOON_KEY_ID_SA,',
      json({ ...old.named(), NOON_KEY_ID_SA: other.id, NOON_PRIVATE_KEY_SA: other.pem }),
    ],
    ['key in backup,', json({ ...old.named(), backup: base64(json(other.own)) })],
    ['key in ae,', json({ ae: old.own, sa: other.own })],
    ['key in NOON_KEY_ID,', json({ credential: old.own, ...other.named() })],
    ['key in pem,', json({ key_id: old.id, project_code: 'PRJ1', pem: old.pem })],
    ['NOON_KEY_ID, but no private key', `NOON_KEY_ID=${old.id}\nNOON_PRIVATE_KEY_PATH=./noon.pem\n`],
    [
      'private_key, but no key id',
      json({ type: 'service_account', private_key_id: '1', private_key: old.pem }),
    ],
    ['outside its fields', `key_id: ${old.id}\nprivate_key: |\n${old.pem.replace(/^/gm, '  ')}`],
    ['outside its fields', old.pem],
    ['outside its fields', env(old, `"${old.pem}" oops`)],
    ['key in KID,', json({ KID: other.id, PEM_PATH: '/noon.pem', ...old.own })],
    ['NOON_KEY_ID, but no private key', env(old, './keys/noon.pem')],
    ['NOON_PRIVATE_KEY that is neither', 'NOON_KEY_ID=your-id\nNOON_PRIVATE_KEY=your-key\n'],
    ['the path of one in NOON_KEY_FILE', 'NOON_KEY_FILE=/srv/key.json\n'],
    ["does not seem to be Noon's", json({ key_id: 'APPLE1', team_id: 'T', private_key: old.pem })],
  ].map(([cause, value]) => ({ cause, value })),
)('nothing is read or written where there is "$cause"', ({ cause, value }) => {
  expect(writeRisksOf(value).conflict).toContain(cause);
  expect(() => parseKeyFile(value)).toThrow(/key file|bare PEM|private key/);
  expect(() => parseKeyFile(value)).not.toThrow(/MII|aaaa/);
});

test("beside a second key, the stack still reads the one under Noon's own names, as it always has", () => {
  expect(parseManagedKey(json({ ...old.own, ...other.named() })).keyId).toBe(old.id);
  expect(() => parseManagedKey(json({ ...old.named('AE_'), ...other.named('SA_') }))).toThrow('two keys');
});

test('one key under two sets of names is read, and both get the new key', () => {
  const twice = (key) => json({ ...key.named(), DB: 'x', ...key.own, type: 'apijwt' });

  expect(writeRisksOf(twice(old)).conflict).toBeUndefined();
  expect(parseKeyFile(twice(old)).keyId).toBe(old.id);
  expect(formatKeyFile(nextKey, twice(old))).toBe(twice(next));
});
