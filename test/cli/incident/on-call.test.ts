import { describe, expect, test } from 'vitest';
import { addFleet, seller } from '../../../drill/businesses.ts';
import { json } from '../../../drill/http.ts';
import { ADDRESS } from '../../../drill/world.ts';
import { BUILT_COMMAND, NOWHERE, runCommand, runProgram, startDesk } from '../../support/command-line.ts';
import { SHOP_ROW, SHOP_SECRET } from '../../support/scene.ts';
import { store } from '../../support/table.ts';

describe('lock', () => {
  test("locks under the caller's AWS identity, and status, history and reissue follow it through", async () => {
    const { run, shop, outlet, world } = await startDesk();
    const locked = await run(
      'lock',
      'shop',
      '--yes',
      '--id',
      'INC-42',
      '--reason',
      'leak \u001b[2J',
      '--json',
    );
    expect([locked.code, locked.json()]).toMatchObject([
      0,
      { id: 'INC-42', results: [{ account: 'shop', outcome: 'contained' }] },
    ]);
    expect([shop.account.keys.size, outlet.account.keys.size]).toEqual([0, 1]);
    expect((await run('status')).stdout).toMatch(/^ACCOUNT\tSTATE\t.*\nshop\tlocked\t/s);

    const { stdout } = await run('history', 'shop');
    for (const fact of [
      'lockdown: contained',
      'user/drill',
      'Why: leak',
      'INC-42',
      world.noon.calls.at(-1).requestId,
    ])
      expect(stdout).toContain(fact);
    expect(stdout).not.toContain('\u001b');

    expect((await run('reissue', '--all', '--json')).json().results).toMatchObject([
      { account: 'shop', outcome: 'reissued' },
    ]);
    expect((await run('status', 'shop', '--json')).json().accounts).toMatchObject([
      { state: 'active', keyAgeDays: 0, allowedIps: shop.entry.allowedIps },
    ]);
    expect(await run('lock', 'shop', '--yes', '--id', 'INC-42')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('nothing was revoked just now'),
    });
    expect([shop.account.keys.size, (await run('reissue', 'shop')).code]).toEqual([1, 1]);
  });

  test.each([
    [['shop'], 3, /shop \(shop@p1234[^]*no terminal/],
    [['shop', '--dry-run', '--yes'], 0, /WOULD be locked/],
    [['outlet', 'shpo', '--yes'], 2, /Did you mean "shop"/],
    [['--group', 'production', '--yes'], 2, /no group "production"/],
    [['--yes'], 2, /Name accounts/],
    [['shop', '--all', '--yes'], 2, /Name accounts/],
    [['shop', '--dryrun', '--yes'], 2, /Did you mean --dry-run/],
    [['shop', '--yes', '--stage', 'dev'], 4, /Check the stage and the region[^]*still working.*revoke-all/],
  ])('%j revokes nothing and exits with %i', async (args, code, said) => {
    const { run, world } = await startDesk();
    const result = await run('lock', ...args);
    expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringMatching(said)]);
    expect(world.noon.calls.filter(({ name }) => name === 'remove')).toEqual([]);
  });

  test('shows the report, and exits with 1, when the function threw', async () => {
    const { run, world } = await startDesk();
    world.aws.fault = ({ service }) => (service === 'sns' || service === 'sts' ? 'denied' : undefined);
    const result = await run('lock', 'shop', '--yes', '--json');
    expect([result.code, result.json().results.map(({ outcome }) => outcome)]).toEqual([
      1,
      ['contained', 'failed'],
    ]);
  });

  test('follows a fleet through later invocations', async () => {
    const desk = await startDesk({ arrange: (business) => addFleet(business.world, business, 20) });
    const { noon } = desk.world;
    desk.world.lambdaTimeoutMs = 20_000;
    noon.fault = () => (noon.calls.length > 10 ? json(429, {}, { 'retry-after': '60' }) : undefined);
    const running = desk.run('lock', '--group', 'fleet', '--yes', '--json');
    await expect.poll(() => desk.world.undelivered.length, { timeout: 60_000 }).toBe(1);
    noon.fault = () => undefined;
    await desk.world.deploy(desk.policy);
    await desk.world.deliver();
    const result = await running;
    expect([
      result.code,
      result.json().results.filter(({ outcome }) => outcome === 'contained').length,
    ]).toEqual([0, 20]);
  });

  // util-linux's script gives the command a terminal.
  test.runIf(process.platform === 'linux').each([
    ['yes', 0],
    ['y', 3],
  ])('on a terminal, the answer %j exits with %i', async (answer, code) => {
    const { env, shop } = await startDesk();
    const command = `'${process.execPath}' '${BUILT_COMMAND}' lock shop`;
    const type = (child) =>
      child.stdout.on(
        'data',
        (chunk) => String(chunk).includes('Type yes') && child.stdin.write(`${answer}\n`),
      );
    const result = await runProgram(
      'script',
      ['-qec', command, '/dev/null'],
      { env: { ...env, PATH: process.env.PATH } },
      type,
    );
    expect([result.code, shop.account.keys.size, result.stdout.includes('0 of 1 done')]).toEqual([
      code,
      code ? 1 : 0,
      !code,
    ]);
  });
});

