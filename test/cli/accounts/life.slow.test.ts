// Accounts that come, go and return, through the commands themselves.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { lambdaContext } from '../../../drill/aws/lambda-context.ts';
import { AwsFault } from '../../../drill/aws/wire.ts';
import { RESPONDER_SECRET, seller } from '../../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../../drill/noon/simulator.ts';
import { ADDRESS } from '../../../drill/world.ts';
import { parsePolicy } from '../../../lib/policy/load.ts';
import { systemClock } from '../../../lib/util/clock.ts';
import { label } from '../../support/builders.ts';
import { startDeployer } from '../../support/in-process.ts';
import { instrument } from '../../support/instrument.ts';
import { SHOP_SECRET } from '../../support/scene.ts';
import { fixture, restore, store } from '../../support/table.ts';

const OUTLET = / {2}outlet:\n( {4}.*\n)+/g;

const CLOCK = { ...systemClock, turn: (call) => call() };

function promiseWithResolver() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return Object.assign(promise, { resolve });
}

async function start(options) {
  const desk = await startDeployer({
    ...options,
    arrange: (made) => {
      made.policy.lockdown = { keepEmpty: true };
      options?.arrange?.(made);
    },
  });
  const { directory } = desk.world.noon;
  if (options?.isDeployed !== false) await desk.command('sweep');
  return Object.assign(desk, {
    directory,
    keyFile: (key, name) => desk.file(desk.saveKey(key, name)),
    json: async (...args) => JSON.parse((await desk.command(...args, '--json')).said.match(/^\{[^]*^\}/m)[0]),
    outcomes: async (name) =>
      (await desk.json('history', name)).entries.map(({ result }) => result.outcome).reverse(),
    stored: (secret = SHOP_SECRET) => desk.world.keyInSecret(secret).key_id,
  });
}

describe('remove --keys revoke', () => {
  test.each([false, true])(
    'leaves no key of an account with automatic re-issue (the deploy fails once: %s)',
    async (failsOnce) => {
      const { command, shop, world, deploys } = await start({ shop: { reissue: 'auto' } });
      const deploy = deploys.getMockImplementation();
      // A real deploy takes minutes, in which follow-ups and sweeps run.
      deploys.mockImplementationOnce(async (...args) => {
        await world.deliver();
        await world.invoke('sweep', {});
        return !failsOnce && deploy(...args);
      });
      const remove = () => command('remove', 'shop', '--keys', 'revoke', '--yes');
      if (failsOnce) {
        expect((await remove()).code).toBe('deploy-failed');
        expect(await command('reissue', 'shop')).toMatchObject({
          code: 1,
          said: expect.stringContaining('being removed'),
        });
      }
      expect([await remove(), shop.account.keys.size]).toEqual([
        { code: 0, said: expect.stringContaining('keys were revoked') },
        0,
      ]);
    },
  );

  test('stops a re-issue that is under way', async () => {
    const { command, shop, world } = await start({ shop: { reissue: 'auto' } });
    // The desk delivers follow-ups on a timer, and this test delivers its one itself.
    const delivering = vi.spyOn(world, 'deliver').mockResolvedValue([]);
    await world.invoke('lockdown', { action: 'lockdown', accounts: ['shop'] });
    const { event } = world.undelivered.shift();
    const [marked, creating] = [promiseWithResolver(), promiseWithResolver()];
    const before = async ({ name }) => void (name === 'noon.create' && (creating.resolve(), await marked));
    const reissuing = world.newInstance('reissue', (ports) => instrument(ports, CLOCK, { before }))(
      event,
      lambdaContext('reissue'),
    );
    await creating;
    // The re-issue ends between the mark in the ledger and the lockdown.
    const { invoke } = world.aws;
    world.aws.invoke = async (name, request) => {
      if (request.action === 'lockdown') await (marked.resolve(), reissuing);
      return invoke(name, request);
    };
    await command('remove', 'shop', '--keys', 'revoke', '--yes');
    delivering.mockRestore();
    await world.deliver();
    expect([(await reissuing).results[0].outcome, shop.account.keys.size]).toEqual(['superseded', 0]);
  });

  test('that cannot reach the function leaves an ordinary account', async () => {
    const { command, world } = await start();
    const { invoke } = world.aws;
    world.aws.invoke = (name, request) =>
      request.action === 'lockdown'
        ? Promise.reject(new AwsFault('AccessDeniedException', 'No', 403))
        : invoke(name, request);
    expect([
      (await command('remove', 'shop', '--keys', 'revoke', '--yes')).code,
      (await command('renew', 'shop')).code,
    ]).toEqual(['aws-failed', 0]);
  });

  test('keeps an account whose containment is in doubt', async () => {
    const { command, text, deploys, shop } = await start({
      arrange: ({ world, shop: { entry, key } }) => {
        entry.userCode = world.noon.directory.addAccount('old').userCode;
        world.noon.directory.keys.get(key.key_id).addresses = [ADDRESS.shop];
      },
    });
    const before = text();
    expect(await command('remove', 'shop', '--keys', 'revoke', '--yes')).toEqual({
      code: 1,
      said: expect.stringContaining('may NOT be locked'),
    });
    expect([text(), deploys.mock.calls, shop.account.keys.size]).toEqual([before, [], 1]);
  });
});

