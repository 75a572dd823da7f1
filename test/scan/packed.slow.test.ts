// xz, bzip2, zstd, hex dumps and lists of bytes, each from its own tool.
import { execFileSync } from 'node:child_process';
import { createPrivateKey } from 'node:crypto';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { hasPrograms, program } from '../support/programs.ts';
import { startFolder } from '../support/scan.ts';
import { found, keyFiles, noise, tarOf } from '../support/search.ts';

const [key] = keyFiles(1);
const KEY = JSON.stringify(key, null, 2);
const MB = 2 ** 20;

const theKey = (where) => [expect.objectContaining({ key: 0, canSign: true, keyId: key.key_id, where })];

describe.runIf(hasPrograms).each(['xz', 'bzip2', 'zstd'])('%s', (tool) => {
  const packed = (bytes) => program(tool, ['-c'], bytes);

  test.each([
    ['a file', () => packed(KEY), 'file:3'],
    ['a tar', async () => packed(await tarOf({ noise: noise(2 * MB), key: KEY })), 'file!key:3'],
    ['itself', async () => packed(await tarOf({ a: packed('text'), b: packed(KEY) })), 'file!b:3'],
    ['the last of three streams', () => Buffer.concat([packed('text\n'), packed(''), packed(KEY)]), 'file:4'],
    ['base64', () => `data: ${packed(KEY).toString('base64')}\n`, 'file:1'],
    ['hex', () => `X'${packed(KEY).toString('hex')}'`, 'file:1'],
    [
      'the middle of a program',
      () => Buffer.concat([Buffer.from('\x7fELF\n'), packed(KEY), noise(999)]),
      'file:2',
    ],
  ])('is opened in %s', async (_name, make, where) => {
    const whole = Buffer.from(await make());
    expect(await found(whole)).toEqual(theKey(where));
    if (whole.length < MB) expect(await found(...[...whole].map((byte) => [byte]))).toEqual(theKey(where));
  });

  test('that is cut off, damaged or followed by other data gives its key or says that something was skipped', async () => {
    const whole = packed(KEY);
    const spoilt = [Buffer.concat([packed('text'), Buffer.from(KEY)])];
    for (let at = 16; at < whole.length; at += 37)
      spoilt.push(whole.subarray(0, at), Buffer.from(whole).fill(whole[at] ^ 0x55, at, at + 1));
    for (const [index, bytes] of spoilt.entries())
      expect(
        (await found(bytes)).some((one) => one.canSign || one.unread),
        `case ${index}`,
      ).toBe(true);
  });

  test('of a terabyte of zeros is given up and named, and the next file is still read', async () => {
    const { save, scan } = startFolder();
    const repeated = (bytes) => Buffer.concat(Array(128).fill(bytes));
    save('bomb', repeated(packed(repeated(packed(Buffer.alloc(64 * MB))))));
    save('key', packed(KEY));
    expect(await scan()).toEqual({
      code: 1,
      places: ['key:3'],
      unread: [expect.stringMatching(/^bomb: .*unpacks to over/)],
    });
  });
});

test.runIf(hasPrograms).each(['-0', '-6', '-9'])('lzma at %s is named', async (level) => {
  expect(await found(program('xz', ['-Flzma', level], KEY))).toMatchObject([{ unread: true }]);
});

test.runIf(hasPrograms)('zstd is opened behind a frame that is to be skipped, also in base64', async () => {
  const whole = Buffer.concat([Buffer.from('502a4d180400000001020304', 'hex'), program('zstd', ['-c'], KEY)]);
  expect([await found(whole), await found(whole.toString('base64'))]).toEqual([
    theKey('file:3'),
    theKey('file:1'),
  ]);
});

const der = (type) => createPrivateKey(key.private_key).export({ type, format: 'der' });
const CONTENTS = [
  ...[0, 1, 5, 11].map((shift) => [Buffer.from(' '.repeat(shift) + KEY), key.key_id]),
  [Buffer.from(key.private_key)],
  [der('pkcs8')],
  [der('pkcs1')],
];
const hexOf = (bytes) => bytes.toString('hex').match(/../g);
const inRows = (items, gap, end, width = 12) =>
  items.map((item, index) => item + ((index + 1) % width ? gap : end)).join('');
