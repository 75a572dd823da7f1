import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { seller } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { NOWHERE } from '../support/command-line.ts';
import { LOCKING, startScanDesk } from '../support/scan.ts';

test.each(['own-words', 'as-a-dead-key'])(
  'a key that we made is live though its IP lock keeps us out (%s)',
  async (wrongAddress) => {
    const { scan, world, run } = await startScanDesk(
      { switches: { wrongAddress }, shop: { allowedIps: ['203.0.113.10'] } },
      false,
    );
    await run('lock', 'shop', '--yes');
    await run('reissue', 'shop');
    expect(await scan(world.keyInSecret('noon/shops/shop').private_key)).toBe('1 live shop');
  },
);

test('a key is known from its enrolment on', async () => {
  const { scan, run, shop, saveKey } = await startScanDesk({}, false);
  expect(await scan(shop.key.private_key)).toBe('0');
  await run('enroll', 'shop', '--key-file', saveKey(shop.key));
  expect(await scan(shop.key.private_key)).toBe('1 live shop');
});

test('the key in use is not called dead on a refusal that an IP lock could explain', async () => {
  const { scan, shop, world } = await startScanDesk();
  world.noon.directory.removeKey(shop.key.key_id);
  expect(await scan(shop.key)).toBe('1 unknown shop');
});

test("a key that the ledger never saw is tried, and Noon's word names its account, not the file's", async () => {
  const { scan, shop, outlet, world } = await startScanDesk();
  const key = world.noon.directory.addKey(outlet.account);
  expect(await scan({ ...key, channel_identifier: shop.account.channelIdentifier }, ...LOCKING)).toBe(
    '1 live outlet',
  );
  expect([shop.account.keys.size, outlet.account.keys.size, await scan(key)]).toEqual([
    1,
    0,
    '0 dead outlet',
  ]);
});

test('a key that stands first beside a placeholder, and then beside its own id, is live', async () => {
  const { scan, shop, world } = await startScanDesk();
  const key = world.noon.directory.addKey(shop.account);
  const both = [{ ...key, key_id: 'noon-partners-key-id-example' }, key];
  expect(await scan(JSON.stringify(both, null, 1))).toBe('1 live shop live shop');
});

test('a key is found in a gzip file that is cut off', async () => {
  const { save, run, shop } = await startScanDesk({}, false);
  save('log.gz', gzipSync(JSON.stringify(shop.key) + randomBytes(5000).toString('hex')).subarray(0, -200));
  expect((await run('scan', '--offline', 'log.gz')).code).toBe(1);
});

test('with Noon away, a known key goes by the ledger and an unseen one is unknown', async () => {
  const { scan, shop, world } = await startScanDesk();
  world.noon.fault = () => 'drop';
  expect(await scan([shop.key, world.noon.directory.addKey(shop.account)])).toBe('1 live shop unknown shop');
});

describe('nothing is locked by', () => {
  const strangers = ({ world }) =>
    world.noon.directory.addKey(
      world.noon.directory.addAccount('far', {
        project: 'PRJ999',
        channelIdentifier: 'far@p999.idp.noon.partners',
      }),
    );

  test.each([
    ['a key id alone', ({ shop }) => ({ ...shop.key, private_key: undefined }), '0', false],
    [
      'an id beside some other private key',
      (desk) => ({ ...desk.shop.key, private_key: strangers(desk).private_key }),
      '0 foreign null',
      false,
    ],
    ["a stranger's key, which is never tried", strangers, '0 foreign null', false],
    [
      "a stranger's key that claims to be the shop's",
      (desk) => ({
        ...desk.shop.key,
        ...strangers(desk),
        channel_identifier: desk.shop.account.channelIdentifier,
      }),
      '0 foreign null',
      true,
    ],
    [
      'an unseen id beside some other private key',
      (desk) => ({
        ...desk.world.noon.directory.addKey(desk.shop.account),
        private_key: strangers(desk).private_key,
      }),
      '1 unknown shop',
      true,
    ],
    [
      'a live key of an account that the policy lacks',
      ({ world: { noon } }) => noon.directory.addKey(noon.directory.addAccount('unguarded')),
      '1 live null',
      true,
    ],
  ])('%s', async (_name, leak, expected, isTried) => {
    const desk = await startScanDesk();
    expect(await desk.scan(leak(desk), ...LOCKING)).toBe(expected);
    const called = desk.world.noon.calls.map(({ name }) => name);
    expect([called.includes('remove'), called.includes('login')]).toEqual([false, isTried]);
  });
});