test('remove --keys leave says beforehand, and in the history, that the key will expire', async () => {
  const { command, json } = await start({ shop: { expiresAfterDays: 30 } });
  await command('renew', 'shop');
  expect(await command('remove', 'shop', '--keys', 'leave')).toEqual({
    code: 'declined',
    said: expect.stringContaining('when it expires'),
  });
  await command('remove', 'shop', '--keys', 'leave', '--yes');
  expect((await json('history', 'shop')).entries[0].result.notes[0]).toContain('when it expires');
});

describe('a name that was used before', () => {
  test.each(['revoke', 'leave'])(
    'takes its customer back with their new key, after --keys %s',
    async (keys) => {
      const { command, shop, directory, keyFile, stored, outcomes } = await start();
      await command('remove', 'shop', '--keys', keys, '--yes');
      const key = directory.addKey(shop.account);
      expect(await command('add', keyFile(key, 'shop.json'), '--yes')).toEqual({
        code: 0,
        said: expect.stringContaining('stored 1 key'),
      });
      await command('sweep');
      expect([stored(), directory.isLive(key.key_id), (await outcomes('shop')).slice(-2)]).toEqual([
        key.key_id,
        true,
        ['removed', 'enrolled'],
      ]);
    },
  );

  test('takes its customer back though the table has been lost, and only a label tells of the old lock', async () => {
    const { command, shop, directory, keyFile, world } = await start();
    await command('remove', 'shop', '--keys', 'revoke', '--yes');
    await restore(world.aws);
    const key = directory.addKey(shop.account);
    await command('add', keyFile(key, 'shop.json'), '--yes');
    for (const sweep of ['sweep', 'sweep']) await command(sweep);
    expect([...shop.account.keys].map(({ id }) => id)).toEqual([key.key_id]);
  });

  test.each([
    ['20e6f4e', 'souq', 'souq'],
    ['e2717fa', 'souq', 'souq'],
    ['e2717fa', 'souq', 'market'],
    ['e2717fa', 'other', 'souq'],
  ])('that the release %s left locked does no harm to %s, added as %s', async (release, customer, name) => {
    const { command, directory, keyFile, world, json, stored, deploys } = await start();
    await store(world.aws, fixture(`ledger-format-1-${release}`));
    const deploy = deploys.getMockImplementation();
    deploys.mockImplementationOnce(
      async (...args) => (await deploy(...args), await world.invoke('sweep', {}), true),
    );
    const key = directory.addKey(directory.addAccount(customer));
    await command('add', keyFile(key, `${name}.json`), '--yes');
    await command('sweep');
    expect([
      (await json('status', name)).accounts[0].state,
      stored(`noon/shops/${name}`),
      directory.isLive(key.key_id),
    ]).toEqual(['active', key.key_id, true]);
  });

  test("gives another customer none of the former one's state or history", async () => {
    const { command, shop, directory, keyFile, stored, outcomes } = await start();
    await command('remove', 'shop', '--keys', 'revoke', '--yes');
    const key = directory.addKey(directory.addAccount('other'));
    expect((await command('add', keyFile(key, 'shop.json'), '--yes')).code).toBe(0);
    await command('sweep');
    expect([stored(), directory.isLive(key.key_id)]).toEqual([key.key_id, true]);
    expect([await outcomes('shop'), await outcomes(shop.account.channelIdentifier)]).toEqual([
      ['enrolled'],
      ['contained', 'removed'],
    ]);
  });

  test("is refused to another customer though the former one's key is IP-locked and its file names no account", async () => {
    const { command, shop, directory, keyFile, stored, world } = await start();
    await command('remove', 'shop', '--keys', 'leave', '--yes');
    directory.keys.get(shop.key.key_id).addresses = ['203.0.113.99'];
    world.aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...shop.key, channel_identifier: undefined }));
    const added = await command(
      'add',
      keyFile(directory.addKey(directory.addAccount('other')), 'shop.json'),
      '--yes',
    );
    expect([added.said, stored()]).toEqual([
      expect.stringContaining('holds a key of shop@'),
      shop.key.key_id,
    ]);
  });

  test("is refused to another customer while its secret holds the former one's live key", async () => {
    const { command, shop, directory, keyFile, stored, text } = await start();
    await command('remove', 'shop', '--keys', 'leave', '--yes');
    const [key, before] = [directory.addKey(directory.addAccount('other')), text()];
    const add = () => command('add', keyFile(key, 'shop.json'), '--yes');
    expect([await add(), text(), stored()]).toEqual([
      { code: 'bad-usage', said: expect.stringContaining('holds a key of shop@') },
      before,
      shop.key.key_id,
    ]);
    directory.removeKey(shop.key.key_id);
    expect([(await add()).code, stored()]).toEqual([0, key.key_id]);
  });
});

