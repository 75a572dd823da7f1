// No command drops a lockdown that has not succeeded, unless a person says so.
import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { addFleet } from '../../../drill/businesses.ts';
import { ADDRESS } from '../../../drill/world.ts';
import { startDeployer } from '../../support/in-process.ts';

const DENIED = { status: 403, body: 'PERMISSION_DENIED' };
const OUTLET = / {2}outlet:\n( {4}.*\n)+/g;

/** Noon has refused to empty the outlet. */
async function start(options) {
  const desk = await startDeployer(options);
  const { world, command, outlet } = desk;
  world.noon.fault = ({ name }) => (name === 'remove' ? DENIED : undefined);
  expect((await command('lock', 'outlet', '--yes')).code).toBe(1);
  world.noon.fault = ({ name, body }) => (name === 'remove' && !body.key_id ? DENIED : undefined);
  return Object.assign(desk, {
    isLeakOpen: () => world.logsIn(outlet.key, ADDRESS.intruder),
    enroll: (key = world.noon.directory.addKey(outlet.account)) =>
      command('enroll', 'outlet', '--key-file', desk.file(desk.saveKey(key))),
  });
}

test('doctor fails, and status says CRITICAL', async () => {
  const { command } = await start();
  expect([await command('doctor'), await command('status')]).toEqual([
    { code: 1, said: expect.stringMatching(/failed\tincident outlet\tIts lockdown is unfinished/) },
    { code: 0, said: expect.stringContaining('CRITICAL: Its lockdown is unfinished') },
  ]);
});

describe('enroll', () => {
  test('removes the leaked key before it ends, though no sweep had seen it', async () => {
    const { command, enroll, isLeakOpen, outlet } = await start();
    expect(await enroll()).toEqual({
      code: 0,
      said: expect.stringContaining(`${outlet.key.key_id} is removed`),
    });
    expect([await isLeakOpen(), outlet.account.keys.size, (await command('doctor')).code]).toEqual([
      false,
      1,
      0,
    ]);
  });

  test('fails while that key may work, and so does doctor', async () => {
    const { command, enroll, isLeakOpen, outlet, world } = await start();
    world.noon.fault = ({ body }) => (body?.key_id === outlet.key.key_id ? DENIED : undefined);
    expect([await enroll(), await isLeakOpen(), await command('doctor')]).toEqual([
      { code: 1, said: expect.stringContaining('may still work') },
      true,
      { code: 1, said: expect.stringContaining(`A leaked key may still work: ${outlet.key.key_id}`) },
    ]);
    expect([(await command('destroy', '--yes')).code, (await enroll(outlet.key)).code]).toEqual([
      'bad-usage',
      1,
    ]);
    world.noon.fault = () => undefined;
    expect([(await command('doctor')).code, await isLeakOpen()]).toEqual([0, false]);
  });
});

test('unlock needs a yes, with no terminal too, and a contained account needs none', async () => {
  const { command, world } = await start();
  expect([await command('unlock', 'outlet'), (await command('doctor')).code]).toEqual([
    { code: 'declined', said: expect.stringMatching(/NOT contained[^]*--yes/) },
    1,
  ]);
  expect([(await command('unlock', 'outlet', '--yes')).code, (await command('status')).said]).toEqual([
    0,
    expect.stringContaining('still has the key that was to be revoked'),
  ]);
  world.noon.fault = () => undefined;
  await command('lock', 'shop', '--yes');
  expect((await command('unlock', 'shop')).code).toBe(0);
});

const swap = ({ edit }, one, other) => {
  edit(`  ${one}:`, '  swapped:');
  edit(`  ${other}:`, `  ${one}:`);
  edit('  swapped:', `  ${other}:`);
};

test.each([
  ['a rename', ({ edit }) => edit('  outlet:', '  souq:'), ['deploy']],
  ['a swap of names', (desk) => swap(desk, 'shop', 'outlet'), ['deploy']],
  ["a swap of two others' names", (desk) => swap(desk, 'shop', 'shop-00000'), ['deploy']],
  ['a drop', ({ edit }) => edit(OUTLET, ''), ['deploy', '--drop', 'outlet']],
  ['remove', () => undefined, ['remove', 'outlet', '--keys', 'leave']],
  ['destroy', () => undefined, ['destroy']],
])('%s waits until the lockdown is finished', async (_name, change, args) => {
  const desk = await start({ arrange: (early) => addFleet(early.world, early, 1) });
  const { command, deploys, world, stack } = desk;
  change(desk);
  expect([await command(...args, '--yes'), deploys.mock.calls, stack.changes]).toEqual([
    {
      code: 'bad-usage',
      said: expect.stringMatching(/lockdown of outlet is unfinished[^]*noon-lockdown lock/),
    },
    [],
    [],
  ]);
  world.noon.fault = () => undefined;
  await command('lock', 'outlet', '--yes');
  await command(...args, '--yes');
  expect(deploys.mock.calls.length + stack.changes.length).toBe(1);
});

test('an account whose access has ended, and that cannot be emptied, can be called off and removed', async () => {
  const { command } = await start({ arrange: ({ outlet }) => (outlet.entry.revokeAfter = '2020-01-31') });
  expect([
    await command('unlock', 'outlet', '--yes'),
    (await command('remove', 'outlet', '--keys', 'leave', '--yes')).code,
  ]).toEqual([{ code: 0, said: expect.stringContaining('noon-lockdown remove outlet') }, 0]);
});

test("the lockdown of the responder's own account can be called off too", async () => {
  const { command } = await start();
  await command('unlock', 'outlet', '--yes');
  await command('lock', '--responder', '--yes');
  const codes = [];
  for (const line of [
    'destroy --dry-run',
    'unlock responder:noon/responder',
    'unlock responder:noon/responder --yes',
    'destroy --dry-run',
  ])
    codes.push((await command(...line.split(' '))).code);
  expect(codes).toEqual(['bad-usage', 'declined', 0, 0]);
});

test('destroy waits even where no policy can be read', async () => {
  const { command, world, file } = await start();
  rmSync(file('lockdown.yml'));
  world.aws.fault = ({ service }) => (service === 'lambda' ? 'denied' : undefined);
  expect((await command('destroy', '--yes')).said).toContain('lockdown of outlet is unfinished');
});

test('the mending of a wrong identifier goes ahead, and so does a change to another account', async () => {
  const desk = await startDeployer({
    arrange: ({ outlet }) => (outlet.entry.channelIdentifier = 'outlte@p1234.idp.noon.partners'),
  });
  expect((await desk.command('lock', 'outlet', '--yes')).code).toBe(1);
  desk.edit('outlte@', 'outlet@');
  desk.edit(/(?<= )shop(?=:?\n)/g, 'souq');
  expect((await desk.command('deploy', '--yes')).code).toBe(0);
});