describe("a key that is saved with a seller's project", () => {
  const threeFields = ({ key_id, private_key }, project_code = 'PRJ7001') => ({
    key_id,
    private_key,
    project_code,
  });
  const inProject = (world, project) =>
    world.noon.directory.addKey(world.noon.directory.addAccount('far', { project }));

  test.each([
    ['a whole file', ({ made }) => ({ ...made, project_code: 'PRJ7002' }), '1 live shop'],
    [
      "three fields, with the project that the shop's secret has",
      ({ made }) => threeFields(made),
      '1 live shop',
    ],
    [
      'three fields, with a project that no secret has',
      ({ made }) => threeFields(made, 'PRJ7002'),
      '1 unknown null',
    ],
    [
      "a stranger's three fields",
      ({ world }) => threeFields(inProject(world, 'PRJ999'), 'PRJ999'),
      '1 unknown null',
    ],
    [
      "another integrator's file",
      ({ world }) => ({ ...inProject(world, 'PRJ999'), project_code: 'PRJ7001' }),
      '0 foreign null',
    ],
    ["the seller's own file", ({ world }) => inProject(world, 'PRJ7001'), '0 foreign null'],
  ])('in %s', async (_name, leak, expected) => {
    const desk = await startScanDesk({ arrange: ({ policy }) => (policy.responder.projectCode = 'PRJ1234') });
    const { world, shop } = desk;
    world.aws.secrets.set(shop.entry.secret, JSON.stringify({ ...shop.key, project_code: 'PRJ7001' }));
    await world.invoke('sweep', {});
    world.noon.calls.length = 0;
    expect(await desk.scan(leak({ world, made: world.noon.directory.addKey(shop.account) }))).toBe(expected);
    expect(world.noon.calls.some(({ name }) => name === 'login')).toBe(expected.includes('live'));
  });

  test("is enrolled with it, though the responder's project is another", async () => {
    const { world, shop, run, saveKey } = await startScanDesk({
      arrange: ({ policy }) => (policy.responder.projectCode = 'PRJ1234'),
    });
    world.aws.secrets.set(shop.entry.secret, '{}');
    await run('enroll', 'shop', '--key-file', saveKey({ ...shop.key, project_code: 'PRJ7001' }));
    expect(world.keyInSecret(shop.entry.secret)).toMatchObject({
      key_id: shop.key.key_id,
      project_code: 'PRJ7001',
    });
  });
});

test("the responder's own key is replaced, and no shop goes down", async () => {
  const { scan, responderKey, owner, shop, world } = await startScanDesk();
  expect(await scan(responderKey, ...LOCKING)).toBe('1 live responder:noon/responder');
  expect([[...owner.keys].map(({ id }) => id), shop.account.keys.size]).toEqual([
    [world.keyInSecret('noon/responder').key_id],
    1,
  ]);
  expect(await scan(responderKey)).toBe('0 dead responder:noon/responder');
});

test("a seller's responder key is the shop's, and is dead once the shop is locked", async () => {
  const { scan, responderKey } = await startScanDesk({ business: seller });
  expect([await scan(responderKey, ...LOCKING), await scan(responderKey)]).toEqual([
    '1 live shop',
    '0 dead shop',
  ]);
});

test('with AWS away it still says what it found', async () => {
  const { shop, saveKey, run, env } = await startScanDesk();
  env.AWS_ENDPOINT_URL = NOWHERE;
  expect(await run('scan', saveKey(shop.key))).toMatchObject({
    code: 4,
    stderr: expect.stringContaining(`Found ${shop.key.key_id} at key.json:1`),
  });
});

