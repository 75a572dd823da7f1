import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { EXAMPLE_POLICY } from '../../../cli/accounts/policy-template.ts';
import { ALARM, RESPONDER_SECRET, seller } from '../../../drill/businesses.ts';
import { ADDRESS } from '../../../drill/world.ts';
import { startDesk } from '../../support/command-line.ts';
import { SHOP_SECRET } from '../../support/scene.ts';

test('a seller gets from one key file to a guarded account', async () => {
  const { run, world, cwd, saveKey } = await startDesk();
  const account = world.noon.directory.addAccount('bazaar', { isOwner: true });
  const { key_id, private_key, project_code } = world.noon.directory.addKey(account);
  const keyFile = saveKey({ key_id, private_key, project_code });
  writeFileSync(join(cwd, 'lockdown.yml'), EXAMPLE_POLICY);

  expect((await run('init', '--key-file', keyFile, '--allowed-ip', ADDRESS.shop)).code).toBe(0);
  expect(await run('init', '--key-file', keyFile)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('left as it is'),
  });
  expect((await run('check')).code).toBe(0);
  const policy = parse(readFileSync(join(cwd, 'lockdown.yml'), 'utf8'));
  await world.deploy({ ...policy, responder: { secret: 'noon/new-responder' } });
  expect((await run('doctor')).code).toBe(1);

  expect((await run('enroll', '--responder', '--key-file', keyFile)).code).toBe(0);
  expect((await run('enroll', 'bazaar', '--key-file', keyFile)).code).toBe(0);
  expect(world.keyInSecret('noon/bazaar')).toEqual({
    key_id,
    private_key,
    project_code,
    channel_identifier: account.channelIdentifier,
    type: 'apijwt',
  });
  expect([...account.keys].map(({ id }) => id)).toEqual([
    key_id,
    world.keyInSecret('noon/new-responder').key_id,
  ]);
  expect(await run('doctor', '--probe')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('Only a person can lock'),
  });
  expect((await run('lock', 'bazaar', '--yes', '--json')).json().results[0]).toMatchObject({
    keysRemoved: 2,
    keysKnown: 2,
    responder: 'restored',
  });
});

test('check names every problem with its line, and exits with 2', async () => {
  const { run, cwd } = await startDesk();
  writeFileSync(
    join(cwd, 'bad.yml'),
    EXAMPLE_POLICY.replace('203.0.113.10', '10.0.0.1').replace('mode:', 'mdoe:'),
  );
  expect(await run('check', 'bad.yml')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/line \d+: .*private address[^]*Did you mean "mode"/),
  });
  expect((await run('check', 'bad.yml', '--json')).json().error.code).toBe('bad-policy');
});

test('init blames the flag, warns of what is left out, and names the file to deploy', async () => {
  const { run, shop, saveKey } = await startDesk();
  const init = (...args) => run('init', '--key-file', saveKey(shop.key), '--output', 'mine.yml', ...args);
  expect(await init('--allowed-ip', '192.168.1.5')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/^--allowed-ip "192.168.1.5" is a private/),
  });
  expect(await init()).toMatchObject({
    stdout: expect.stringContaining('LOCKDOWN_POLICY=mine.yml noon-lockdown setup'),
    stderr: expect.stringMatching(/no emails[^]*no allowedIps/),
  });
});

