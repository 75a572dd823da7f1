import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { readingFile } from '../../../cli/start/setup/application.ts';
import { AwsFault } from '../../../drill/aws/wire.ts';
import { seller } from '../../../drill/businesses.ts';
import { BUILT_COMMAND, runProgram, startDesk } from '../../support/command-line.ts';
import { startDeployer } from '../../support/in-process.ts';
import { converse, DOWN } from '../../support/terminal.ts';

const start = async () => {
  const desk = await startDeployer({
    isDeployed: false,
    business: seller,
    switches: { reuseKeyPairs: false },
  });
  desk.world.aws.alarms.length = 0;
  const flags = [
    '--key-file',
    desk.file(desk.saveKey(desk.shop.key)),
    '--allowed-ip',
    '203.0.113.10',
    '--email',
    'a@example.com',
  ];
  // The desk's own responder key is not part of this story.
  desk.world.noon.directory.removeKey(desk.responderKey.key_id);
  return Object.assign(desk, { setup: (...more) => desk.command('setup', ...flags, ...more) });
};

test('goes from a key file to a guarded account, and a second run changes nothing', async () => {
  const { setup, command, shop, world, deploys, text } = await start();
  const first = await setup('--yes');
  expect(first).toMatchObject({
    code: 0,
    said: expect.stringMatching(
      /Guarded: shop \(shop@[^]*only observe[^]*Left to do:\n.*\n.*run --secret noon\/shop --region eu-west-1/,
    ),
  });
  expect(world.notifications.at(-1).subject).toContain('Dry run: shop WOULD be locked');
  const state = () => [[...shop.account.keys].map(({ id }) => id), text(), deploys.mock.calls.length];
  const before = state();
  expect([(await setup('--yes')).code, state(), before[0].length]).toEqual([0, before, 2]);
  expect((await command('lock', 'mine', '--yes')).said).toContain('Its only account is shop.');
  expect((await command('lock', 'shop', '--yes')).said).toContain('shop is locked, 2 keys revoked');
  expect(await command('doctor')).toEqual({
    code: 0,
    said: expect.stringContaining('Locked, and so down: shop'),
  });
});

test('fills secrets that were made beforehand with no value, as for their tags', async () => {
  const { setup, world, shop } = await start();
  for (const Name of ['noon/responder', 'noon/shop']) {
    world.aws.secrets.delete(Name);
    world.aws.secrets.handle('CreateSecret', { Name });
  }
  expect([(await setup('--yes')).code, world.keyInSecret('noon/shop').key_id]).toEqual([0, shop.key.key_id]);
});

test('goes on after a refusal, a failed deploy and an outage', async () => {
  const { setup, deploys, world, shop, file } = await start();
  expect([(await setup()).code, existsSync(file('lockdown.yml'))]).toEqual(['declined', true]);
  deploys.mockResolvedValueOnce(false);
  expect((await setup('--yes')).code).toBe('deploy-failed');
  world.aws.fault = ({ operation }) => (operation === 'CreateSecret' ? 'denied' : undefined);
  expect((await setup('--yes')).code).toBe('secrets-failed');
  world.aws.fault = () => undefined;
  expect([(await setup('--yes')).code, deploys.mock.calls.length, shop.account.keys.size]).toEqual([0, 2, 2]);
});

test('does not call an account guarded whose key may not manage keys', async () => {
  const { setup, shop } = await start();
  await setup('--yes');
  shop.account.isOwner = false;
  expect(await setup('--yes')).toMatchObject({
    code: 1,
    said: expect.stringMatching(/NOT guarded yet[^]*Project Owner/),
  });
});

test.each([
  ['nothing but a key file', [], []],
  [
    'an e-mail address that is not confirmed yet',
    ['--email', 'a@example.com'],
    [{ endpoint: 'a@example.com' }],
  ],
  ['no fixed address', ['--allowed-ip', 'anywhere'], []],
])(
  'with %s, no alarm and no trail, it warns of no default, and doctor passes once somebody would be told',
  async (_name, flags, subscribers) => {
    const { command, file, world } = await start();
    world.aws.trails.length = 0;
    world.aws.sns.subscribers = subscribers;
    const { code, said } = await command('setup', '--key-file', file('key.json'), '--yes', ...flags);
    expect([code, said]).toEqual([0, expect.not.stringMatching(/Warning: line|Left to do:[^]*probe/)]);
    expect(said).toMatch(/Guarded: shop \(.*\), but NOBODY would be told/);
    expect(await command('doctor')).toEqual({
      code: 1,
      said: expect.stringContaining('failed\tnotifications'),
    });
    world.aws.sns.subscribers = [{ endpoint: 'a@example.com', isConfirmed: true }];
    expect(await command('doctor')).toEqual({
      code: 0,
      said: expect.stringMatching(/ok\towner role[^]*To add protection:[^]*Only a person can lock/),
    });
  },
);

test.each([
  [true, /Passed\. .*outlived[^]*An intruder's session outlives a lock/],
  [false, /Passed\. .*died[^]*The first lock locks the responder out too, so reissue then needs a key/],
])('says what its probe has learnt (sessions outlive keys: %s)', async (sessionOutlivesKey, words) => {
  const { setup, world } = await start();
  world.noon.switches.sessionOutlivesKey = sessionOutlivesKey;
  expect(await setup('--yes')).toEqual({ code: 0, said: expect.stringMatching(words) });
});

test('records the webhook destinations, so that a hijack before the first sweep is seen', async () => {
  const { setup, world } = await start();
  const orders = { project: 'PRJ1234', code: 'ORDERS', url: 'https://shop.example/', isActive: true };
  world.noon.directory.webhooks.push(orders);
  await setup('--yes');
  orders.url = 'https://thief.example/';
  await world.invoke('sweep', {});
  expect(world.notifications.at(-1)).toMatchObject({
    attributes: { severity: 'critical' },
    message: expect.stringContaining('ORDERS led to shop.example, and now leads to thief.example'),
  });
});

test('after init, with no alarm and no trail, doctor passes', async () => {
  const { setup, command, file, world } = await start();
  world.aws.trails.length = 0;
  await command('init', '--key-file', file('key.json'), '--allowed-ip', '203.0.113.10');
  expect([(await setup('--yes')).code, (await command('doctor')).code]).toEqual([0, 0]);
});

test('setup, status and doctor say that the key from the portal has no IP lock, until the one command is run', async () => {
  const { setup, command } = await start();
  const complaint = /no IP lock that we know of[^]*renew shop/;
  const complaints = async () =>
    [await setup('--yes'), await command('status'), await command('doctor')].map(({ said }) =>
      complaint.test(said),
    );
  expect(await complaints()).toEqual([true, true, true]);
  await command('renew', 'shop');
  expect(await complaints()).toEqual([false, false, false]);
});

test('keeps the triggers whose alarm and trail are there', async () => {
  const { setup, world } = await start();
  world.aws.alarms.push({ AlarmName: 'noon-key-misuse', StateValue: 'OK' });
  await setup('--yes');
  expect(world.deployed.policy.triggers).toMatchObject([
    { alarm: 'noon-key-misuse', mode: 'observe' },
    { secretRead: { allow: [] }, mode: 'observe' },
  ]);
});

test.each([
  ['the link is not clicked yet', [{ endpoint: 'a@example.com' }], 'Click the link'],
  ['the link has lapsed', [], 'not clicked in time'],
])('doctor fails where %s', async (_name, subscribers, cure) => {
  const { run, world } = await startDesk({
    arrange: ({ policy }) => (policy.notifications = { emails: ['a@example.com'] }),
  });
  world.aws.sns.subscribers = subscribers;
  expect(await run('doctor')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(`failed\tnotifications\tThere is no confirmed.*${cure}`),
  });
});

test("the region is remembered for other folders, and written down for a teammate's", async () => {
  const { setup, command, world, text, file } = await start();
  vi.stubEnv('AWS_REGION', undefined);
  await setup('--yes', '--region', 'me-central-1', '--name', 'Al Noor Trading');
  expect(parse(text())).toMatchObject({
    region: 'me-central-1',
    accounts: { shop: { label: 'Al Noor Trading' } },
  });
  vi.stubEnv('LOCKDOWN_POLICY', file('elsewhere.yml'));
  world.aws.calls.length = 0;
  expect((await command('status')).code).toBe(0);
  // The one query is the function's own, for the members.
  const ofCommand = world.aws.calls.filter(({ operation }) => operation !== 'Query');
  expect(new Set(ofCommand.map(({ region }) => region))).toEqual(new Set(['me-central-1']));
});

test("replaces a clone's own example", async () => {
  const { setup, file } = await start();
  writeFileSync(file('lockdown.yml'), readFileSync('lockdown.yml'));
  expect((await setup('--yes')).code).toBe(0);
});

test('its cures can be followed: in a folder that cannot be written, and for add where there is no policy', async () => {
  const { setup, command, file, deploys } = await start();
  expect(await command('add', file('key.json'))).toEqual({
    code: 'unreadable-file',
    said: expect.stringMatching(/policy > lockdown.yml`. Only if nothing is deployed/),
  });
  vi.stubEnv('LOCKDOWN_POLICY', file('missing/lockdown.yml'));
  expect([await setup('--yes'), deploys.mock.calls]).toEqual([
    {
      code: 'unwritable-file',
      said: expect.stringMatching(
        /^Cannot write .*: its folder does not exist\.\nRun setup in a folder of your own/,
      ),
    },
    [],
  ]);
});

test("the line for cron writes the application's file, and restarts it only for a new key", async () => {
  const { env, cwd, run, world } = await startDesk();
  const [line] = /\[ .*/.exec(
    readingFile('my shop.env', 'echo restarted').instructions('--secret noon/shops/shop'),
  );
  const script = line.replace('noon-lockdown', `'${process.execPath}' '${BUILT_COMMAND}'`);
  const cron = async () => (await runProgram('/bin/sh', ['-c', script], { cwd, env })).stdout.trim();
  expect([await cron(), await cron(), (await run('renew', 'shop')).code, await cron()]).toEqual([
    'restarted',
    '',
    0,
    'restarted',
  ]);
  expect(readFileSync(join(cwd, 'my shop.env'), 'utf8')).toContain(
    world.keyInSecret('noon/shops/shop').key_id,
  );
});

describe('on a terminal', () => {
  async function answer(steps, before) {
    const { world, cwd, env, shop, saveKey } = await startDesk({ business: seller });
    world.aws.invoke = () => Promise.reject(new AwsFault('ResourceNotFoundException', 'No function', 404));
    saveKey(shop.key, 'متجر الرياض.json');
    if (before) writeFileSync(join(cwd, 'lockdown.yml'), before);
    const shell = { ...env, AWS_REGION: undefined, HOME: cwd };
    // No deploy follows, since the stand-ins' addresses are refused.
    const { stdout } = await converse([process.execPath, BUILT_COMMAND, 'setup'], { cwd, env: shell }, [
      ['Where is the key file', 'nothing.json'],
      ['no such file', `${'\x7f'.repeat(12)}~/متجر\\ الرياض.json`],
      ['Which AWS region', 'eu-west-1'],
      ...steps,
    ]);
    return { stdout, text: readFileSync(join(cwd, 'lockdown.yml'), 'utf8') };
  }

  test('it asks for all it needs, and takes "no fixed address"', async () => {
    const { text } = await answer([
      ['Where does your application run', ''],
      ['Which command', ''],
      ['public IP addresses', 'No fixed address'],
      ['Keep keys fresh', DOWN],
      ['Who is told', 'a@example.com, b@example.com'],
    ]);
    expect(parse(text)).toMatchObject({
      region: 'eu-west-1',
      accounts: {
        shop: { label: 'متجر الرياض', allowedIps: ['anywhere'], expiresAfterDays: 45, rotateAfterDays: 30 },
      },
      notifications: { emails: ['a@example.com', 'b@example.com'] },
    });
  });

  test('it adds the region that it asked for to a policy that has none, and changes nothing else', async () => {
    const rest =
      'responder: { secret: r }\r\naccounts:\r\n  shop: { channelIdentifier: shop@p1234.idp.noon.partners, allowedIps: 203.0.113.1 }\r\n';
    const { text } = await answer([['Where does your application run', DOWN.repeat(2)]], `# Ours\r\n${rest}`);
    expect(text).toBe(`# Ours\r\nregion: eu-west-1\r\n${rest}`);
  });
});
