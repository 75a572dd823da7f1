import { createHash, createPrivateKey, generateKeyPairSync } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { folded, LEAK_FORMS, quotedPrintable } from '../../bench/leak-forms.ts';
import { CHUNK_BYTES, REGION_BYTES } from '../../lib/scan/text/stream.ts';
import { found, keyFiles } from '../support/search.ts';

const keys = keyFiles(105);
const [first, second] = keys;
const FORMS = Object.entries(LEAK_FORMS);

const prefixed = (prefix, text, suffix = '') =>
  text
    .trim()
    .split('\n')
    .map((line) => prefix + line + suffix)
    .join('\n');
const base64 = (content) => Buffer.from(content).toString('base64');
const inBase64 = (key) => base64(JSON.stringify(key)).replace(/.{76}/g, '$&\n');
const withId = (key) => `${key.key_id}\n${key.private_key}`;
const inPkcs1 = (key) => createPrivateKey(key.private_key).export({ type: 'pkcs1', format: 'pem' });
const bare = (pem) => pem.replace(/-----.*-----|\n/g, '');

test.each(FORMS)('a key is found in %s, with its id and project', async (name, save) => {
  for (const [index, key] of keys.entries()) {
    const clues = name === 'bare.pem' ? { keyId: undefined } : { keyId: key.key_id };
    const project = ['bare.pem', 'cut-off.log'].includes(name) ? undefined : key.project_code;
    expect(await found('\n'.repeat(name.match(/zip$|gz$|docx$/) ? 0 : index), save(key))).toMatchObject([
      { key: index, canSign: true, project, ...clues },
    ]);
  }
});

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
    "GitHub's log of a script": (key) =>
      prefixed('2027-01-01T00:00:00.1234567Z \x1b[36;1m', withId(key), '\x1b[0m'),
    'colours that have lost their escape character': (key) => prefixed('[1;32m', withId(key), '[0m'),
    'colours in syslog': (key) => prefixed('#033[32m', withId(key), '#033[0m').replaceAll('\n', '#012'),
    "jq's colours": (key) => JSON.stringify(key).replace(/"[^"]*"|\\n/g, '\x1b[0;32m$&\x1b[0m'),
    "grep's colours inside the key": (key) => withId(key).replaceAll('A', '\x1b[01;31m\x1b[KA\x1b[m\x1b[K'),
    'colours in base64': (key) => prefixed('\x1b[36m', inBase64(key), '\x1b[0m'),
    'folded YAML in a diff': (key) => prefixed('+', `credential: ${folded(JSON.stringify(key))}`),
    'an HTML mail': (key) =>
      quotedPrintable(prefixed('<div dir="ltr">', withId(key), '</div>').replaceAll('\n', '')),
    'DER in hex': (key) => `${key.key_id} ${Buffer.from(bare(key.private_key), 'base64').toString('hex')}`,
    'UTF-16 in hex': (key) => `0x${Buffer.from(JSON.stringify(key), 'utf16le').toString('hex')}`,
    'base64 in hex': (key) => `\\\\x${Buffer.from(base64(JSON.stringify(key))).toString('hex')}`,
    'gzip in base64 in a mail': (key) => quotedPrintable(`KEY=${base64(gzipSync(JSON.stringify(key)))}\nBye`),
    'a log that masks some of the modulus': (key) => withId(key).replace(/^(?:.*\n){4}/, '$&****'),
    'a log that swaps two lines': (key) => withId(key).replace(/^((?:.*\n){4})(.*\n)(.*\n)/, '$1$3$2'),
    "Python's bytes, pretty-printed": (key) =>
      JSON.stringify(key)
        .replaceAll('\\', '\\\\')
        .replace(/.{1,72}/g, "b'$&'\n "),
    'folded YAML in JSON': (key) => JSON.stringify(`credential: ${folded(JSON.stringify(key))}`),
    'a log with a long path after each line': (key) =>
      prefixed('{"msg":"', withId(key), `","at":"${'folder/'.repeat(7)}x.js"}`),
    "psql's table, which ends each line of a cell with +": (key) =>
      `${key.key_id} |${prefixed(`${' '.repeat(54)}| `, key.private_key, '+| PRJ1').slice(55)}`,
    base64url: (key) => `${key.key_id}\n${bare(key.private_key).replaceAll('+', '-').replaceAll('/', '_')}`,
    'strings of 20 characters': (key) =>
      `${key.key_id}\n${bare(key.private_key).replace(/.{20}/g, '"$&" +\n')}`,
    'gzip in base64 in a diff': (key) =>
      prefixed('+', base64(gzipSync(JSON.stringify(key))).replace(/.{76}/g, '$&\n')),
    "gzip in base64 in PHP's JSON": (key) =>
      JSON.stringify([base64(gzipSync(JSON.stringify(key)))]).replaceAll('/', '\\/'),
    'gzip in base64, with the id outside': (key) =>
      `id: ${key.key_id}\nkey: ${base64(gzipSync(key.private_key))}\nnext: 1`,
  }),
)('a key is found in %s', async (_name, save) => {
  for (const [index, key] of keys.entries())
    expect(await found(save(key))).toMatchObject([{ key: index, canSign: true, keyId: key.key_id }]);
});