describe('a verdict rests on no guess:', () => {
  const portalKey = ({ world, shop }) => world.noon.directory.addKey(shop.account);
  const GUESSES = {
    'an id that runs into the next column': (key) =>
      `\x05\x77${key.key_id}${key.issued_at}${key.private_key}${key.project_code}apijwt\0\0`,
    'an id that is wrapped': (key) => JSON.stringify(key).replace(/key-id-.{11}/, '$&\n'),
    'an id whose prefix is wrapped': (key) => JSON.stringify(key).replace('noon-part', '$&=\r\n'),
  };

  test.each(Object.entries(GUESSES))('%s is mended, and its refusal proves nothing', async (_name, leak) => {
    const desk = await startScanDesk();
    const key = portalKey(desk);
    expect(await desk.scan(leak(key))).toBe('1 live shop');
    desk.world.noon.directory.removeKey(key.key_id);
    expect(await desk.scan(leak(key))).toMatch(/^1 unknown/);
  });

  test.each([
    ['half an id', (key) => JSON.stringify({ ...key, key_id: key.key_id.slice(0, -9) }), '1 unknown shop'],
    [
      "the next record's dead id",
      (key) =>
        JSON.stringify([
          { ...key, key_id: undefined },
          { key_id: `noon-partners-key-id-${'ab12'.repeat(8)}` },
        ]),
      '1 unknown shop',
    ],
    [
      "another shop's project, nearer than its own",
      (key) =>
        `NOON_PROJECT=${key.project_code}\nNOON_KEY_ID=${key.key_id}\nRIYADH=PRJ999\n${key.private_key}`,
      '1 live shop',
    ],
    [
      "another shop's project alone",
      (key) => `# was PRJ999\n${key.key_id}\n${key.private_key}`,
      '1 unknown null',
    ],
  ])('a live key beside %s', async (_name, leak, expected) => {
    const desk = await startScanDesk();
    expect(await desk.scan(leak(portalKey(desk)))).toBe(expected);
  });
});

describe('a key that is cut off', () => {
  test('locks its account if it can still sign', async () => {
    const { scan, shop } = await startScanDesk();
    expect([await scan(shop.key.private_key.slice(0, 800), ...LOCKING), shop.account.keys.size]).toEqual([
      '1 live shop',
      0,
    ]);
  });

  test('is known by its modulus, which locks nothing, and is dead with its key', async () => {
    const { scan, shop, run, world } = await startScanDesk();
    const start = shop.key.private_key.slice(0, 600);
    expect([await scan(start, ...LOCKING), world.noon.calls]).toEqual(['1 unknown shop', []]);
    await run('lock', 'shop', '--yes');
    expect(await scan(start)).toBe('0 dead shop');
  });

  test('and damaged is not taken for some other key', async () => {
    const { scan, shop } = await startScanDesk();
    const private_key = `${shop.key.private_key.slice(0, 170)}XXXXXXXX${shop.key.private_key.slice(178, 900)}`;
    expect(await scan({ ...shop.key, private_key })).toBe('1 unknown null');
  });

  test('fails the scan even if nothing shows that it is a Noon key', async () => {
    const { scan, shop, world } = await startScanDesk();
    const start = world.noon.directory.addKey(shop.account).private_key.slice(0, 600);
    expect(await scan(start)).toBe('1');
  });
});

test('a working session cookie is reported, and neither tried, printed nor a reason to lock', async () => {
  const { run, save, shop, world } = await startScanDesk();
  await world.logsIn(shop.key, ADDRESS.shop);
  const { cookies } = [...world.noon.api.sessions.values()].at(-1);
  world.noon.calls.length = 0;
  save('curl.log', `${shop.key.key_id} ${shop.account.channelIdentifier}\n> cookie: ${cookies.join('; ')}\n`);
  const outputs = [];
  for (const flags of [['--json'], ['--format', 'sarif'], []])
    outputs.push(await run('scan', ...LOCKING, ...flags));
  expect(outputs[0].json().findings).toMatchObject([
    { kind: 'cookie', where: 'curl.log:2', state: 'unknown', account: null },
  ]);
  expect([outputs.map(({ code }) => code), world.noon.calls]).toEqual([[1, 1, 1], []]);
  for (const cookie of cookies) expect(JSON.stringify(outputs)).not.toContain(cookie.slice(-16));
});

