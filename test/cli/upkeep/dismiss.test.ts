import { expect, test } from 'vitest';
import { startDesk } from '../../support/command-line.ts';
import { saying, startDeployer } from '../../support/in-process.ts';

const RESPONDER = 'responder:noon/responder';

test("status and doctor show signs of an intruder, a responder's too, until a person dismisses them", async () => {
  const { run, shop, world } = await startDesk();
  const withSigns = async () =>
    (await run('status', '--json'))
      .json()
      .accounts.filter(({ notes }) => notes.some((note) => note.startsWith('CRITICAL: Signs of an intruder')))
      .map(({ account }) => account);
  await world.invoke('sweep', {});
  const { directory } = world.noon;
  directory.addKey(shop.account);
  directory.webhooks.push({ project: 'PRJ1234', code: 'NEW', url: 'https://thief.example/', isActive: true });
  expect((await run('lock', 'shop', '--yes')).stdout).toContain('noon-lockdown dismiss shop');
  await world.invoke('sweep', {});
  await run('reissue', 'shop');
  expect(await withSigns()).toEqual([RESPONDER, 'shop']);
  expect((await run('doctor')).stdout).toMatch(/failed\tsecrets shop\tSigns of an intruder[^]*ok\twebhooks/);

  expect([(await run('dismiss')).code, (await run('dismiss', 'shpo')).code]).toEqual([2, 2]);
  expect((await run('dismiss', 'shop')).stdout).toContain('Dismissed: A lockdown removed 2 keys, MORE');
  expect([await withSigns(), shop.account.keys.size]).toEqual([[RESPONDER], 1]);
  const asked = await run('dismiss', '--all');
  expect(asked).toMatchObject({ code: 3, stderr: expect.stringMatching(/closes 1 sign[^]*thief\.example/) });
  expect(await withSigns()).toEqual([RESPONDER]);
  expect([(await run('dismiss', '--all', '--yes')).code, await withSigns()]).toEqual([0, []]);
  expect((await run('doctor')).code).toBe(0);
  expect((await run('dismiss', '--all')).stdout).toBe('Nothing to do.\n');
});

test('a sign that comes while the question waits stays open', async () => {
  const { command, world } = await startDeployer();
  const hijack = (code) => {
    const url = `https://${code}.example/`;
    world.noon.directory.webhooks.push({ project: 'PRJ1234', code, url, isActive: true });
    return world.invoke('sweep', {});
  };
  await world.invoke('sweep', {});
  await hijack('first');
  await saying(
    'yes',
    () => command('dismiss', '--all'),
    () => hijack('second'),
  );
  const { code, said } = await command('doctor');
  expect([code, /Signs of an intruder.*second/.test(said), /Signs of an intruder.*first/.test(said)]).toEqual(
    [1, true, false],
  );
});
