import { execFileSync } from 'node:child_process';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { deflateSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { LIMITS } from '../../lib/scan/limits.ts';
import { BUILT_COMMAND, runProgram } from '../support/command-line.ts';
import { startFolder } from '../support/scan.ts';
import { found, keyFiles, noise, tarOf, zipOf } from '../support/search.ts';

const [key] = keyFiles(1);
const KEY = JSON.stringify(key, null, 2);
const MB = 2 ** 20;

const wrapped = (bytes) => Buffer.from(bytes).toString('base64').replace(/.{76}/g, '$&\r\n');
const inHex = (bytes) => bytes.toString('hex');
const SEVEN_ZIP = Buffer.concat([Buffer.from('377abcaf271c', 'hex'), noise(600)]);
/** Format and first bytes. Each is its own tool's output, but for rar's, which follow its specification. */
const STARTS = [
  ['xz', 'fd377a585a000004e6d6b4460200210116000000'],
  ['bzip2', '425a68393141592653599ba8fa7d0003b15f8020'],
  ['zstd', '28b52ffd646406152e008a73a81622e046c80734'],
  ['zstd', '28b52ffd0458152e00ca73b01622e046c80734eb'],
  ['7z', '377abcaf271c00049ffcea4d08060000000000009a000000000000005f2be065'],
  ['rar', '526172211a0700cf907300000d00000000000000'],
  ['rar', '526172211a0701003392b5e50a01050600050101'],
];
const named = (where, reason) => ({ where, unread: true, reason: expect.stringMatching(reason) });

/** Each packs one file, and gives what it adds to the place. */
const PACKERS = {
  zip: (content) => [zipOf({ first: 'text', 'a/b': content }), '!a/b'],
  'stored zip': (content) => [zipOf({ 'a/b': content }, { level: 0 }), '!a/b'],
  tar: async (content) => [
    await tarOf({ first: 'text', [`${'long/'.repeat(30)}c`]: content }),
    `!${'long/'.repeat(30)}c`,
  ],
  gzip: (content) => [gzipSync(content), ''],
};
const PAIRS = Object.keys(PACKERS).flatMap((outer) => Object.keys(PACKERS).map((inner) => [inner, outer]));

test.each(PAIRS)(
  'a %s in a %s is opened, also in base64, and what is not opened is named',
  async (inner, outer) => {
    for (const [content, expected] of [
      [KEY, (where) => ({ key: 0, keyId: key.key_id, where })],
      [SEVEN_ZIP, (where) => named(where.replace(/:3$/, ''), /7z/)],
    ]) {
      const [once, innerPath] = await PACKERS[inner](content);
      const [twice, outerPath] = await PACKERS[outer](once);
      const path = outerPath + innerPath;
      expect(await found(twice)).toMatchObject([expected(`file${path}:3`)]);
      expect(await found(`Subject: backup\r\n\r\n${wrapped(twice)}\r\n--boundary--`)).toMatchObject([
        expected(path ? `file:3${path}:3` : `file:3${content === KEY ? '' : ':3'}`),
      ]);
    }
  },
);

test("an image with gzip layers, made by the system's tar, gives the whole inner path", async () => {
  const { save, scan, cwd } = startFolder();
  const tar = (...args) => execFileSync('tar', args, { cwd });
  save('app/lib/shop.jar', zipOf({ 'BOOT-INF/noon.json': KEY }));
  save('blobs/manifest.json', '[]');
  tar('czf', 'blobs/layer', 'app');
  tar('cf', 'image.tar', 'blobs');
  expect(await scan('image.tar')).toEqual({
    code: 1,
    places: ['image.tar!blobs/layer!app/lib/shop.jar!BOOT-INF/noon.json:3'],
    unread: [],
  });
});

test('a key is found at the end of archives that are larger than any chunk', async () => {
  const { save, scan } = startFolder();
  const zip = zipOf({ noise: noise(12 * MB), key: KEY }, { level: 1 });
  save('large.zip', zip);
  save('large.eml', `\n${wrapped(zip)}`);
  save('large.tar', await tarOf({ zip }));
  save('runs-itself.jar', Buffer.concat([Buffer.from('#!/bin/sh\nexec java -jar "$0"\n'), zip]));
  expect(await scan()).toEqual({
    code: 1,
    places: [
      'large.eml:2!key:3',
      'large.tar!zip!key:3',
      'large.zip!key:3',
      expect.stringMatching(/^runs-itself.jar:\d+!key:3$/),
    ],
    unread: [],
  });
});

test.each([
  ['the second member of a gzip', () => Buffer.concat([gzipSync('text\n'), gzipSync(KEY)]), 'file:4'],
  ['a gzip that is padded with zeros', () => Buffer.concat([gzipSync(KEY), Buffer.alloc(900)]), 'file:3'],
  [
    'the second of two tars in a row',
    async () => Buffer.concat([await tarOf({ a: 'text' }), await tarOf({ b: KEY })]),
    'file!b:3',
  ],
  ['a member whose name leads outside', () => zipOf({ '../../key': KEY }), 'file!../../key:3'],
  ['a member whose name is for a terminal', () => zipOf({ 'متجر\x1b[2J\n': KEY }), 'file!متجر [2J:3'],
  [
    'a zip behind a program',
    () => Buffer.concat([Buffer.from('\x7fELF\n'), zipOf({ key: KEY })]),
    'file:2!key:3',
  ],
  [
    'a zip that has lost its list',
    () => zipOf({ key: KEY, more: noise(900) }).subarray(0, -500),
    'file:1!key:3',
  ],
  [
    'the first of two zips in a row',
    () => Buffer.concat([zipOf({ key: KEY }), zipOf({ more: 'text' })]),
    'file:1!key:3',
  ],
  ['a text behind a zip', () => Buffer.concat([zipOf({ more: 'text' }), Buffer.from(KEY)]), 'file:3'],
  [
    "a zip's comment",
    () =>
      Buffer.concat([
        zipOf({ more: 'text' }).subarray(0, -2),
        Buffer.from(Uint16Array.of(KEY.length).buffer),
        Buffer.from(KEY),
      ]),
    'file!(comment):3',
  ],
  [
    'a recorded answer in gzip',
    () => Buffer.concat([Buffer.from('HTTP/1.1 200 OK\n\n'), gzipSync(KEY), noise(99)]),
    'file:3',
  ],
  [
    'an installer',
    async () => Buffer.concat([Buffer.from('#!/bin/sh\n'), gzipSync(await tarOf({ key: KEY }))]),
    'file:2!key:3',
  ],
  [
    'a loose object of git in an image',
    () => tarOf({ [`.git/objects/ab/${'c'.repeat(38)}`]: deflateSync(KEY) }),
    `file!.git/objects/ab/${'c'.repeat(38)}:3`,
  ],
  ...[1, 5, 6, 9].map((level) => [`zlib at level ${level}`, () => deflateSync(KEY, { level }), 'file:3']),
  ["a gzip in PostgreSQL's dump", () => `COPY a;\n1\t\\\\x${inHex(gzipSync(KEY))}\n25\t\\N\n`, 'file:2'],
  ["a zip in MySQL's dump", () => `VALUES (0x${inHex(zipOf({ key: KEY })).toUpperCase()});`, 'file:1!key:3'],
  ['a column of gzips in hex', () => `${inHex(gzipSync(noise(2000)))}\n${inHex(gzipSync(KEY))}\n`, 'file:2'],
  ['a gzip in lines of hex', () => `${inHex(gzipSync(KEY)).replace(/.{60}/g, '$&\n')}\nface\n`, 'file:1'],
])('a key is found in %s', async (_name, make, where) => {
  expect((await found(await make()))[0]).toMatchObject({ key: 0, where });
});

test("a gzip's first bytes in a program are no archive", async () => {
  expect(await found('\x7fELF', gzipSync('').subarray(0, 10), Buffer.alloc(99, 0xff))).toEqual([]);
});

test.each([
  ['a hash that begins like a gzip', `sha256: 1f8b0800${inHex(noise(28))}\n`],
  ["a gzip's first bytes in the middle of hex", `${inHex(noise(50))}1f8b0800${inHex(noise(900))}\n`],
  ['a formula that begins like zlib', 'x^2 + y^2 = z^2, and so on\n'],
])('%s is no archive', async (_name, text) => {
  expect(await found(text)).toEqual([]);
});

describe.each(STARTS)('%s in the middle of other data', (format, start) => {
  const [program, first] = [Buffer.from('\x7fELF\n'), Buffer.from(start, 'hex')];

  // What follows the first bytes is noise.
  const reason = /7z|rar/.test(format) ? `archive \\(${format}\\)` : 'damaged';

  test('is named, and once only if it is the whole file', async () => {
    for (const before of [program, ''])
      expect(await found(before, first, noise(900))).toEqual([
        named(expect.stringMatching(/^file(:2)?$/), reason),
      ]);
  });

  test('is named in hex', async () => {
    expect(await found(`X'${start}${inHex(noise(900))}'`)).toEqual([named('file:1', reason)]);
  });

  test('is told from a program that only knows its first bytes', async () => {
    const magic = first.subarray(0, { bzip2: 10, rar: 8, zstd: 4 }[format] ?? 6);
    for (const after of ['\0'.repeat(99), '", "the next constant'.repeat(9), ''])
      expect(await found(program, magic, after)).toEqual([]);
  });
});

describe('an archive that is', () => {
  const rest = noise(3000).toString('hex');

  test.each([
    ['a gzip', () => gzipSync(KEY + rest)],
    ['a tar', () => tarOf({ key: KEY + rest })],
    ['a tar in a gzip', async () => gzipSync(await tarOf({ key: KEY + rest }))],
    ['a stored zip', () => zipOf({ key: KEY + rest }, { level: 0 })],
  ])('%s and cut off gives the key that it still has, and is named', async (_name, make) => {
    const whole = await make();
    for (let cut = 2700; cut < Math.min(whole.length, 8000); cut += 97)
      expect(await found(whole.subarray(0, cut))).toMatchObject([{ key: 0 }, { unread: true }]);
  });

  test('damaged at any byte gives its key or says that something was skipped', async () => {
    for (const whole of [zipOf({ key: KEY }), gzipSync(await tarOf({ key: KEY }))]) {
      // Without its first bytes, nothing says that it is an archive.
      for (let at = 4; at < whole.length; at += at < 60 || at > whole.length - 90 ? 1 : 23) {
        const damaged = Buffer.from(whole);
        damaged[at] ^= 0x55;
        expect(
          (await found(damaged)).some((one) => one.canSign || one.unread),
          `byte ${at} of ${whole.length}`,
        ).toBe(true);
      }
    }
  });

  test('encrypted names each file', async () => {
    const zip = zipOf({ key: KEY });
    zip[zip.lastIndexOf('PK\x01\x02') + 8] |= 1;
    expect(await found(zip)).toEqual([named('file!key', /encrypted/)]);
  });

  test('followed by other data is named', async () => {
    for (const more of [KEY, `\0${KEY}`])
      expect(await found(gzipSync('text'), more)).toEqual([named('file', /cut off or damaged/)]);
  });
});

test('archives are opened to the stated depth, and named below it', async () => {
  const nested = (depth) => (depth === 0 ? KEY : zipOf({ z: nested(depth - 1) }));
  const path = `file${'!z'.repeat(LIMITS.depth)}`;
  expect(await found(nested(LIMITS.depth))).toMatchObject([{ key: 0, where: `${path}:3` }]);
  expect(await found(nested(LIMITS.depth + 1))).toEqual([named(path, /inside 10 others/)]);
});

describe('under a cap on memory and processor time', () => {
  /** The kernel enforces both, so a scan that kept what it unpacks, or went on and on, would be killed. */
  async function capped({ cwd, env }, memoryMb) {
    const script = `ulimit -t 60 && ulimit -d ${memoryMb * 1024} && exec "$@" scan --offline --strict --json`;
    const { code, json, stderr } = await runProgram(
      'bash',
      ['-c', script, 'bash', process.execPath, BUILT_COMMAND],
      { cwd, env },
    );
    expect(code, stderr).toBe(1);
    return json();
  }
  const repeated = (bytes, times) => Buffer.concat(Array(times).fill(bytes));
  const zeros = gzipSync(Buffer.alloc(64 * MB));
  const fanned = (depth, core) =>
    depth === 0
      ? core
      : zipOf(
          Object.fromEntries(
            Array(16)
              .fill(fanned(depth - 1, core))
              .entries(),
          ),
          { level: 1 },
        );

  test.each([
    ['a terabyte of zeros in a gzip in a gzip', () => repeated(gzipSync(repeated(zeros, 128)), 128)],
    ['zips of zips of zeros', () => fanned(2, gzipSync(zeros))],
    ['zips of zips of almost nothing', () => fanned(5, 'text')],
    ['zeros in base64', () => `data: ${gzipSync(repeated(zeros, 128)).toString('base64')}\n`],
  ])('%s is given up and named, and the next file is still read', async (_name, make) => {
    const folder = startFolder();
    folder.save('bomb', make());
    folder.save('key.json', KEY);
    expect(await capped(folder, 700)).toMatchObject({
      findings: [{ where: 'key.json:3' }],
      skipped: [{ reason: expect.stringContaining('unpacks to over'), examples: ['bomb'] }],
    });
  });

  test('a large archive in base64 in UTF-16 is read', async () => {
    const folder = startFolder();
    folder.save(
      'script.ps1',
      Buffer.from(
        `$a = '${gzipSync(Buffer.concat([noise(14 * MB), Buffer.from(KEY)])).toString('base64')}'`,
        'utf16le',
      ),
    );
    expect(await capped(folder, 700)).toMatchObject({ findings: [{ where: 'script.ps1:1' }], skipped: [] });
  });

  test('a file of 2 GB is read to its end', async () => {
    const folder = startFolder();
    folder.save('disk.img', '');
    truncateSync(join(folder.cwd, 'disk.img'), 2048 * MB);
    execFileSync('sh', ['-c', 'cat >> disk.img'], { cwd: folder.cwd, input: KEY });
    expect(await capped(folder, 700)).toMatchObject({ findings: [{ where: 'disk.img:3' }], skipped: [] });
  });

  test('a zip in a stream that is too large to hold is named', async () => {
    const folder = startFolder();
    folder.save('zip.gz', Buffer.concat([gzipSync(zipOf({ noise: noise(MB) })), repeated(zeros, 5)]));
    expect((await capped(folder, 1200)).skipped).toMatchObject([
      { reason: expect.stringContaining('a zip of over') },
    ]);
  });
});
