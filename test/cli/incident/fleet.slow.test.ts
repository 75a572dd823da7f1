import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CloudWatchClient, SetAlarmStateCommand } from '@aws-sdk/client-cloudwatch';
import { expect, onTestFinished, test } from 'vitest';
import { addFleet } from '../../../drill/businesses.ts';
import {
  BUILT_COMMAND,
  runCommand,
  runProgram,
  scratchFolder,
  startDesk,
} from '../../support/command-line.ts';

const AS_TERMINAL = [
  '--import',
  'data:text/javascript,Object.assign(process.stdout,{isTTY:true,columns:80})',
];

async function startFleet(size, settings) {
  let fleet;
  const desk = await startDesk({
    arrange: (built) => (fleet = addFleet(built.world, built, size, settings)),
  });
  const onTerminal = (...args) =>
    runProgram(process.execPath, [...AS_TERMINAL, BUILT_COMMAND, ...args], { env: desk.env, cwd: desk.cwd });
  return Object.assign(desk, { fleet, onTerminal });
}

test('status for 300 accounts is aligned within 80 columns, with trouble first and totals last', async () => {
  const { onTerminal, run, world, fleet } = await startFleet(300);
  await run('lock', 'shop-00007', '--yes');
  fleet[250].account.project = 'PRJ9';
  await run('lock', 'shop-00250', '--yes');
  const lines = (await onTerminal('status')).stdout.trimEnd().split('\n');
  const rows = lines.filter((line) => line.startsWith('shop-'));
  expect([
    Math.max(...lines.map(({ length }) => length)) <= 80,
    new Set(rows.map((row) => row.search(/ (active|locked|failed)/))).size,
  ]).toEqual([true, 1]);
  expect([...rows.slice(0, 2), ...lines.slice(-2)].join('\n')).toMatch(
    /^shop-00250 +failed.*\nshop-00007 +locked.*\n302 accounts: 1 failed, 1 locked, 300 active.\nNEEDS A PERSON: shop-00250$/,
  );
  expect((await run('status', '--state', 'failed', '--group', 'fleet', '--identifiers')).stdout).toMatch(
    /^ACCOUNT\tSTATE\tKEY AGE\tEXPIRES\tIP LOCK\tGROUPS\tNOTES\tFOR REVOKE-ALL\nshop-00250\t.*\t--channel-identifier shop-00250@\S+\n$/,
  );
  expect(world.aws.failureQueue).toEqual([]);
});

test("a fleet's lock ends with the account that needs a person, and the message's title counts it", async () => {
  const { onTerminal, run, world, fleet } = await startFleet(12);
  await run('sweep');
  world.noon.directory.addKey(fleet[4].account);
  const { stdout } = await onTerminal('lock', '--group', 'fleet', '--yes');
  expect(stdout.split('NEEDS A PERSON: 1 account\n')[1]).toMatch(
    /^shop-00004 is locked, 2 keys revoked, MORE than we knew of/,
  );
  expect(world.notifications.at(-1).subject).toContain('12 contained, 1 with MORE than we knew of');
});

test('history fits 80 columns, and cuts no key id', async () => {
  const { onTerminal, run, world, fleet } = await startFleet(1);
  await run('lock', 'shop-00000', '--yes');
  await run('reissue', 'shop-00000');
  const { stdout } = await onTerminal('history');
  expect(stdout.split('\n').filter(({ length }) => length > 80)).toEqual([]);
  expect(stdout).toContain(world.keyInSecret(fleet[0].entry.secret).key_id);
});

test('doctor groups like failures, and names the accounts that it cannot verify', async () => {
  const { run, world, fleet, policy } = await startFleet(12);
  for (const { entry } of fleet.slice(2)) world.aws.secrets.set(entry.secret, '{');
  for (const { entry } of fleet.slice(0, 2)) entry.secret = undefined;
  await world.deploy(policy);
  const { stdout } = await run('doctor');
  expect(stdout.match(/^failed.*/gm)).toEqual([expect.stringContaining('10 alike (shop-00002, ')]);
  expect(stdout).toContain('2 accounts with no secret: shop-00000, shop-00001');
});