describe.each(
  Object.entries({
    'a key file': (key) => JSON.stringify(key),
    'PKCS#8 without armour': (key) => `${key.key_id} ${bare(key.private_key)}`,
    'PKCS#1 without armour': (key) => `${key.key_id} ${bare(inPkcs1(key))}`,
    'a key file in base64': (key) => `NOON=${base64(JSON.stringify(key))}`,
  }),
)('%s is found, with its id,', (_name, save) => {
  const expectFound = async (text, index) =>
    expect(await found(text), text).toMatchObject([{ key: index, canSign: true, keyId: keys[index].key_id }]);
  const BREAKS = { 'a line break': '\n', "a mail's soft break": '=\r\n', 'a fold': '\\\n    ' };

  test.each(Object.entries(BREAKS))('with %s at any offset', async (_kind, gap) => {
    for (let offset = 1; offset < save(first).length; offset++) {
      const text = save(keys[offset % keys.length]);
      await expectFound(text.slice(0, offset) + gap + text.slice(offset), offset % keys.length);
    }
  });

  test.each(['', '> ', '2027-01-01T00:00:00Z INFO [worker] '])(
    'wrapped at any width and from any column, with "%s" before each line',
    async (prefix) => {
      for (let width = 20; width <= 132; width++) {
        // Every column at the usual widths.
        for (let column = 0; column < width; column += [72, 76, 80].includes(width) ? 1 : 29) {
          const index = (width + column) % keys.length;
          const lines = `${'.'.repeat(column)}${save(keys[index])}`.match(new RegExp(`.{1,${width}}`, 'g'));
          await expectFound(prefixed(prefix, lines.join('\n')), index);
        }
      }
    },
  );
});

test.each([
  ['a box', '│ ', ' │'],
  ['a table of several columns', '|      | ', ' |    |'],
])('a key is found, with its id, wrapped in %s of any width', async (_name, left, right) => {
  for (let width = 20; width <= 132; width++) {
    const index = width % keys.length;
    // As a table does it: at a hyphen where it can, and with spaces up to the border.
    const lines = JSON.stringify(keys[index]).match(new RegExp(`.{1,${width - 1}}-|.{1,${width}}`, 'g'));
    const text = prefixed(left, lines.map((line) => line.padEnd(width)).join('\n'), right);
    expect(await found(text), text).toMatchObject([{ key: index, canSign: true, keyId: keys[index].key_id }]);
  }
});

test('an archive in base64 is found with a line break at any offset', async () => {
  for (let offset = 1; offset < 1900; offset += offset < 200 ? 1 : 7) {
    const index = offset % keys.length;
    const text = base64(gzipSync(JSON.stringify(keys[index])));
    expect(
      await found(`data: ${text.slice(0, offset)}\n${text.slice(offset)}\n`),
      String(offset),
    ).toMatchObject([{ key: index, canSign: true }]);
  }
});