test('two names that are swapped by a deploy keep their own state and history', async () => {
  const { command, edit, json, outcomes } = await start();
  await command('lock', 'shop', '--yes');
  for (const [from, to] of [
    ['shop', 'x'],
    ['outlet', 'shop'],
    ['x', 'outlet'],
  ])
    edit(`  ${from}:`, `  ${to}:`);
  expect((await json('deploy', '--yes')).changes.map(({ kind }) => kind)).toEqual(['renamed', 'renamed']);
  const { accounts } = await json('status', 'shop', 'outlet');
  expect([accounts.map(({ state }) => state), await outcomes('shop'), await outcomes('outlet')]).toEqual([
    ['active', 'locked'],
    [],
    ['contained'],
  ]);
});

test('one deploy cannot rename an account and pass its name and secret to another', async () => {
  const { command, edit, outlet, deploys } = await start();
  edit('outlet@', 'other@');
  edit('  outlet:', `  former:\n    channelIdentifier: ${outlet.account.channelIdentifier}\n  outlet:`);
  expect([await command('deploy', '--yes'), deploys.mock.calls]).toEqual([
    { code: 'bad-policy', said: expect.stringContaining('outlet would become former') },
    [],
  ]);
});

describe('an account that is guarded by its user code', () => {
  const byUserCode = ({ shop: { entry, account } }) =>
    Object.assign(entry, { channelIdentifier: undefined, userCode: account.userCode });

  test.each([[[]], [['--no-verify']]])('gets no second name from add %j', async (flags) => {
    const { command, shop, directory, keyFile, text, deploys } = await start({ arrange: byUserCode });
    const before = text();
    const added = await command(
      'add',
      keyFile(directory.addKey(shop.account)),
      '--name',
      'twin',
      '--yes',
      ...flags,
    );
    expect([added.said, text(), deploys.mock.calls]).toEqual([
      expect.stringMatching(/account shop already|one account at Noon/),
      before,
      [],
    ]);
  });

  test('nor from a deploy', async () => {
    const { command, shop, edit } = await start({ arrange: byUserCode });
    edit('  outlet:', `  twin:\n    channelIdentifier: ${shop.account.channelIdentifier}\n  outlet:`);
    expect(await command('deploy', '--yes')).toEqual({
      code: 'bad-policy',
      said: expect.stringContaining('twin and shop are one account'),
    });
  });
});

describe('a policy file that is out of date', () => {
  test('lets add, remove and setup change nothing, until `policy` has given the deployed one', async () => {
    const { command, edit, file, shop, directory, keyFile, deploys, world } = await start({
      arrange: (made) => (made.policy.accounts.third = { userCode: 'third' }),
    });
    edit(OUTLET, '');
    const add = ['add', keyFile(directory.addKey(directory.addAccount('one')), 'one.json')];
    for (const args of [
      add,
      ['remove', 'shop', '--keys', 'revoke'],
      ['setup', '--key-file', keyFile(shop.key)],
    ])
      expect(await command(...args, '--yes')).toEqual({
        code: 'bad-policy',
        said: expect.stringMatching(/account outlet \(removed\)[^]*noon-lockdown policy/),
      });
    expect([deploys.mock.calls, shop.account.keys.size]).toEqual([[], 1]);
    writeFileSync(file('lockdown.yml'), (await command('policy')).said);
    expect([(await command(...add, '--yes')).code, world.deployed.policy.accounts.length]).toEqual([0, 4]);
  });

  test('is deployed by `deploy --drop`, and the account that leaves goes into the history', async () => {
    const { command, edit, outcomes, world } = await start();
    edit(OUTLET, '');
    await command('deploy', '--yes', '--drop', 'outlet');
    await command('sweep');
    expect([await outcomes('outlet'), world.notifications.length]).toEqual([['removed'], 1]);
  });
});