test('Ctrl-C says that the lockdown goes on, and it does', async () => {
  const { world, env, shop } = await startDesk();
  let child;
  const ended = runProgram(
    process.execPath,
    [BUILT_COMMAND, 'lock', 'shop', '--yes'],
    { env },
    (started) => (child = started),
  );
  world.noon.fault = ({ name }) =>
    name === 'login' ? (child.kill('SIGINT'), ended.then(() => undefined)) : undefined;
  expect(await ended).toMatchObject({
    code: 130,
    stderr: expect.stringMatching(/goes on in AWS[^]*noon-lockdown status --stage prod/),
  });
  await expect.poll(() => shop.account.keys.size).toBe(0);
});

test('a message says whether it was a dry run or an observed alarm', async () => {
  const { world, policy, run } = await startDesk({
    arrange: (desk) => (desk.policy.triggers[0].mode = 'observe'),
  });
  await new CloudWatchClient(world.aws.settings).send(
    new SetAlarmStateCommand({
      AlarmName: policy.triggers[0].alarm,
      StateValue: 'ALARM',
      StateReason: 'test',
    }),
  );
  await world.deliver();
  expect([world.notifications.at(-1).subject, (await run('lock', 'shop', '--dry-run')).stdout]).toEqual([
    expect.stringContaining('Observed: shop'),
    expect.stringContaining('Dry run: shop'),
  ]);
});

test('a wrong stage names the region that was tried', async () => {
  const { run } = await startDesk();
  expect(await run('status', '--stage', 'test')).toMatchObject({
    code: 4,
    stderr: expect.stringContaining('noon-lockdown-test-lockdown in eu-west-1'),
  });
});

test('a key file may come on standard input, and a second one is refused', async () => {
  const { env, run, shop, saveKey } = await startDesk();
  const piped = await runProgram(
    process.execPath,
    [BUILT_COMMAND, 'enroll', 'shop', '--key-file', '-'],
    { env },
    (child) => child.stdin.end(JSON.stringify(shop.key)),
  );
  const twice = await run('enroll', 'shop', '--key-file', 'a.json', '--key-file', saveKey(shop.key));
  expect([piped.code, twice]).toMatchObject([
    0,
    { code: 2, stderr: expect.stringContaining('--key-file takes one value') },
  ]);
});

test("drill --serve simulates one's own policy, whose alarm really fires", async () => {
  const cwd = scratchFolder();
  const accounts = {
    souq: { channelIdentifier: 'souq@p9.idp.noon.partners', secret: 'a', groups: ['all'] },
    mall: { userCode: 'u', groups: ['all'] },
  };
  const triggers = [{ alarm: 'misuse-*', accountFrom: 'Shop', groups: ['all'], mode: 'enforce' }];
  writeFileSync(
    join(cwd, 'own.yml'),
    JSON.stringify({ noon: { proxySecret: 'p' }, responder: { secret: 'r' }, accounts, triggers }),
  );
  const { environment: env } = await new Promise((resolve) =>
    runProgram(
      process.execPath,
      [BUILT_COMMAND, 'drill', '--serve', '--policy', 'own.yml', '--json'],
      { cwd },
      (child) => {
        onTestFinished(() => child.kill());
        child.stdout.once('data', (text) => resolve(JSON.parse(text)));
      },
    ),
  );
  // As an older AWS CLI sends it.
  const body = 'Action=SetAlarmState&AlarmName=misuse-mall&StateValue=ALARM';
  await fetch(env.AWS_ENDPOINT_URL, {
    method: 'POST',
    body,
    headers: { authorization: 'Credential=a/b/eu-west-1/monitoring/aws4_request' },
  });
  const states = async () =>
    (await runCommand(['status', 'mall', 'souq', '--json'], { env }))
      .json()
      .accounts.map(({ state }) => state);
  await expect.poll(states, { timeout: 60_000 }).toEqual(['locked', 'active']);
});