test.each([
  ['a chunk', CHUNK_BYTES, '. ', 60],
  ['a region', REGION_BYTES, `${'. '.repeat(4000)}_npsid=\n`, 100],
])(
  'any form is found wherever it lies about the edge of %s, however the stream is cut',
  async (_name, edge, filler, numRuns) => {
    const placed = fc.tuple(
      fc.constantFrom(...FORMS.filter(([name]) => !/zip$|gz$|docx$/.test(name))),
      fc.integer({ min: -9000, max: 1500 }),
      fc.integer({ min: 20_000, max: 700_000 }),
    );
    await fc.assert(
      fc.asyncProperty(placed, async ([[, save], shift, size]) => {
        const parts = [
          Buffer.alloc(edge + shift, filler),
          '\n',
          save(first),
          '\n',
          Buffer.alloc(100_000, filler),
        ];
        const whole = Buffer.concat(parts.map((part) => Buffer.from(part)));
        const pieces = Array.from({ length: Math.ceil(whole.length / size) }, (_, index) =>
          whole.subarray(index * size, (index + 1) * size),
        );
        expect(await found(...pieces)).toMatchObject([{ key: 0, canSign: true }]);
      }),
      { seed: 11, numRuns },
    );
  },
);

test.each([
  ['across chunks', ['line\n'.repeat(2_000_000), first.private_key], 2_000_002],
  ['in UTF-16', [Buffer.from(`\n\n\n${first.private_key}`, 'utf16le')], 5],
  ['past escapes and folds', [`a: ${folded('word\n'.repeat(40))}\nb: ${folded(JSON.stringify(first))}`], 6],
])('lines are counted %s', async (_name, pieces, line) => {
  const lines = Buffer.concat(pieces.map((piece) => Buffer.from(piece)))
    .toString()
    .replaceAll('\0', '')
    .split('\n');
  expect([lines[line - 1], await found(...pieces)]).toMatchObject([
    expect.stringContaining('MII'),
    [{ where: `file:${line}` }],
  ]);
});

test("a key below a diff in a log is at the log's own line", async () => {
  const log = `diff --git a/README b/README\n@@ -1 +1 @@\n+text\nBuilding\n${JSON.stringify(first)}`;
  expect(await found(log)).toMatchObject([{ where: 'file:5' }]);
});

test('each key in a list gets its own id', async () => {
  expect(await found(JSON.stringify(keys, null, 2))).toMatchObject(
    keys.map(({ key_id, project_code }, key) => ({
      key,
      keyId: key_id,
      areIdsSure: true,
      ownProject: project_code,
    })),
  );
});

test("a key that ends its record does not take the next record's id or project", async () => {
  const records = [first, second].map(({ private_key, ...rest }) => ({
    ...rest,
    note: 'x'.repeat(200),
    private_key,
  }));
  expect(await found(JSON.stringify(records))).toMatchObject(
    [first, second].map(({ key_id, project_code }) => ({ keyId: key_id, project: project_code })),
  );
});

test('a commit that replaces a key gives both, each with its own id, and the file and the commit', async () => {
  const commit = 'ab'.repeat(20);
  const changed = ['key_id', 'private_key'];
  const side = (sign, key) =>
    changed.map((name) => `${sign}  "${name}": ${JSON.stringify(key[name])},\n`).join('');
  const log = `commit ${commit}\n\n${'filler\n'.repeat(1_300_000)}diff --git a/my key.json b/my key.json\n@@ -1 +1 @@\n${side('-', first)}${side('+', second)}`;
  expect(await found(log)).toMatchObject(
    [first, second].map(({ key_id }, key) => ({
      key,
      keyId: key_id,
      where: `my key.json in commit ${commit}`,
    })),
  );
});

