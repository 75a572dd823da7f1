import { createPrivateKey } from 'node:crypto';
import { expect, test } from 'vitest';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { formatKeyFile, writeRisksOf } from '../../lib/key-files/write-key.ts';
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
  ['comments', `// the shop\n${old.json()}`],
  ['code fence', `\`\`\`json\n${old.json()}\n\`\`\``],
  ['one like 1.10', old.json({ rate: 0 }).replace(':0', ':1.10')],
  ['very long number', old.json({ id: 0 }).replace(':0', ':12345678901234567890')],
  ['no JSON object', old.pem()],
])('%s cannot be kept, and is named', (words, value) => {
  expect([writeRisksOf(value).lost, parseKeyFile(formatKeyFile(nextKey, value))]).toEqual([
    expect.stringContaining(words),
    nextKey,
  ]);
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