test('sweep shows its plan without acting, then acts', async () => {
  const { run, outlet } = await startDesk({
    arrange: (desk) => (desk.outlet.entry.revokeAfter = '2020-01-01'),
  });
  expect([(await run('sweep', '--dry-run')).stdout, outlet.account.keys.size]).toEqual([
    expect.stringContaining('outlet\twill end-access'),
    1,
  ]);
  expect([(await run('sweep')).code, outlet.account.keys.size]).toEqual([0, 0]);
});

describe('unlock and renew', () => {
  test('an account with no secret leaves the lock, and its history says who ended it and why', async () => {
    const { run, world } = await startDesk({ shop: { secret: undefined } });
    await run('lock', 'shop', '--yes');
    world.noon.calls.length = 0;
    expect(await run('unlock', 'shop', '--reason', 'leak closed')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('No key was issued'),
    });
    expect([(await run('status', 'shop', '--json')).json().accounts[0].state, world.noon.calls]).toEqual([
      'active',
      [],
    ]);
    expect((await run('history', 'shop')).stdout).toMatch(/unlock: unlocked.*user\/drill.*leak closed/);
    expect([(await run('unlock', 'shop')).code, (await run('unlock', 'shpo')).code]).toEqual([1, 2]);
  });

  test('a portal key is handed in by the steps that the message gives, and keepEmpty leaves it alone', async () => {
    const { run, world, shop, saveKey } = await startDesk({
      shop: { allowedIps: undefined },
      arrange: ({ policy }) => (policy.lockdown = { keepEmpty: true }),
    });
    await run('lock', 'shop', '--yes');
    const [unlock, enroll] = [...world.notifications[0].message.matchAll(/`noon-lockdown ([^`]+)`/g)].map(
      ([, command]) => command,
    );
    expect((await run(...unlock.split(' '))).code).toBe(0);
    const key = world.noon.directory.addKey(shop.account);
    await run('sweep');
    expect((await run(...enroll.replace('FILE', saveKey(key)).split(' '))).code).toBe(0);
    expect([
      (await run('sweep')).code,
      await world.logsIn(world.keyInSecret(SHOP_SECRET), ADDRESS.shop),
    ]).toEqual([0, true]);
  });

  test('renew --all takes the accounts that are not locked, and keeps their old keys for the overlap', async () => {
    const { run, shop, outlet } = await startDesk();
    await run('lock', 'outlet', '--yes');
    const renewed = await run('renew', '--all', '--json');
    expect([
      renewed.code,
      renewed.json().results,
      shop.account.keys.size,
      outlet.account.keys.size,
    ]).toMatchObject([0, [{ account: 'shop', outcome: 'renewed' }], 2, 0]);
    expect(await run('renew', 'outlet')).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('noon-lockdown reissue outlet'),
    });
  });
});

test('the confirmation, the dry run, status, doctor and the sweep agree that the policy names the wrong account', async () => {
  const { run, world, shop, policy } = await startDesk();
  await run('sweep');
  shop.entry.channelIdentifier = world.noon.directory.addAccount('other').channelIdentifier;
  await world.deploy(policy);
  const commands = [
    ['lock', 'shop'],
    ['lock', 'shop', '--dry-run'],
    ['status'],
    ['doctor'],
    ['sweep'],
    ['lock', 'shop', '--yes'],
  ];
  const results = [];
  for (const command of commands) results.push(await run(...command));
  expect(results.map(({ code }) => code)).toEqual([3, 0, 0, 1, 1, 1]);
  for (const { stdout, stderr } of results)
    expect(stdout + stderr).toContain('belongs to shop@p1234.idp.noon.partners');
});

test("status says that it gives the ledger's belief, and how old its evidence is", async () => {
  const { run, shop, responderKey, saveKey } = await startDesk();
  const notes = async () => (await run('status', 'shop')).stdout.split('\t').at(-1);
  expect(await notes()).toContain('we have not logged in with its key');
  await run('enroll', 'shop', '--key-file', saveKey(shop.key));
  await run(
    'revoke-all',
    '--key-file',
    saveKey(responderKey),
    '--channel-identifier',
    shop.account.channelIdentifier,
    '--yes',
  );
  expect(await run('status', 'shop')).toMatchObject({
    stdout: expect.stringMatching(/shop\tactive\t.*believed active; key last worked/),
    stderr: expect.stringMatching(/ledger's belief.*revoke-all/),
  });
  expect([(await run('lock', 'shop', '--yes')).code, await notes()]).toEqual([
    0,
    expect.stringContaining('found empty'),
  ]);
  expect((await run('status', 'shop', '--json')).json().accounts[0].evidenceAt).toMatch(/^20.*Z$/);
});

test('forget-orphans ends the reminders', async () => {
  const { run, world } = await startDesk();
  const { ledger } = world.deployed.ports;
  await ledger.write({ ...(await ledger.read(SHOP_ROW)), orphans: [1] });
  expect([(await run('forget-orphans', 'shop')).code, (await ledger.read(SHOP_ROW)).orphans]).toEqual([
    0,
    [],
  ]);
});

describe('revoke-all', () => {
  const withoutAws = (desk, ...args) =>
    runCommand(['revoke-all', ...args], { cwd: desk.cwd, env: { ...desk.env, AWS_ENDPOINT_URL: NOWHERE } });

  test.each([
    ['--channel-identifier', 'channelIdentifier'],
    ['--user-code', 'userCode'],
  ])('revokes the account that %s names, with no AWS', async (flag, field) => {
    const desk = await startDesk();
    const result = await withoutAws(
      desk,
      '--key-file',
      desk.saveKey(desk.responderKey),
      flag,
      desk.shop.account[field],
      '--yes',
      '--json',
    );
    expect([
      result.code,
      result.json().results[0],
      desk.shop.account.keys.size,
      desk.owner.keys.size,
    ]).toMatchObject([0, { outcome: 'contained', keysRemoved: 1 }, 0, 1]);
  });

  test.each([true, false])(
    "with no target, warns and revokes the key's own account (sessions outlive keys: %s)",
    async (sessionOutlivesKey) => {
      const desk = await startDesk({ business: seller, switches: { sessionOutlivesKey } });
      const { key_id, private_key, project_code } = desk.shop.key;
      const result = await withoutAws(
        desk,
        '--key-file',
        desk.saveKey({ key_id, private_key, project_code }),
        '--yes',
      );
      expect(result).toMatchObject({
        code: 0,
        stdout: expect.stringContaining('contained: 2 keys'),
        stderr: expect.stringContaining('OWN account'),
      });
    },
  );

  test('does not say contained when its own key dies and no removal was answered', async () => {
    const desk = await startDesk({ business: seller, switches: { sessionOutlivesKey: false } });
    const { noon } = desk.world;
    noon.fault = ({ name }) =>
      name === 'remove' && noon.directory.isLive(desk.responderKey.key_id)
        ? (noon.directory.removeKey(desk.responderKey.key_id), 'drop')
        : undefined;
    const result = await withoutAws(desk, '--key-file', desk.saveKey(desk.responderKey), '--yes');
    expect([result.code, result.stdout, desk.owner.keys.size]).toEqual([
      1,
      expect.stringContaining('not known to be revoked'),
      1,
    ]);
  });

  test.each([
    [[], 3, 'no terminal'],
    [['--yes', '--channel-identifier', ''], 2, 'The target is empty'],
    [['--yes', '--channel-identifier', 'a', '--user-code', 'b'], 2, 'cannot be used with'],
    [['--yes', '--base-url', 'http://127.0.0.1:9/sandbox'], 2, 'a host alone'],
    [['--yes', '--channel-identifier', 'nobody'], 1, 'Check the identifier'],
    [['--yes', '--key-file', 'missing.json'], 2, 'no such file'],
  ])('%j revokes nothing and exits with %i', async (args, code, said) => {
    const desk = await startDesk();
    const result = await withoutAws(
      desk,
      ...(args.includes('--key-file') ? [] : ['--key-file', desk.saveKey(desk.responderKey)]),
      ...args,
    );
    expect([result.code, result.stdout + result.stderr, desk.world.noon.directory.keys.size]).toEqual([
      code,
      expect.stringContaining(said),
      3,
    ]);
  });
});

test('with a damaged row, status names the field, and a leaked key still locks its account and the others', async () => {
  const { run, world, shop, outlet, saveKey } = await startDesk();
  await world.invoke('sweep', {});
  const row = await world.deployed.ports.ledger.read(SHOP_ROW);
  await store(world.aws, [{ ...row, pk: `state#${SHOP_ROW}`, sk: 'state', format: 2, orphans: 'none' }]);
  const { accounts } = (await run('status', 'shop', 'outlet', '--json')).json();
  expect(accounts.map(({ faults }) => faults.filter(({ level }) => level === 'critical'))).toMatchObject([
    [{ message: expect.stringContaining('wrong orphans') }],
    [],
  ]);

  await run('lock', '--key-file', saveKey(shop.key), '--yes');
  expect([shop.account.keys.size, outlet.account.keys.size]).toEqual([0, 1]);
  await run('scan', 'key.json', saveKey(outlet.key, 'outlet.json'), '--lock', '--yes');
  expect(outlet.account.keys.size).toBe(0);
});
