import { createHash, createPrivateKey, generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LEAK_FORMS } from '../../bench/leak-forms.ts';
import { CHUNK_BYTES, findKeys } from '../../lib/scan/stream.ts';
import { seededKeys } from '../support/seeded-keys.ts';

const keys = seededKeys(105).map((private_key, index) => ({
  key_id: `noon-partners-key-id-${createHash('md5').update(private_key).digest('hex')}`,
  private_key,
  channel_identifier: `shop@p${index}.idp.noon.partners`,
  project_code: `PRJ${index}`,
}));
const parsed = keys.map(({ private_key }) => createPrivateKey(private_key));
const [first, second] = keys;
const FORMS = Object.entries(LEAK_FORMS).filter(([name]) => !name.endsWith('.gz'));

/** Each sighting as the index of its key, its id and project, and its place. */
async function sightings(...pieces) {
  const found = [];
  for await (const { privateKey, clues, place } of findKeys(pieces.map((piece) => Buffer.from(piece)))) {
    const key = parsed.findIndex((other) => privateKey?.equals(other));
    found.push({ key, keyId: clues?.keyIds[0], project: clues?.projectCode, ...place });
  }
  return found;
}

test.each(FORMS)('a key is found in %s, with its id and project', async (name, save) => {
  for (const [index, key] of keys.entries()) {
    const clues =
      name === 'bare.pem' ? { keyId: undefined } : { keyId: key.key_id, project: key.project_code };
    expect(await sightings('\n'.repeat(index), save(key))).toMatchObject([{ key: index, ...clues }]);
  }
});

test("any form is found wherever it lies about a chunk's edge, however the stream is cut", async () => {
  const placed = fc.tuple(
    fc.constantFrom(...FORMS),
    fc.integer({ min: -9000, max: 1500 }),
    fc.integer({ min: 20_000, max: 700_000 }),
  );
  await fc.assert(
    fc.asyncProperty(placed, async ([[, save], shift, size]) => {
      const whole = Buffer.concat([
        Buffer.alloc(CHUNK_BYTES + shift, '. '),
        Buffer.from('\n'),
        Buffer.from(save(first)),
        Buffer.alloc(100_000, '. '),
      ]);
      const pieces = Array.from({ length: Math.ceil(whole.length / size) }, (_, index) =>
        whole.subarray(index * size, (index + 1) * size),
      );
      expect(new Set((await sightings(...pieces)).map(({ key }) => key))).toEqual(new Set([0]));
    }),
    { seed: 11, numRuns: 150 },
  );
});

test('lines are counted across chunks', async () => {
  expect(await sightings('line\n'.repeat(300_000), first.private_key)).toMatchObject([{ line: 300_002 }]);
});

test('each key in a list gets its own id', async () => {
  expect(await sightings(JSON.stringify(keys, null, 2))).toMatchObject(
    keys.map(({ key_id }, key) => ({ key, keyId: key_id })),
  );
});

test('a commit that replaces a key gives both, each with its own id, and the file and the commit', async () => {
  const commit = 'ab'.repeat(20);
  const changed = ['key_id', 'private_key'];
  const side = (sign, key) =>
    changed.map((name) => `${sign}  "${name}": ${JSON.stringify(key[name])},\n`).join('');
  const log = `commit ${commit}\n\n${'filler\n'.repeat(100_000)}diff --git a/my key.json b/my key.json\n@@ -1 +1 @@\n${side('-', first)}${side('+', second)}`;
  expect(await sightings(log)).toMatchObject(
    [first, second].map(({ key_id }, key) => ({ key, keyId: key_id, commit, file: 'my key.json' })),
  );
});

test('a public key that is dressed up as a private one is not that key', async () => {
  const [real, other] = [first, second].map(({ private_key }) =>
    createPrivateKey(private_key).export({ format: 'jwk' }),
  );
  const forged = createPrivateKey({ key: { ...other, n: real.n }, format: 'jwk' }).export({
    type: 'pkcs8',
    format: 'pem',
  });
  const seen = [];
  for await (const { privateKey } of findKeys([Buffer.from(forged)])) seen.push(privateKey);
  expect(seen).toEqual([undefined]);
});

test.each([
  ['a key id alone', first.key_id],
  [
    'an elliptic key',
    generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ type: 'pkcs8', format: 'pem' }),
  ],
  ['the armour alone', '-----BEGIN PRIVATE KEY-----'],
])('%s is no sighting', async (_name, text) => {
  expect(await sightings(text)).toEqual([]);
});

test('a key that is cut off is noticed, and not taken for a key', async () => {
  expect(await sightings(first.private_key.slice(0, 900))).toMatchObject([{ key: -1 }]);
});

const prefixed = (prefix, text, suffix = '') =>
  text
    .trim()
    .split('\n')
    .map((line) => prefix + line + suffix)
    .join('\n');
const inBase64 = (key) => Buffer.from(JSON.stringify(key)).toString('base64').replace(/.{76}/g, '$&\n');

const withId = (key) => `${key.key_id}\n${key.private_key}`;

test.each(
  Object.entries({
    'an id in backticks': (key) => `\`${key.key_id}\`\n${key.private_key}`,
    "grep's output with a long path": (key) => prefixed(`${'folder/'.repeat(8)}key:`, withId(key)),
    'comments with no space': (key) => prefixed('//', withId(key)),
    'indented doc comments with no space': (key) => prefixed('    ///', withId(key)),
    'comments with no space in a diff': (key) => prefixed('+//', withId(key)),
    'base64 in comments with no space': (key) => prefixed('//', inBase64(key)),
    'a log of long lines': (key) =>
      `${key.key_id}\n${prefixed(`{"context":"${'word '.repeat(140)}","message":"`, key.private_key, '"}')}`,
    'a URL in a URL': (key) => encodeURIComponent(encodeURIComponent(JSON.stringify(key))),
    'base64 in a log': (key) => prefixed('2027-01-01 INFO ', inBase64(key)),
    "base64 with a shell's backslashes": (key) => prefixed('', inBase64(key), '\\'),
  }),
)('a key is found in %s', async (_name, save) => {
  for (const [index, key] of keys.entries())
    expect(await sightings(save(key))).toMatchObject([{ key: index, keyId: key.key_id }]);
});

test("a key that ends its record does not take the next record's id or project", async () => {
  const records = [first, second].map(({ private_key, ...rest }) => ({
    ...rest,
    note: 'x'.repeat(200),
    private_key,
  }));
  expect(await sightings(JSON.stringify(records))).toMatchObject(
    [first, second].map(({ key_id, project_code }) => ({ keyId: key_id, project: project_code })),
  );
});
