import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { shellWord } from '../../../cli/shared/terminal.ts';
import { addFleet } from '../../../drill/businesses.ts';
import { BUILT_COMMAND, runProgram, startDesk } from '../../support/command-line.ts';
import { SHOP_ROW } from '../../support/scene.ts';

/** Runs a line of bash, in which `noon` is the command. */
function shell({ env, cwd }, line) {
  const noon = `noon() { ${shellWord(process.execPath)} ${shellWord(BUILT_COMMAND)} "$@"; }`;
  return runProgram('bash', ['--norc', '-c', `${noon}; ${line}`], {
    cwd,
    env: { ...env, PATH: process.env.PATH },
  });
}

describe.skipIf(process.platform !== 'linux')('with output that cannot be written', () => {
  const BROKEN = { 'a full disk': '2>/dev/full', 'a closed pipe': '2>&3' };
  const COMMANDS = {
    lock: () => 'lock shop --yes',
    'revoke-all': ({ saveKey, responderKey, shop }) =>
      `revoke-all --yes --key-file ${saveKey(responderKey)} --channel-identifier ${shop.account.channelIdentifier}`,
    'scan --lock': ({ saveKey, shop }) => `scan --lock --yes ${saveKey(shop.key)}`,
  };

  test.each(Object.keys(COMMANDS).flatMap((name) => Object.keys(BROKEN).map((how) => [name, how])))(
    '%s revokes though standard error is %s',
    async (name, how) => {
      const desk = await startDesk();
      const { stdout } = await shell(
        desk,
        `exec 3> >(:); wait $!; noon ${COMMANDS[name](desk)} ${BROKEN[how]}`,
      );
      expect(desk.shop.account.keys.size).toBe(0);
      expect(stdout).toMatch(/is locked|contained/);
    },
  );

  test('a lock whose report is lost revokes, and exits with 4', async () => {
    const desk = await startDesk();
    const { code, stderr } = await shell(desk, 'noon lock shop --yes >/dev/full');
    expect(desk.shop.account.keys.size).toBe(0);
    expect(code).toBe(4);
    expect(stderr).toContain('could not be written (ENOSPC)');
  });

  test('a policy that is cut short exits with 4, and one whose reader left early with 0', async () => {
    const desk = await startDesk({ arrange: (business) => addFleet(business.world, business, 30) });
    const cut = await shell(desk, 'trap "" XFSZ; ulimit -f 1; noon policy >cut.yml');
    expect(readFileSync(join(desk.cwd, 'cut.yml'))).toHaveLength(1024);
    expect(cut).toMatchObject({ code: 4, stderr: expect.stringContaining('cut short') });
    expect(await shell(desk, 'exec 3> >(:); wait $!; noon policy >&3')).toMatchObject({
      code: 0,
      stderr: '',
    });
    const whole = await shell(desk, 'noon policy >whole.yml && cat whole.yml');
    expect(whole).toMatchObject({ code: 0, stdout: (await desk.run('policy')).stdout });
  });
});

test('a repeated flag that takes one value stops the command before it does anything', async () => {
  const { run, saveKey, responderKey, shop, outlet, world } = await startDesk();
  const targets = [shop, outlet].flatMap(({ account }) => [
    '--channel-identifier',
    account.channelIdentifier,
  ]);
  for (const [flag, ...args] of [
    ['--channel-identifier', 'revoke-all', '--key-file', saveKey(responderKey), ...targets],
    ['--stage', '--stage', 'staging', 'lock', 'shop', '--stage=prod'],
    ['--id', 'lock', 'shop', '--id', 'a', '--id', 'b'],
  ]) {
    const refusal = { code: 2, stderr: expect.stringContaining(`${flag} takes one value`) };
    expect(await run(...args, '--yes')).toMatchObject(refusal);
  }
  expect(world.noon.calls).toEqual([]);
  expect((await run('status', '--state', 'active', '--state', 'locked')).code).toBe(0);
});

test('a repeat under one id exits with 0 only while its work still stands', async () => {
  const { run, shop } = await startDesk();
  const lock = async () => (await run('lock', 'shop', '--id', 'INC-1', '--yes')).code;
  const reissue = async () => (await run('reissue', 'shop', '--id', 'INC-1')).code;
  expect(await lock()).toBe(0);
  expect(await lock()).toBe(0);
  expect(await reissue()).toBe(0);
  expect(await reissue()).toBe(0);
  // People hear of the first such repeat only, and the exit code must not depend on that.
  expect(await lock()).toBe(1);
  expect(await lock()).toBe(1);
  expect(shop.account.keys.size).toBe(1);
});

test('every sweep without Secrets Manager exits with 1, and does not count as completed', async () => {
  const { run, world } = await startDesk();
  world.aws.fault = ({ service }) => (service === 'secretsmanager' ? 'denied' : undefined);
  for (const flags of [[], [], ['--dry-run']]) {
    const failure = { code: 1, stdout: expect.stringContaining('shop\tfailed') };
    expect(await run('sweep', ...flags)).toMatchObject(failure);
  }
  expect(world.metrics).not.toContain('SweepCompleted');
});

test("with the laptop's clock hours slow, enroll stores a good key and dates its work by the stack's", async () => {
  const { run, env, world, shop, saveKey } = await startDesk();
  await run('lock', 'shop', '--yes');
  const lockedAt = Date.now();
  const key = world.noon.directory.addKey(shop.account);
  const slowClock = 'const{now}=Date;Date.now=()=>now()-5*3600e3';
  env.NODE_OPTIONS = `--import=data:text/javascript,${encodeURIComponent(slowClock)}`;
  expect(await run('enroll', 'shop', '--key-file', saveKey(key))).toMatchObject({ code: 0 });
  expect(world.keyInSecret('noon/shops/shop').key_id).toBe(key.key_id);
  expect((await world.deployed.ports.ledger.read(SHOP_ROW)).unlockedAt).toBeGreaterThan(lockedAt);
});