const logged = (text) => text.replace(/^/gm, '2027-01-02T10:15:22.123Z web-1 | ');
const od =
  (...args) =>
  (input) =>
    execFileSync('od', args, { input });

async function expectFoundIn(write, contents = CONTENTS) {
  for (const [index, [bytes, keyId]] of contents.entries())
    expect(
      await found(`request 17 took 250 ms\n${write(bytes)}\ndone 200\n`),
      `content ${index}`,
    ).toMatchObject([{ key: 0, canSign: true, keyId }]);
}

test.each(
  Object.entries({
    "a Buffer's JSON": (bytes) => JSON.stringify({ other: Buffer.from('x'.repeat(99)), body: bytes }),
    'the same, indented': (bytes) => JSON.stringify({ request: { body: bytes } }, null, 4),
    'the same, with tabs and CRLF': (bytes) => JSON.stringify(bytes, null, '\t').replaceAll('\n', '\r\n'),
    'an array in a log': (bytes) => logged(inspect([...bytes], { maxArrayLength: null })),
    "Node's columns": (bytes) => inspect(new Uint8Array(bytes), { maxArrayLength: null }),
    'those in colour': (bytes) => inspect(new Uint8Array(bytes), { maxArrayLength: null, colors: true }),
    'indented JSON inside JSON': (bytes) => JSON.stringify({ message: JSON.stringify(bytes, null, 2) }),
    "a typed array's JSON": (bytes) => JSON.stringify(new Uint8Array(bytes)),
    'that, indented': (bytes) => JSON.stringify(new Uint8Array(bytes), null, 2),
    'that, inside JSON': (bytes) => JSON.stringify({ message: JSON.stringify(new Uint8Array(bytes)) }),
    "PHP's print_r": (bytes) => [...bytes].map((byte, index) => `    [${index}] => ${byte}`).join('\n'),
    'a list in YAML': (bytes) => stringify({ body: { data: [...bytes] } }),
    'one number on each line': (bytes) => bytes.join('\n'),
    "Java's casts": (bytes) =>
      inRows(
        hexOf(bytes).map((hex) => `(byte) 0x${hex}`),
        ', ',
        ',\n    ',
        8,
      ),
    "Go's source": (bytes) => `[]byte{${[...bytes].map((byte) => `0x${byte.toString(16)}`).join(', ')}}`,
    'od in signed decimal': od('-An', '-td1'),
    "Node's Buffer": (bytes) => `<Buffer ${hexOf(bytes).join(' ')}>`,
    "Java's signed bytes": (bytes) => `[${Int8Array.from(bytes).join(', ')}]`,
    "Go's slice": (bytes) => `[${bytes.join(' ')}]`,
    'an array in C': (bytes) =>
      `{\n  ${inRows(
        hexOf(bytes).map((hex) => `0x${hex}`),
        ', ',
        ',\n  ',
      )}};`,
    ".NET's dashes": (bytes) => hexOf(bytes).join('-').toUpperCase(),
    colons: (bytes) => inRows(hexOf(bytes), ':', ':\n    ', 15),
    od: od('-Ax', '-tx1z'),
    'od -x': od('-x'),
    'od in decimal': od('-An', '-tu1'),
  }),
)('a key is found in %s', (_name, write) => expectFoundIn(write));

test('a key is found in escapes for each byte', async () => {
  await expectFoundIn((bytes) => `b'\\x${hexOf(bytes).join('\\x')}'`, CONTENTS.slice(0, 5));
});

test
  .runIf(hasPrograms)
  .each([['xxd'], ['xxd', '-g1', '-u'], ['xxd', '-i'], ['hexdump', '-C'], ['hexdump', '-x'], ['hexdump']])(
  'a key is found in the dump of %s %s, also in a log',
  async (tool, ...args) => {
    const dump = (bytes) => program(tool, args, bytes).toString();
    for (const write of [
      dump,
      (bytes) => logged(dump(bytes)),
      (bytes) => JSON.stringify({ log: dump(bytes) }),
    ])
      await expectFoundIn(write);
  },
);

test('a table of numbers, and a Buffer that Node has cut short, hold no key', async () => {
  const table = JSON.stringify([...noise(9000), ...Buffer.from('VATE KEY'), ...noise(9000)]);
  const all = await found(`${table}\n${inspect(Buffer.from(key.private_key))}`);
  expect(all.filter(({ unread }) => unread !== false)).toEqual([]);
});
