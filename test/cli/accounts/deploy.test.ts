import { mkdirSync, writeFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { addFleet } from '../../../drill/businesses.ts';
import { saying, startDeployer } from '../../support/in-process.ts';

const OUTLET = / {2}outlet:\n( {4}.*\n)+/g;

describe('deploy', () => {
  test('shows what changes and asks; --dry-run only shows', async () => {
    const { command, edit, deploys } = await startDeployer();
    edit('secret: noon/shops/shop', 'secret: noon/shops/shop\n    rotateAfterDays: 30');
    const shown = expect.stringContaining('~ account shop: rotateAfterDays none -> 30');
    expect([await command('deploy'), await command('deploy', '--dry-run')]).toEqual([
      { code: 'declined', said: shown },
      { code: 0, said: shown },
    ]);
    expect(deploys).not.toHaveBeenCalled();
    expect([await command('deploy', '--yes'), deploys.mock.calls.length]).toEqual([
      { code: 0, said: expect.not.stringContaining('WARNING') },
      1,
    ]);
  });

  test.each([
    [
      'now also covers 1 account: when it fires, it takes down outlet',
      '      - shop\n',
      '      - shop\n      - outlet\n',
    ],
    ['would empty shop2@', 'shop@', 'shop2@'],
    ['revokeAfter of outlet is already past', '  outlet:', '  outlet:\n    revokeAfter: 2020-01-31'],
    ['outlet would leave the policy with keys that may be live', OUTLET, ''],
    ["unless noon/other holds an owner's key", 'noon/responder', 'noon/other'],
  ])('calls out "%s"', async (words, from, to) => {
    const { command, edit } = await startDeployer();
    edit(from, to);
    expect((await command('deploy', '--dry-run')).said.match(/WARNING.*/g)).toEqual([
      expect.stringContaining(words),
    ]);
  });

  test('a trigger that goes from observe to enforce is called out, and a locked account may leave', async () => {
    const { command, edit } = await startDeployer({
      arrange: ({ policy }) => (policy.triggers[0].mode = 'observe'),
    });
    await command('lock', 'outlet', '--yes');
    edit(OUTLET, '');
    edit('observe', 'enforce');
    expect((await command('deploy', '--dry-run')).said.match(/WARNING.*/g)).toEqual([
      expect.stringContaining('takes down shop'),
    ]);
  });

  test.each([false, true])(
    'a renamed account keeps its state and history (after a failed deploy: %s)',
    async (failsOnce) => {
      const { command, edit, outlet, deploys, world } = await startDeployer();
      for (const args of [
        ['lock', 'outlet', '--id', 'INC-1', '--yes'],
        ['reissue', 'outlet'],
        ['renew', 'outlet'],
      ])
        await command(...args);
      edit('  outlet:', '  souq:');
      // As when the laptop sleeps while CloudFormation finishes.
      if (failsOnce) {
        deploys.mockImplementationOnce(async (policy) => (world.install(policy), false));
        expect((await command('deploy', '--yes')).code).toBe('deploy-failed');
      }
      expect((await command('deploy', '--yes')).said).not.toContain('WARNING');
      expect([
        (await command('lock', 'souq', '--id', 'INC-1', '--yes')).said,
        outlet.account.keys.size,
      ]).toEqual([expect.stringContaining('already dealt with'), 2]);
      expect((await command('status', 'souq')).said).toContain('1 older key');
      expect((await command('history', 'souq')).said).toMatch(/renewed[^]*reissued[^]*contained/);
      expect(await command('lock', 'outlet', '--yes')).toMatchObject({
        code: 'unknown-account',
        said: expect.stringContaining('removed or renamed'),
      });
    },
  );
});

describe('a file that lacks a live account', () => {
  test('is refused even with --yes, unless each such account is named', async () => {
    const { command, edit, deploys, world } = await startDeployer({
      arrange: (desk) => addFleet(desk.world, desk, 1),
    });
    edit(OUTLET, '');
    edit(/ {2}shop-00000:\n( {4}.*\n)+/g, '');
    expect([
      await command('deploy', '--yes'),
      await command('deploy', '--yes', '--drop', 'outlet'),
      await command('deploy', '--yes', '--drop', 'outlet,shop-00000,shop'),
      await command('deploy', '--dry-run', '--json'),
      deploys.mock.calls,
    ]).toEqual([
      { code: 'bad-policy', said: expect.stringMatching(/lacks 2 accounts[^]*policy >[^]*--drop/) },
      { code: 'bad-policy', said: expect.stringMatching(/lacks 1 account .*: shop-00000\./) },
      { code: 'bad-usage', said: expect.stringContaining('--drop names shop, which') },
      { code: 0, said: expect.stringMatching(/this would be refused[^]*"refusal": ".*lacks 2/) },
      [],
    ]);

    const named = ['deploy', '--yes', '--drop', 'outlet', '--drop', 'shop-00000'];
    expect([(await command(...named)).code, world.notifications.at(-1).attributes.severity]).toEqual([
      0,
      'high',
    ]);
    // A pipeline may run its job twice.
    expect((await command(...named)).code).toBe(0);
  });

  test('is refused too if the ledger cannot show that the account is locked', async () => {
    const { command, edit, deploys, world } = await startDeployer();
    await command('lock', 'outlet', '--yes');
    edit(OUTLET, '');
    world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
    expect([(await command('deploy', '--yes')).code, deploys.mock.calls]).toEqual(['ledger-failed', []]);
    world.aws.fault = () => undefined;
    expect((await command('deploy', '--yes')).code).toBe(0);
  });
});

test.each([
  ['one past date', 1, 'the next sweep locks it', 'contained'],
  ['six that nobody was asked about', 6, 'revokes NONE of them', 'held'],
])('a deploy with --yes says what the sweep then does for %s', async (_name, size, words, outcome) => {
  const { command, edit, world } = await startDeployer({
    arrange: (desk) => addFleet(desk.world, desk, size, { revokeAfter: '2099-01-31' }),
  });
  await world.invoke('sweep', {});
  edit('2099-01-31', '2020-01-31');
  expect((await command('deploy', '--yes')).said).toContain(words);
  expect((await world.invoke('sweep', {})).results.map((result) => result.outcome)).toEqual(
    Array(size).fill(outcome),
  );
});

test('six past dates that a person has confirmed go ahead', async () => {
  const { command, edit, world } = await startDeployer({
    arrange: (desk) => addFleet(desk.world, desk, 6, { revokeAfter: '2099-01-31' }),
  });
  await world.invoke('sweep', {});
  edit('2099-01-31', '2020-01-31');
  const { said } = await saying('yes', () => command('deploy'));
  expect(said.match(/WARNING.*/g)).toEqual([
    expect.stringMatching(/shop-00000 .* the next sweep locks it. Likewise shop-00001, .*shop-00005\.$/),
  ]);
  expect((await world.invoke('sweep', {})).results.map(({ outcome }) => outcome)).toEqual(
    Array(6).fill('contained'),
  );
});

describe('a policy that is not deployed yet', () => {
  test('is named by doctor and by an error about a name, which suggests no other account', async () => {
    const { command, edit } = await startDeployer();
    expect((await command('doctor')).said).not.toContain('differs');
    edit('  outlet:', '  shpo:\n    userCode: u\n  outlet:');
    expect((await command('doctor')).said).toMatch(
      /warning\tpolicy\t.*differs from the deployed policy in 1 place: account shpo/,
    );
    expect((await command('lock', 'shpo', '--yes')).said).toMatch(
      /^The account "shpo" is in .*but has not been deployed\.\nRun/,
    );
    expect((await command('lock', 'nobody', '--yes')).said).toContain('differs from the deployed policy');
  });
});

describe('add', () => {
  async function start(size = 3) {
    const desk = await startDeployer();
    const { directory } = desk.world.noon;
    mkdirSync(desk.file('keys'));
    const keys = Array.from({ length: size }, (_, index) =>
      directory.addKey(directory.addAccount(`new-${index}`)),
    );
    // The first is as Noon's OAuth exchange gives it.
    keys.forEach((key, index) =>
      desk.saveKey(index ? key : { project_code: 'PRJ77', result: key }, `keys/new-${index}.json`),
    );
    return Object.assign(desk, {
      keys,
      csv: (text) => (writeFileSync(desk.file('shops.csv'), text), desk.file('shops.csv')),
    });
  }

  test('takes on a folder with one deploy and one message, and twice changes nothing, even after a renewal', async () => {
    const { command, file, text, world, deploys, keys } = await start(30);
    const before = text();
    const add = () =>
      command('add', file('keys'), '--group', 'fleet', '--allowed-ip', '203.0.113.10', '--yes');
    expect(await add()).toMatchObject({
      code: 0,
      said: expect.stringMatching(/no trigger lists new-0[^]*Added 30 accounts.*stored 30 keys/),
    });
    expect([deploys.mock.calls.length, world.notifications.map(({ subject }) => subject)]).toEqual([
      1,
      ['[noon-lockdown] Enrolment: 30 enrolled'],
    ]);
    expect([
      text().replace(/ {2}new-\d+:\n( {4}.*\n)+/g, ''),
      world.keyInSecret('noon/shops/new-0').key_id,
    ]).toEqual([before, keys[0].key_id]);
    await command('renew', 'new-1');
    await command('lock', 'new-2', '--yes');
    const state = () => [
      text(),
      world.keyInSecret('noon/shops/new-1'),
      world.notifications.length,
      deploys.mock.calls.length,
    ];
    const after = state();
    expect([(await add()).code, state()]).toEqual([0, after]);
  });

  test('--policy-only edits the file and calls nobody, and a later run does the rest', async () => {
    const { command, csv, world, text, keys } = await start();
    const path = csv(
      'Name;Key file;User code;Allowed IPs;Groups\r\nsouq;keys\\new-0.json;;"203.0.113.10, 203.0.113.11";a b\r\n007;;code;;\r\n',
    );
    expect([(await command('add', path, '--policy-only')).code, world.aws.calls, world.noon.calls]).toEqual([
      0,
      [],
      [],
    ]);
    expect(text()).toContain(
      'allowedIps: [203.0.113.10, 203.0.113.11]\n    groups: [a, b]\n  "007":\n    userCode: code\n',
    );
    await command('add', path, '--yes');
    expect(world.keyInSecret('noon/shops/souq').key_id).toBe(keys[0].key_id);
  });

  test('gives an account with no fixed address keys that expire', async () => {
    const { command, file, world } = await start(1);
    expect((await command('add', file('keys'), '--allowed-ip', 'anywhere', '--yes')).said).toContain(
      'NO IP lock',
    );
    await command('renew', 'new-0');
    expect(world.keyInSecret('noon/shops/new-0').expires_at).toEqual(expect.any(String));
  });

  test('names every bad row, and does nothing', async () => {
    const { command, csv, text, deploys, world, keys } = await start();
    world.noon.directory.removeKey(keys[1].key_id);
    const rows = [
      'good,keys/new-0.json,,',
      'dead,keys/new-1.json,,',
      'lost,keys/none.json,,',
      'shop,,other@p1,',
      'a,,c p1,',
      'x,,d@p1,10.0.0.1',
      'y,,shop@p1234.idp.noon.partners,',
      'z,,,',
      'good,,e@p1,',
      'w,,f@p1,203.0.113.1,203.0.113.2',
    ];
    const before = text();
    const { code, said } = await command(
      'add',
      csv(['name,key file,channel identifier,allowed ips', ...rows].join('\n')),
      '--yes',
    );
    expect([code, text(), deploys.mock.calls]).toEqual(['bad-usage', before, []]);
    expect(
      [...said.matchAll(/^ {2}\S+ line (\d+):/gm)].map(([, line]) => Number(line)).sort((a, b) => a - b),
    ).toEqual([3, 4, 5, 6, 7, 8, 9, 10, 11]);
  });

  test("tries a key first though its identifier is part of another account's", async () => {
    const { command, file, saveKey, text, deploys, world } = await start(0);
    const { directory } = world.noon;
    const key = directory.addKey(directory.addAccount('op'));
    saveKey(key, 'keys/op.json');
    directory.removeKey(key.key_id);
    const before = text();
    const { code } = await command('add', file('keys'), '--yes');
    expect([code, text(), deploys.mock.calls]).toEqual(['bad-usage', before, []]);
  });

  test('does not say to delete key files that it has failed to store', async () => {
    const { command, file, world } = await start();
    world.aws.fault = ({ operation }) => (operation === 'CreateSecret' ? 'denied' : undefined);
    const { code, said } = await command('add', file('keys'), '--yes');
    expect([code, /KEEP the key files/.test(said), /delete the key files/.test(said)]).toEqual([
      1,
      true,
      false,
    ]);
    world.aws.fault = () => undefined;
    expect(await command('add', file('keys'), '--yes')).toEqual({
      code: 0,
      said: expect.stringContaining('delete the key files'),
    });
  });

  test('leaves the file alone unless the deploy is confirmed', async () => {
    const { command, file, text } = await start();
    const before = text();
    expect([(await command('add', file('keys'))).code, text()]).toEqual(['declined', before]);
  });
});

describe('remove', () => {
  test.each([
    ['revoke', 'revoked', 0],
    ['leave', 'left', 1],
  ])('--keys %s is carried out and recorded', async (fate, keys, left) => {
    const { command, shop, text, world } = await startDeployer();
    expect((await command('remove', 'shop', '--keys', fate, '--yes')).code).toBe(0);
    expect([shop.account.keys.size, text(), world.deployed.policy.triggers]).toEqual([
      left,
      expect.not.stringContaining('shop@'),
      [],
    ]);
    expect(JSON.parse((await command('history', 'shop', '--json')).said).entries[0].result).toMatchObject({
      outcome: 'removed',
      keys,
    });
  });

  test('never guesses, and keeps an account whose keys could not be revoked', async () => {
    const { command, text, world, deploys } = await startDeployer();
    const before = text();
    expect((await command('remove', 'shop', '--yes')).code).toBe('declined');
    world.noon.fault = ({ name }) =>
      name === 'remove' ? { status: 400, body: 'User does not exist' } : undefined;
    expect([
      (await command('remove', 'shop', '--keys', 'revoke', '--yes')).code,
      text(),
      deploys.mock.calls,
    ]).toEqual([1, before, []]);
  });
});