describe('enroll', () => {
  test('refuses a key that a lockdown revoked, also with --no-verify and after a re-issue', async () => {
    const { run, world, shop, saveKey } = await startDesk();
    await run('sweep');
    await run('lock', 'shop', '--yes');
    await run('reissue', 'shop');
    const neverSeen = { ...shop.key, key_id: 'older', issued_at: '2020-01-01T00:00:00Z' };
    for (const key of [shop.key, neverSeen]) {
      expect(await run('enroll', 'shop', '--key-file', saveKey(key), '--no-verify')).toMatchObject({
        code: 2,
        stderr: expect.stringContaining('has been revoked'),
      });
    }
    expect(await world.logsIn(world.keyInSecret(SHOP_SECRET), ADDRESS.shop)).toBe(true);
  });

  test('ends the retries of a failed lockdown, and says that keys which we never saw may work', async () => {
    const { run, world, shop, saveKey } = await startDesk();
    world.noon.fault = ({ name }) =>
      name === 'remove' ? { status: 403, body: 'PERMISSION_DENIED' } : undefined;
    await run('lock', 'shop', '--yes');
    world.noon.fault = () => undefined;
    const { stdout } = await run(
      'enroll',
      'shop',
      '--key-file',
      saveKey(world.noon.directory.addKey(shop.account)),
    );
    await world.invoke('lockdown', { action: 'heartbeat' });
    await world.deliver();
    expect([stdout, shop.account.keys.size]).toEqual([
      expect.stringContaining('look in the portal for any that we never saw'),
      1,
    ]);
  });

  test('refuses a key that the sweep revokes between its login and its storing', async () => {
    const { run, world, shop, saveKey } = await startDesk({
      arrange: ({ policy }) => (policy.lockdown = { keepEmpty: true }),
    });
    await run('lock', 'shop', '--yes');
    const keyFile = saveKey(world.noon.directory.addKey(shop.account));
    world.noon.fault = async ({ name }) => {
      if (name !== 'whoami') return;
      world.noon.fault = () => undefined;
      await world.invoke('sweep', {});
    };
    expect((await run('enroll', 'shop', '--key-file', keyFile)).stdout).toContain('has been revoked');
    expect(world.keyInSecret(SHOP_SECRET).key_id).toBe(shop.key.key_id);
  });

  test('is the way back for a responder that is locked out', async () => {
    const { run, world, shop, saveKey } = await startDesk({
      business: seller,
      switches: { sessionOutlivesKey: false },
    });
    expect(await run('lock', 'shop', '--yes')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('LOCKED OUT'),
    });
    const keyFile = saveKey(world.noon.directory.addKey(shop.account));
    const steps = [...world.notifications[0].message.matchAll(/`noon-lockdown ([^`]+)`/g)].map(
      ([, command]) => command.replace('FILE', keyFile).split(' '),
    );
    for (const step of steps) expect(await run(...step)).toMatchObject({ code: 0 });
    expect([...shop.account.keys].map(({ id }) => id).sort()).toEqual(
      [RESPONDER_SECRET, SHOP_SECRET].map((secret) => world.keyInSecret(secret).key_id).sort(),
    );
    expect((await run('status', 'shop', '--json')).json().accounts[0].state).toBe('active');
  });

  test("unlocks an account, keeps the user's fields, and takes a key that is locked elsewhere on trust only when told", async () => {
    const { run, world, shop, saveKey } = await startDesk();
    world.aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...shop.key, warehouse: 'DXB-1' }));
    await run('lock', 'shop', '--yes');
    const key = world.noon.directory.addKey(shop.account, { addresses: ['192.0.2.1'] });
    expect(await run('enroll', 'shop', '--key-file', saveKey(key))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('--no-verify'),
    });
    expect(await run('enroll', 'shop', '--key-file', saveKey(key), '--no-verify')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('unlocked'),
    });
    expect(world.keyInSecret(SHOP_SECRET)).toMatchObject({ key_id: key.key_id, warehouse: 'DXB-1' });
  });

  test("refuses another account's key, and the responder's own", async () => {
    const desk = await startDesk({ business: seller });
    const stranger = desk.world.noon.directory.addKey(desk.world.noon.directory.addAccount('other'));
    expect(await desk.run('enroll', 'shop', '--key-file', desk.saveKey(stranger))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('belongs to other@'),
    });
    expect(await desk.run('enroll', 'shop', '--key-file', desk.saveKey(desk.responderKey))).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('must differ'),
    });
    expect(
      await desk.run('enroll', '--responder', '--as-is', '--key-file', desk.saveKey(desk.shop.key)),
    ).toMatchObject({ code: 2, stderr: expect.stringContaining('must differ') });
    expect(desk.world.keyInSecret(SHOP_SECRET).key_id).toBe(desk.shop.key.key_id);
  });
});

describe('doctor', () => {
  test.each([
    [`alarm ${ALARM}`, 'no such alarm', ({ world }) => world.aws.alarms.pop()],
    [`alarm ${ALARM}`, 'not among its actions', ({ world }) => world.aws.alarms[0].AlarmActions.pop()],
    [`alarm ${ALARM}`, 'disabled', ({ world }) => (world.aws.alarms[0].ActionsEnabled = false)],
    [`alarm ${ALARM}`, 'red already', ({ world }) => (world.aws.alarms[0].StateValue = 'ALARM')],
    [
      'alarms',
      'AccessDenied',
      ({ world }) => (world.aws.fault = ({ service }) => (service === 'monitoring' ? 'denied' : undefined)),
    ],
    [
      'notifications',
      'no confirmed subscriber',
      ({ world }) => (world.aws.sns.subscribers[0].isConfirmed = false),
    ],
    ['queue noon-lockdown-prod-failures', '1 event', ({ world }) => world.aws.failureQueue.push({})],
    ['secrets shop', 'no usable key', ({ world }) => world.aws.secrets.set(SHOP_SECRET, '{')],
    [
      'secrets shop',
      'belongs to outlet@',
      ({ world, outlet }) => world.aws.secrets.set(SHOP_SECRET, JSON.stringify(outlet.key)),
    ],
    [
      'login responder:noon/responder',
      'No service account',
      ({ world, responderKey }) => world.noon.directory.removeKey(responderKey.key_id),
    ],
  ])('fails the check "%s" with "%s", and gives a cure', async (check, detail, arrange) => {
    const { run } = await startDesk({ arrange });
    const result = await run('doctor', '--json');
    const failures = result
      .json()
      .findings.filter((one) => one.status === 'failed' && !one.check.startsWith('owner role'));
    expect([result.code, failures]).toMatchObject([
      1,
      [{ check, detail: expect.stringContaining(detail), cure: expect.stringMatching(/\w/) }],
    ]);
  });

  test.each([
    [true, 'outlived the key'],
    [false, 'died with the key'],
  ])(
    '--probe tells whether sessions outlive keys (%s), and leaves no key',
    async (sessionOutlivesKey, said) => {
      const { run, world, owner } = await startDesk({ switches: { sessionOutlivesKey } });
      expect(await run('doctor', '--probe')).toMatchObject({
        code: 0,
        stdout: expect.stringContaining(said),
      });
      expect([
        owner.keys.size,
        world.noon.calls.find(({ name }) => name === 'create').body.expires_at,
      ]).toEqual([1, expect.any(String)]);
    },
  );

  test('warns that keepEmpty is off, and of a key with old addresses, without failing', async () => {
    const { run, world, shop, policy } = await startDesk();
    await run('renew', 'shop', 'outlet');
    shop.entry.allowedIps = ['203.0.113.99'];
    policy.lockdown = { keepEmpty: false };
    await world.deploy(policy);
    const { ready, findings } = (await run('doctor', '--json')).json();
    const warned = findings.filter(({ status }) => status === 'warning').map(({ check }) => check);
    expect([ready, warned]).toEqual([true, ['secrets shop', 'keepEmpty']]);
  });

  test('finds a responder without the owner role', async () => {
    const { run } = await startDesk({ arrange: ({ owner }) => (owner.isOwner = false) });
    expect([await run('doctor'), await run('doctor', '--probe')]).toMatchObject([
      { code: 1, stdout: expect.stringMatching(/failed\towner role.*Project Owner/) },
      { code: 1, stdout: expect.stringMatching(/failed\tprobe.*Project Owner/) },
    ]);
  });
});
