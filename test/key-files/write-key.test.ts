import { createPrivateKey } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { formatApplicationFile, formatKeyFile, writeRisksOf } from '../../lib/key-files/write-key.ts';
import { seededKey } from '../support/seeded-keys.ts';

const [old, next] = ['old', 'new'].map((key_id, index) => {
  const privateKey = createPrivateKey(seededKey(index));
  const pem = (type = 'pkcs8') => privateKey.export({ type, format: 'pem' });
  const file = (fields) => ({ key_id, private_key: pem(), project_code: 'PRJ1', type: 'apijwt', ...fields });
  return { key_id, pem, file, json: (fields) => JSON.stringify(file(fields)) };
});
const nextKey = parseKeyFile(next.json());
const base64 = (text) => Buffer.from(text).toString('base64');
const withPem = (change) => (key) => key.json({ private_key: change(key.pem()) });

// Each saves a key as some user does. The judge is the same habit, applied to the new key.
test.each(
  Object.entries({
    'upper-case names and a TYPE of its own': ({ key_id, pem }) =>
      JSON.stringify({
        KEY_ID: key_id,
        PRIVATE_KEY: pem().replaceAll('\n', ''),
        PROJECT_CODE: 'PRJ1',
        DB_HOST: 'db',
        TYPE: 'production',
      }),
    camelCase: ({ key_id, pem }) => JSON.stringify({ keyId: key_id, privateKey: pem(), projectCode: 'PRJ1' }),
    'two spellings of one field': (key) => key.json({ keyId: key.key_id }),
    'a type of its own': (key) => key.json({ type: 'production', note: { a: [1] } }),
    default_project_code: (key) => key.json({ project_code: undefined, default_project_code: 'PRJ1' }),
    "OAuth's wrapper, with the seller's project": (key) =>
      JSON.stringify({ project_code: 'PRJ9', result: key.file() }),
    'indented JSON': (key) => JSON.stringify({ credential: key.file() }, null, 4),
    'odd spaces in a password': (key) => key.json({ password: 'a\u00a0b\u200bc' }),
    'values of its own under our names': (key) =>
      key.json({ EXPIRES_AT: '3600', issued_at: null, whitelisted_ips: 'office' }),
    base64: (key) => base64(key.json()),
    'base64 in lines': (key) => base64(key.json()).replace(/.{76}(?=.)/g, '$&\n'),
    'JSON twice': (key) => JSON.stringify(key.json()),
    'JSON inside a field': (key) => JSON.stringify({ db: 'x', credential: key.json() }),
    "a shell's quotes": (key) => `'${key.json()}'`,
    'numbers that JavaScript would spell otherwise': (key) =>
      key.json({ own: 0 }).replace(':0', ':[12345678901234567891, 1.10, 1E3, -0.0]'),
    'those numbers in JSON twice': (key) => JSON.stringify(key.json({ own: 0 }).replace(':0', ':1.10')),
    'escapes of its own': (key) => key.json({ own: 0 }).replace(':0', ':"caf\\u00e9 é https:\\/\\/a"'),
    'those escapes outside JSON twice': (key) =>
      JSON.stringify(key.json({ own: 'é/' })).replace('é/', '\\u00e9\\/'),
    'fields that are named like numbers': (key) => key.json().replace('}', ',"2":"b","1":"a"}'),
    'comments and a trailing comma': (key) =>
      `// the shop\r\n${key.json().replace('}', ', /* } */ } // end\r\n')}`,
    'a layout of its own': (key) =>
      ` \n${key.json().replaceAll('":', '"\t:  ').replaceAll(',"', '\r\n , "')}\n\n`,
    'curly quotes': (key) => key.json().replace(/"([^"]*)"/g, '\u201c$1\u201d'),
    'real line breaks in the PEM': (key) => key.json().replaceAll('\\n', '\n'),
    'a code fence': (key) => `\`\`\`json\n${key.json()}\n\`\`\`\n`,
    'a byte-order mark': (key) => `\ufeff${key.json()}`,
    'a binary secret': (key) => Buffer.from(key.json()),
    'a binary secret in UTF-16': (key) => Buffer.from(`\ufeff${key.json()}`, 'utf16le'),
    'spaces in the PEM': withPem((pem) => pem.trim().replaceAll('\n', ' ')),
    'a literal backslash-n in the PEM': withPem((pem) => pem.replaceAll('\n', '\\n')),
    'CRLF in the PEM': withPem((pem) => pem.replaceAll('\n', '\r\n')),
    'the PEM without armour': withPem((pem) => pem.replace(/-----.*-----|\n/g, '')),
    'the PEM in base64': withPem(base64),
    'PKCS#1': (key) => key.json({ private_key: key.pem('pkcs1') }),
    'PKCS#1 without armour': (key) =>
      key.json({ private_key: key.pem('pkcs1').replace(/-----.*-----|\n/g, '') }),
  }),
)('a secret with %s gets its new key in the same form', (_name, save) => {
  expect([formatKeyFile(nextKey, save(old)), writeRisksOf(save(old))]).toEqual([
    save(next),
    { otherKeyIds: [] },
  ]);
});