test.each([
  ['in one JSON object', `{"key_id":"ID","private_key":"PEM","project_code":"PRJ9"}`, 'PRJ9'],
  [
    'in variables of one family',
    'NOON_KEY_ID=ID\nNOON_KEY="PEM"\nNOON_PROJECT_CODE=PRJ9\nOLD_PROJECT=PRJ8',
    'PRJ9',
  ],
  ['in a variable of another family', 'NOON_KEY_ID=ID\nNOON_KEY="PEM"\nRIYADH_PROJECT_CODE=PRJ9'],
  ['in a comment', '# moved from PRJ9\nkey_id: ID\nkey: "PEM"'],
  ['in a nested object', `{"key_id":"ID","private_key":"PEM","other":{"project_code":"PRJ9"}}`],
  ['under the next heading', 'a:\n  key_id: ID\n  key: "PEM"\nb:\n  project_code: PRJ9'],
  ['in the next section', 'key_id = ID\nkey = "PEM"\n[b]\nproject_code = PRJ9'],
  ['that is wrapped', `{"key_id":"ID","private_key":"PEM","project_code":"PRJ9\n1"}`],
  [
    'beside another',
    `{"key_id":"ID","private_key":"PEM","project_code":"PRJ9","default_project_code":"PRJ8"}`,
  ],
])("a project %s is the key's own only if nothing else could be", async (_name, text, ownProject) => {
  const pem = first.private_key.replaceAll('\n', '\\n');
  expect(await found(text.replace(/\bID\b/, first.key_id).replace('PEM', pem))).toMatchObject([
    { ownProject },
  ]);
});

test.each([
  [
    'a field of its object',
    `[{"key_id":"ID","private_key":"PEM"},{"key_id":"OTHER","private_key":"SECOND"}]`,
    true,
  ],
  ['in its paragraph', 'KEY_ID=ID\nKEY="PEM"\n\nOTHER_KEY="SECOND"', true],
  ['in its row', 'id,key\nID,"PEM"\nOTHER,"SECOND"', true],
  ['a comment, as the key is', '# KEY_ID=ID\n# KEY="PEM"', true],
  ['a comment', '# KEY_ID=ID\nKEY_ID=$FROM_VAULT\nKEY="PEM"', false],
  ['in another section', '[old]\nkey_id=ID\n[new]\nkey="PEM"', false],
  ['in another object', 'PEM{"key_id":"ID"}', false],
  ['in a paragraph with two keys', 'A="SECOND"\nB="PEM"\nC_ID=ID', false],
  ['masked', `{"key_id":"noon-partners-key-id-12ab${'x'.repeat(28)}","private_key":"PEM"}`, false],
])("an id that is %s is surely the key's own, or not", async (_name, text, areIdsSure) => {
  const [PEM, SECOND] = [first, second].map(({ private_key }) => private_key.replaceAll('\n', '\\n'));
  const parts = { PEM, SECOND, ID: first.key_id, OTHER: second.key_id };
  const whole = text.replace(/\b(?:PEM|SECOND|ID|OTHER)\b/g, (name) => parts[name]);
  expect((await found(whole)).find(({ key }) => key === 0)).toMatchObject({ areIdsSure });
});

test('a binary patch is named', async () => {
  expect(await found('GIT binary patch\nliteral 1900\nzcmV\n')).toMatchObject([{ unread: true }]);
});

describe('a key that is cut off', () => {
  test('can sign once its private exponent is whole, is known by its modulus before that, and is never passed over', async () => {
    for (let length = 20; length < 1700; length++) {
      const index = length % keys.length;
      const text = keys[index].private_key.slice(0, length);
      const [seen] = await found(`${text}...\nnext line`);
      const bytes = Math.floor((bare(text).length * 3) / 4);
      // The public half ends with byte 299, and the private exponent with byte 558 to 560.
      if (length >= 26) expect(seen, text).toMatchObject(bytes >= 300 ? { key: index } : {});
      if (length >= 26 && bytes < 294) expect(seen.reason, text).toMatch(/private key/);
      if (bytes >= 561 || (bytes >= 300 && bytes < 556)) expect(seen.canSign, text).toBe(bytes > 560);
    }
  });

  test('at its start is found while both primes are left, and reported after that', async () => {
    for (const [index, key] of keys.entries()) {
      const from = (line) => key.private_key.split('\n').slice(line).join('\n');
      expect(await found(from(2 + (index % 10)))).toMatchObject([{ key: index, canSign: true }]);
      expect(await found(from(14 + (index % 6)))).toMatchObject([{ unread: true }]);
    }
  });
});

test('a public key that is dressed up as a private one cannot sign', async () => {
  const [real, other] = [first, second].map(({ private_key }) =>
    createPrivateKey(private_key).export({ format: 'jwk' }),
  );
  for (const more of [{}, { p: real.n, q: 'AQ' }, { p: 'AQ', q: real.n }, { d: 'AQ' }]) {
    const forged = createPrivateKey({ key: { ...other, n: real.n, ...more }, format: 'jwk' });
    const seen = await found(forged.export({ type: 'pkcs8', format: 'pem' }));
    expect([seen.length, seen.filter(({ key, canSign }) => key === 0 && canSign)]).toEqual([1, []]);
  }
});