test('`policy` gives a file that loads to the deployed policy', async () => {
  const { command, world } = await start({
    shop: { revokeAfter: '2099-01-31', groups: ['007'], reissue: 'auto', restart: [{ ecsService: 'a/b' }] },
    arrange: ({ policy, outlet }) => {
      Object.assign(outlet.entry, {
        revokeAfter: '2099-01-31T18:00:00+04:00',
        responder: { secret: 'other' },
      });
      policy.accounts['007'] = { userCode: 'null' };
      policy.triggers.push({ secretRead: { allow: [] }, groups: ['007'], mode: 'observe' });
      policy.sweep = { overlapHours: 48 };
      policy.notifications = { channels: [{ type: 'telegram', secret: 't', chatId: -100 }] };
    },
  });
  expect(parsePolicy((await command('policy')).said).policy).toEqual(world.deployed.policy);
});

describe('setup', () => {
  async function setUp() {
    const desk = await start({ isDeployed: false, business: seller });
    desk.directory.removeKey(desk.responderKey.key_id);
    const flags = ['--key-file', desk.keyFile(desk.shop.key), '--allowed-ip', '203.0.113.10', '--yes'];
    const setup = (...more) => desk.command('setup', ...flags, ...more);
    expect((await setup()).code).toBe(0);
    return Object.assign(desk, {
      setup,
      keys: () => [desk.stored('noon/shop'), desk.stored(RESPONDER_SECRET)],
    });
  }

  test('adopts the newer keys in the secrets when the table has been lost', async () => {
    const { command, setup, world, keys, json, shop } = await setUp();
    await command('renew', 'shop');
    const before = [keys(), shop.account.keys.size];
    await restore(world.aws);
    expect([await setup(), keys(), shop.account.keys.size]).toEqual([
      { code: 0, said: expect.stringContaining('It is kept') },
      ...before,
    ]);
    expect((await json('status')).accounts.map(({ keyId }) => keyId).reverse()).toEqual(keys());
  });

  test('leaves a locked account locked when the table has been lost', async () => {
    const { command, setup, world, json } = await setUp();
    await command('lock', 'shop', '--yes');
    await restore(world.aws);
    expect([(await setup()).said, (await json('status', 'shop')).accounts[0].state]).toEqual([
      expect.stringContaining('shop is locked, and stays so'),
      'locked',
    ]);
  });

  test("replaces a responder's key that was deleted in the portal", async () => {
    const { setup, directory, stored } = await setUp();
    directory.removeKey(stored(RESPONDER_SECRET));
    expect([(await setup()).code, directory.isLive(stored(RESPONDER_SECRET))]).toEqual([0, true]);
  });

  test('on another laptop takes the deployed policy', async () => {
    const { setup, file, deploys, world, text } = await setUp();
    rmSync(file('lockdown.yml'));
    expect([(await setup()).code, parsePolicy(text()).policy, deploys.mock.calls.length]).toEqual([
      0,
      world.deployed.policy,
      1,
    ]);
  });

  test("for another stage refuses production's secrets, and writes a policy with its own", async () => {
    const { setup, file, deploys, keys, command, directory, keyFile } = await setUp();
    const before = keys();
    expect(await setup('--stage', 'staging')).toEqual({
      code: 'bad-policy',
      said: expect.stringContaining('uses noon/responder, noon/shop too'),
    });
    vi.stubEnv('LOCKDOWN_POLICY', file('staging.yml'));
    deploys.mockResolvedValueOnce(false);
    expect((await setup('--stage', 'staging')).said).toContain('WARNING: The stage prod has shop too');
    await command(
      'add',
      keyFile(directory.addKey(directory.addAccount('one')), 'one.json'),
      '--policy-only',
      '--stage',
      'staging',
    );
    expect([readFileSync(file('staging.yml'), 'utf8').match(/(?<= {2}secret: ).*/g), keys()]).toEqual([
      ['noon-staging/responder', 'noon-staging/shop', 'noon-staging/shops/one'],
      before,
    ]);
  });
});