test.each([
  ['KEY_ID', 'ISSUED_AT', 'WHITELISTED_IPS', '192.0.2.1,192.0.2.2'],
  ['keyId', 'issuedAt', 'whitelistedIps', '192.0.2.1,192.0.2.2'],
  ['KeyId', 'IssuedAt', 'WhitelistedIps', '192.0.2.1,192.0.2.2'],
  ['key-id', 'issued-at', 'whitelisted-ips', '192.0.2.1,192.0.2.2'],
  ['key_id', 'issued_at', 'whitelisted_ips', ['192.0.2.1', '192.0.2.2']],
])('beside %s, our own fields are spelt alike and are read back', (id, issued, listed, list) => {
  const key = { ...nextKey, issuedAt: 0, addresses: ['192.0.2.1', '192.0.2.2'] };
  const written = formatKeyFile(key, JSON.stringify({ [id]: '' }));
  expect(JSON.parse(written)).toMatchObject({
    [id]: 'new',
    [issued]: '1970-01-01T00:00:00Z',
    [listed]: list,
  });
  expect(parseKeyFile(written)).toEqual(key);
});

test('what described the old key goes with it', () => {
  expect(formatKeyFile(nextKey, old.json({ expires_at: '2027-01-01', whitelisted_ips: ['192.0.2.1'] }))).toBe(
    next.json(),
  );
});

test('a secret with no key yet keeps its fields, even one that is named like a wrapper', () => {
  expect(JSON.parse(formatKeyFile(nextKey, '{"result":"fine"}'))).toEqual({ result: 'fine', ...next.file() });
});

test.each([
  ['the first', '{ "expires_at": "2027-01-01", /* a */ REST }', '{  /* a */ REST }'],
  [
    'a middle one',
    '{ "a": 1, // a\n  "expires_at": "2027-01-01", // b\n  REST }',
    '{ "a": 1 // a\n  , // b\n  REST }',
  ],
  ['the last', '{\n  REST,\n  "expires_at": "2027-01-01"\n}', '{\n  REST\n}'],
])('where %s of its fields goes, the comments stay', (_name, before, after) => {
  const filled = (text, key) => text.replace('REST', key.json().slice(1, -1));
  expect(formatKeyFile(nextKey, filled(before, old))).toBe(filled(after, next));
});

test('a new field is laid out like the last', () => {
  const indented = (fields) => `${JSON.stringify(fields, null, '\t').replaceAll('\n', '\r\n')}\r\n`;
  expect(formatKeyFile({ ...nextKey, issuedAt: 0 }, indented(old.file()))).toBe(
    indented(next.file({ issued_at: '1970-01-01T00:00:00Z' })),
  );
});

test('whatever else JSON holds, and however it is laid out, keeps its bytes', () => {
  const gap = fc.constantFrom('', ' ', '\n\t', ' /* " */ ', ' // {\r\n');
  const property = fc.property(
    fc.json({ maxDepth: 2, stringUnit: 'binary' }),
    gap,
    fc.boolean(),
    (own, space, isQuoted) => {
      const save = (key) => {
        const text = `{${space}"own"${space}:${space}${own}${space},${space}${key.json().slice(1)}`;
        return isQuoted ? JSON.stringify({ credential: text }) : text;
      };
      expect(formatKeyFile(nextKey, save(old))).toBe(save(next));
    },
  );
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test.each([
  ['a password', 'correct horse'],
  ['an encrypted value', old.json({ private_key: 'AQICAHjZ+encrypted/by/KMS' })],
  [
    'a key with a passphrase',
    old.json({ private_key: old.pem().replaceAll('PRIVATE', 'ENCRYPTED PRIVATE') }),
  ],
  ['a reference for the id', old.json({ key_id: '${NOON_ID}' })],
  ['an object for the key', old.json({ private_key: { ref: 'vault' } })],
  ['other fields that are cut off', '{"db_password":"correct ho'],
])('%s is never replaced', (_name, value) => {
  expect(writeRisksOf(value).conflict).toMatch(/neither empty nor a plain key|no JSON object|not valid JSON/);
});

const at = (project) => `shop@p${project}.idp.noon.partners`;

test.each([
  [{ project_code: 'PRJ7001' }, 'PRJ7001'],
  [{ project_code: undefined, default_project_code: 'PRJ7001' }, 'PRJ7001'],
  [{ project_code: 'PRJ7001', channel_identifier: at(1) }, 'PRJ7001'],
  [{ project_code: 'PRJ7001', channel_identifier: at(2) }, 'PRJ1'],
  [{ project_code: '' }, 'PRJ1'],
])('a secret with %j logs in to %s with its new key', (fields, project) => {
  const key = { ...nextKey, channelIdentifier: at(1) };
  const projectIn = (text) => parseKeyFile(text).projectCode;
  expect(projectIn(formatKeyFile(key, old.json(fields)))).toBe(project);
  expect(
    [formatKeyFile(key, old.json(fields), false), formatApplicationFile(key, old.json(fields))].map(
      projectIn,
    ),
  ).toEqual(['PRJ1', 'PRJ1']);
});

test('a list of addresses that is kept as JSON in a string stays so', () => {
  const written = formatKeyFile(
    { ...nextKey, addresses: ['192.0.2.2'] },
    old.json({ whitelisted_ips: '["192.0.2.1"]' }),
  );
  expect([JSON.parse(written).whitelisted_ips, parseKeyFile(written).addresses]).toEqual([
    '["192.0.2.2"]',
    ['192.0.2.2'],
  ]);
});