const ofKind = (kind, options, type = 'pkcs8') =>
  generateKeyPairSync(kind, options).privateKey.export({ type, format: 'pem' });
const encrypted = (type) =>
  createPrivateKey(first.private_key).export({ type, format: 'pem', cipher: 'aes-128-cbc', passphrase: 'x' });

test.each([
  ['an elliptic key', ofKind('ec', { namedCurve: 'P-256' }), /not RSA/, false],
  ['an elliptic key in its own form', ofKind('ec', { namedCurve: 'P-521' }, 'sec1'), /not RSA/, false],
  ['an Edwards key', ofKind('ed25519'), /not RSA/, false],
  [
    'a first line in code',
    `pem.replace('-----BEGIN PRIVATE KEY-----', '');\n${'doSomethingElse();\n'.repeat(99)}`,
    /no key beside/,
    false,
  ],
  [
    'a first line above a certificate',
    `Not -----BEGIN PRIVATE KEY----- but\n${`-----BEGIN CERTIFICATE-----\n${base64(first.key_id.repeat(20))}\n-----END CERTIFICATE-----`}`,
    /no key beside/,
    false,
  ],
  ['a last line', '-----END RSA PRIVATE KEY-----', /no key beside/, false],
  [
    'an example',
    '-----BEGIN PRIVATE KEY-----\nMIIEvQIBADANBgkqhkiG9w0...\n-----END PRIVATE KEY-----',
    /no key beside/,
    false,
  ],
  ['an encrypted key', encrypted('pkcs8'), /encrypted/, true],
  ['an encrypted key in PKCS#1', encrypted('pkcs1'), /encrypted/, true],
  [
    'a key in an unknown disguise',
    first.private_key.replace(/^[^-]+$/gm, (line) => [...line].reverse().join('')),
    /damaged/,
    true,
  ],
  [
    'such a key in base64',
    base64(first.private_key.replace(/^[^-]+$/gm, (line) => [...line].reverse().join(''))),
    /damaged/,
    true,
  ],
])('the armour of %s is reported', async (_name, text, reason, unread) => {
  expect(await found(text)).toMatchObject([{ reason: expect.stringMatching(reason), unread }]);
});

describe('a session cookie', () => {
  const value = createHash('md5').update('cookie').digest('hex');

  test.each([
    `cookie: _npsid=${value}; theme=dark`,
    `< Set-Cookie: _nprtnetid=nav1.public.${base64(value)}; Path=/`,
    `#HttpOnly_.noon.partners\tTRUE\t/\tTRUE\t0\t_npsid\t${value}`,
    JSON.stringify({ name: '_npsid', value }, null, 2).replace('{\n', '{'),
    JSON.stringify(JSON.stringify({ _npsid: value })),
    `{'_npsid': '${value}'}`,
    encodeURIComponent(`a=b; _npsid=${value}`),
    base64(`some more text before it, cookie: _npsid=${value}`),
    `\x1b[1m_npsid\x1b[0m=${value}`,
    `_npsid=${value.slice(0, 9)}\n${value.slice(9)}`,
    Buffer.from(`_npsid=${value}`, 'utf16le'),
    gzipSync(`_npsid=${value}`),
  ])('is found in %j', async (text) => {
    expect(await found(text)).toEqual([{ cookie: 'file:1' }]);
  });

  test.each([
    '`_npsid=${session.npsid}`',
    '_npsid=[redacted]; _nprtnetid=xxxxxxxxxxxxxxxxxxxxxxxx',
    '_npsid = response.cookies.sessionIdentifier',
    "['_npsid', '_nprtnetid']",
    '{"_npsid": session_cookie_v2_2024}',
    'data: H4sIAAAAAAAAA6tWKkktLlGyUlBKVKoF...',
    '_npsid=; Max-Age=0',
    first.key_id,
  ])('is not %j', async (text) => {
    expect(await found(text)).toEqual([]);
  });
});