describe('the responder', () => {
  test.each(['enroll', 'by hand'])('that has moved (%s) is not emptied for its old key', async (way) => {
    const { command, directory, keyFile, responderKey, world } = await start({
      switches: { reuseKeyPairs: false },
    });
    const moved = directory.addKey(directory.addAccount('new-owner', { isOwner: true }));
    if (way === 'enroll') await command('enroll', '--responder', '--key-file', keyFile(moved));
    else world.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(moved));
    const old = keyFile(responderKey, 'old.json');
    const said = expect.stringContaining(`--channel-identifier ${responderKey.channel_identifier}`);
    expect([
      await command('scan', old, '--lock', '--yes'),
      await command('lock', '--key-file', old, '--yes'),
    ]).toEqual([
      { code: 1, said },
      { code: way === 'enroll' ? 'unknown-account' : 1, said },
    ]);
    expect(directory.isLive(moved.key_id)).toBe(true);
    expect([
      (await command('lock', '--key-file', keyFile(moved), '--yes')).code,
      directory.isLive(moved.key_id),
    ]).toEqual(way === 'enroll' ? [0, false] : ['unknown-account', true]);
  });

  test('keeps the key that was enrolled after its lockdown failed, and no older one', async () => {
    const { command, directory, keyFile, owner, world } = await start();
    world.noon.fault = ({ name }) =>
      name === 'remove' ? { ...BAD_GATEWAY, status: 403, body: 'PERMISSION_DENIED' } : undefined;
    expect((await command('lock', '--responder', '--yes')).code).toBe(1);
    world.noon.fault = () => undefined;
    const replacement = directory.addKey(owner);
    await command('enroll', '--responder', '--key-file', keyFile(replacement));
    await world.invoke('lockdown', { action: 'heartbeat' });
    expect([...owner.keys].map(({ id }) => id)).toEqual([replacement.key_id]);
  });
});

test('scan calls no working IP-locked key dead, after a rename or once enroll has displaced it', async () => {
  const { command, world, edit, keyFile, directory, outlet, json } = await start({
    switches: { reuseKeyPairs: false, wrongAddress: 'as-a-dead-key' },
    arrange: (made) => (made.outlet.entry.allowedIps = [ADDRESS.shop]),
  });
  await command('renew', 'outlet');
  const leak = keyFile(world.keyInSecret('noon/shops/outlet'), 'leak.json');
  edit('  outlet:', '  souq:');
  await command('deploy', '--yes');
  expect((await json('scan', leak)).findings).toMatchObject([{ state: 'live', account: 'souq' }]);
  await command('enroll', 'souq', '--key-file', keyFile(directory.addKey(outlet.account)));
  expect((await json('scan', leak)).findings).toMatchObject([{ state: 'unknown', account: 'souq' }]);
});

test.each([
  ['secret-missing', ({ edit, command }) => (edit(SHOP_SECRET, 'noon/none'), command('deploy', '--yes'))],
  ['bad-key-file', ({ world }) => world.aws.secrets.set(SHOP_SECRET, 'hello')],
  [
    'secrets-failed',
    ({ world }) => (world.aws.fault = ({ service }) => (service === 'secretsmanager' ? 'denied' : undefined)),
  ],
  ['shared-key', ({ world, shop }) => world.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(shop.key))],

  [
    'wrong-label',
    async ({ world: { deployed }, shop }) => {
      const { secrets } = deployed.ports;
      await secrets.moveStage(
        SHOP_SECRET,
        label('REVOKED', Date.now(), 'one', shop.account.channelIdentifier),
        {
          to: (await secrets.read(SHOP_SECRET)).versionId,
        },
      );
    },
  ],
])('status and a dry run show %s once the sweep has found it', async (code, act) => {
  const desk = await start();
  await act(desk);
  await desk.command('sweep');
  const { faults } = (await desk.json('status', 'shop')).accounts[0];
  const { warnings } = (await desk.json('lock', 'shop', '--dry-run')).results[0];
  expect([faults, warnings]).toMatchObject([
    [{ code }, { code: 'unrestricted-key' }],
    [expect.stringContaining(faults[0]?.message)],
  ]);
});
