import { createPrivateKey, createPublicKey } from 'node:crypto';
import { expect, test } from 'vitest';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { formatKeyFile } from '../../lib/key-files/write-key.ts';
import { seededKey } from '../support/seeded-keys.ts';

const privateKey = createPrivateKey(seededKey(0));
const publicKey = createPublicKey(privateKey);
const pem = privateKey.export({ type: 'pkcs8', format: 'pem' });
const key = {
  key_id: `noon-partners-key-id-${'a'.repeat(32)}`,
  private_key: pem,
  channel_identifier: 'shop@p1234.idp.noon.partners',
  project_code: 'PRJ1234',
  type: 'apijwt',
  issued_at: '2026-11-01T08:30:00Z',
};
const clean = JSON.stringify(key, null, 2);
const withPem = (private_key) => JSON.stringify({ ...key, private_key });
const base64 = (text) => Buffer.from(text).toString('base64');
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each(
  Object.entries({
    'a byte-order mark': Buffer.from(`\ufeff${clean}`),
    'UTF-16 from PowerShell': utf16(`\ufeff${clean.replaceAll('\n', '\r\n')}\r\n`),
    'UTF-16 big-endian': utf16(`\ufeff${clean}`).swap16(),
    'UTF-16 with no mark': utf16(clean),
    'CRLF in the PEM': withPem(pem.replaceAll('\n', '\r\n')),
    'a literal backslash-n in the PEM': withPem(pem.replaceAll('\n', '\\n')),
    'doubled backslashes in the PEM': withPem(pem.replaceAll('\n', '\\\\r\\\\n')),
    'the PEM on one line': withPem(pem.replaceAll('\n', '')),
    'spaces for line breaks': withPem(pem.replaceAll('\n', ' ')),
    'real line breaks inside the JSON string': clean.replaceAll('\\n', '\n'),
    'the PEM without its armour': withPem(pem.replace(/-----.*-----/g, '')),
    'the PEM in base64': withPem(base64(pem)),
    'PKCS#1': withPem(privateKey.export({ type: 'pkcs1', format: 'pem' })),
    'the whole file in base64, wrapped': base64(clean).replace(/.{76}/g, '$&\n'),
    'base64 twice': base64(base64(clean)),
    'base64 of UTF-16': utf16(clean).toString('base64'),
    'JSON twice': JSON.stringify(clean),
    'JSON twice, its outer quotes lost': JSON.stringify(JSON.stringify(key)).slice(1, -1),
    "a shell's single quotes": `'${clean}'`,
    'curly quotes': clean.replace(/"([^"]*)"/g, '\u201c$1\u201d'),
    'a code fence': `\`\`\`json\n${clean}\n\`\`\``,
    'a comment': `// the shop\n${clean}`,
    'a trailing comma': clean.replace(/\n}$/, ',\n}'),
    camelCase: clean.replace(
      /"(\w+)_(\w)(\w*)":/g,
      (_all, first, initial, rest) => `"${first}${initial.toUpperCase()}${rest}":`,
    ),
    default_project_code: clean.replace('project_code', 'default_project_code'),
    'a credential wrapper': JSON.stringify({ credential: key }),
    'a result wrapper': JSON.stringify({ result: { credential: key } }),
    'stray spaces': JSON.stringify({ ...key, key_id: ` ${key.key_id}\n` }),
    'a time with no zone': JSON.stringify({ ...key, issued_at: '2026-11-01 08:30:00' }),
  }),
)('a key file with %s gives the same as a clean one', (_name, input) => {
  expect(JSON.parse(formatKeyFile(parseKeyFile(input), undefined))).toEqual(key);
});

test('three fields are enough, and leave the age unknown', () => {
  const { key_id, private_key, project_code } = key;
  expect(parseKeyFile(JSON.stringify({ key_id, private_key, project_code }))).toMatchObject({
    keyId: key_id,
    issuedAt: undefined,
  });
  expect(parseKeyFile(JSON.stringify({ ...key, issued_at: '01/02/2026' })).issuedAt).toBeUndefined();
});

test.each(
  [
    [pem, 'bare PEM'],
    [clean.slice(0, 900), 'cut off'],
    [withPem(pem.slice(0, 900)), 'cut off'],
    [withPem(publicKey.export({ type: 'spki', format: 'pem' })), 'public key'],
    [
      withPem(privateKey.export({ type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' })),
      'passphrase',
    ],
    [clean.replace('",', '"'), 'not valid JSON'],
    [JSON.stringify({ private_key: pem }), 'no key_id, project_code'],
    [JSON.stringify({ ...key, keyId: 'other' }), 'two ways'],
    [JSON.stringify([key]), 'not a JSON object'],
    [' \n', 'empty'],
    [clean + ' '.repeat(70_000), 'larger than 64 KiB'],
    ['['.repeat(20_000), 'deeper than 32'],
    [Array(7).fill().reduce(base64, clean), 'more than 6 times'],
  ].map(([input, cause]) => ({ input, cause })),
)('a bad key file is refused for "$cause", and nothing of it is quoted', ({ input, cause }) => {
  expect(() => parseKeyFile(input)).toThrow(cause);
  expect(() => parseKeyFile(input)).not.toThrow(/MII|aaaa|[A-Za-z0-9+/]{24}/);
});
