import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { seller } from '../../drill/businesses.ts';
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

describe("another scanner's report gives its own file and commit", () => {
  const escaped = ({ private_key }) => private_key.trim().replaceAll('\n', '\\n').slice(0, -1);
  const sarif = (text, commitSha) => ({
    runs: [
      {
        results: [
          {
            locations: [
              {
                physicalLocation: {
                  artifactLocation: { uri: 'noon.json' },
                  region: { startLine: 3, snippet: { text } },
                },
              },
            ],
            partialFingerprints: { commitSha },
          },
        ],
      },
    ],
  });
  const hog = (Raw, commit) =>
    JSON.stringify({ SourceMetadata: { Data: { Git: { commit, file: 'noon.json', line: 3 } } }, Raw });

  test.each(
    Object.entries({
      "Gitleaks' JSON": (key, Commit) => [
        {
          RuleID: 'private-key',
          File: 'noon.json',
          StartLine: 3,
          Commit,
          Secret: escaped(key),
          Match: escaped(key),
        },
      ],
      "Gitleaks' JSON, redacted": (_key, Commit) => [
        { RuleID: 'private-key', File: 'noon.json', StartLine: 3, Commit, Secret: 'REDACTED' },
      ],
      "Gitleaks' SARIF": (key, commit) => sarif(escaped(key), commit),
      "TruffleHog's lines": (key, commit) =>
        `${hog('something else', commit)}\n${hog(key.private_key, commit)}\n`,
      "GitLab's, with the first line only": (_key, sha) => ({
        vulnerabilities: [
          {
            raw_source_code_extract: '-----BEGIN PRIVATE KEY-----',
            location: { file: 'noon.json', start_line: 3, commit: { sha } },
          },
        ],
      }),
    }),
  )('%s', async (_name, reportOf) => {
    const { shop, commitKey, save, run } = await startScanDesk({}, false);
    const commit = commitKey();
    const report = reportOf(shop.key, commit);
    save('report', typeof report === 'string' ? report : JSON.stringify(report, null, 1));
    expect((await run('scan', 'report', '--json')).json().findings).toMatchObject([
      { where: `noon.json:3 in commit ${commit}`, keyId: shop.key.key_id, account: 'shop', state: 'live' },
    ]);
  });

  test("and a redacted entry stands for the key at its line, not for its file's others", async () => {
    const { scan, save, shop, outlet } = await startScanDesk();
    save('two', shop.key.private_key + outlet.key.private_key);
    expect(await scan([{ RuleID: 'private-key', File: 'two', StartLine: 29, Secret: 'REDACTED' }])).toBe(
      '1 live outlet',
    );
  });

  test('and a file outside the folder is not opened for it', async () => {
    const [desk, other] = await Promise.all([startScanDesk(), startScanDesk()]);
    const File = join(other.cwd, other.saveKey(desk.shop.key));
    expect(await desk.scan([{ RuleID: 'private-key', File, Secret: 'REDACTED' }])).toBe('0');
  });
});

describe('the recipes', () => {
  const recipe = (name) => parse(readFileSync(`recipes/${name}`, 'utf8'));

  test.each([
    ['github-actions.yml', ({ jobs }) => jobs.scan.steps.at(-1).run],
    ['gitlab-ci.yml', (file) => file['noon-keys'].script.join('\n')],
  ])('%s finds a deleted key with no more than its role allows', async (name, scriptOf) => {
    const { commitKey, shell, world } = await startScanDesk();
    const commit = commitKey();
    const [{ Action }] =
      recipe('scan-role.yml').Resources.Role.Properties.Policies[0].PolicyDocument.Statement;
    world.aws.fault = ({ service, operation }) =>
      service === 'sts' || Action.includes(`${service}:${operation}`) ? undefined : 'denied';
    const { code, stdout } = await shell(scriptOf(recipe(name)));
    expect([code, stdout]).toEqual([
      1,
      expect.stringMatching(new RegExp(`live\tshop\t\\S+\tnoon.json in commit ${commit}`)),
    ]);
  });

  test("pre-commit's hook stops a key, and lets another file pass", async () => {
    const { shell, save, saveKey, shop } = await startScanDesk();
    const { entry } = recipe('pre-commit-config.yaml').repos[0].hooks[0];
    save('--notes', shop.key.key_id);
    expect([
      (await shell(`${entry} --notes`)).code,
      (await shell(`${entry} --notes ${saveKey(shop.key)}`)).code,
    ]).toEqual([0, 1]);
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