describe('with the ledger down', () => {
  async function withoutLedger(options) {
    const desk = await startScanDesk(options);
    desk.world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
    return desk;
  }

  test('--lock still locks what Noon vouches for, and says so in one report', async () => {
    const { run, saveKey, shop, outlet } = await withoutLedger();
    const { code, json } = await run('scan', saveKey(shop.key), '--json', ...LOCKING);
    expect([code, json(), shop.account.keys.size, outlet.account.keys.size]).toMatchObject([
      4,
      {
        findings: [{ where: 'key.json:1', state: 'live', account: 'shop' }],
        lockdown: { results: [{ outcome: 'contained' }] },
        error: { code: 'ledger-failed' },
      },
      0,
      1,
    ]);
  });

  test('a key that Noon refuses from here gets its place, and a command that works', async () => {
    const { run, save, saveKey, shop, outlet, world } = await withoutLedger({
      switches: { wrongAddress: 'as-a-dead-key' },
    });
    saveKey(world.noon.directory.addKey(shop.account, { addresses: ['203.0.113.10'] }));
    save('bare.pem', outlet.key.private_key);
    const { code, stdout, stderr } = await run('scan', ...LOCKING);
    expect([code, stdout, stderr, shop.account.keys.size]).toEqual([
      4,
      expect.stringMatching(/^unknown\tshop\t\S+\tkey.json:1/m),
      expect.stringContaining('Found an RSA key at bare.pem:2'),
      2,
    ]);
    await run(.../`noon-lockdown (lock [^`]+)`/.exec(stderr)[1].split(' '), '--yes');
    expect(shop.account.keys.size).toBe(0);
  });
});

test.each([
  ['a key id', ({ shop }) => [shop.key.key_id]],
  ['a channel identifier', ({ shop }) => [shop.account.channelIdentifier.toUpperCase()]],
  ['a key file', ({ shop, saveKey }) => ['--key-file', saveKey(shop.key)]],
])('lock, status and history take %s', async (_name, argumentsOf) => {
  const desk = await startScanDesk();
  const run = async (...args) => (await desk.run(...args, ...argumentsOf(desk), '--json')).json();
  expect((await run('lock', '--yes')).results).toMatchObject([{ account: 'shop', outcome: 'contained' }]);
  expect((await run('status')).accounts).toMatchObject([{ account: 'shop', state: 'locked' }]);
  expect(new Set((await run('history')).entries.map(({ result }) => result.account))).toEqual(
    new Set(['shop']),
  );
});

test('a key id that nobody knows locks nothing', async () => {
  const { run, world } = await startScanDesk();
  expect([(await run('lock', 'noon-partners-key-id-0', '--yes')).code, world.noon.calls]).toEqual([2, []]);
});

test('revoke-all --dry-run shows its target, and neither asks nor revokes', async () => {
  const { run, saveKey, responderKey, owner } = await startScanDesk();
  const { code, json } = await run('revoke-all', '--key-file', saveKey(responderKey), '--dry-run', '--json');
  expect([code, json().results, owner.keys.size]).toMatchObject([
    0,
    [{ outcome: 'would-revoke', target: owner.channelIdentifier, holdsResponder: true }],
    1,
  ]);
});

test('lock --responder asks first, then empties its account and gives it a new key', async () => {
  const { run, owner, world, responderKey } = await startScanDesk();
  world.noon.directory.addKey(owner);
  expect(await run('lock', '--responder')).toMatchObject({
    code: 3,
    stderr: expect.stringContaining(owner.channelIdentifier),
  });
  const { code, json } = await run('lock', '--responder', '--yes', '--json');
  expect([code, json().results]).toMatchObject([
    0,
    [{ outcome: 'contained', keysRemoved: 2, responder: 'restored' }],
  ]);
  expect([
    owner.keys.size,
    world.noon.directory.isLive(responderKey.key_id),
    (await run('lock', 'shop', '--yes')).code,
  ]).toEqual([1, false, 0]);
});
