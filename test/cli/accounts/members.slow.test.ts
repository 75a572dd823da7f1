// Open groups, through the commands themselves.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { describe, expect, test, vi } from 'vitest';
import { AwsFault } from '../../../drill/aws/wire.ts';
import { openSellers, seller } from '../../../drill/businesses.ts';
import { ADDRESS } from '../../../drill/world.ts';
import { MINUTE } from '../../../lib/util/time.ts';
import { startDeployer } from '../../support/in-process.ts';
import { addRequest } from '../../support/members.ts';
import { restore } from '../../support/table.ts';

const GROUPS = /^groups:\n( .*\n)+/gm;
const GROUP_TRIGGER = / {2}- alarm: noon-backend-breached\n( {4}.*\n)+/g;

async function start({ terms, members = [], business } = {}) {
  const desk = await startDeployer({ business, arrange: (made) => openSellers(made, terms) });
  const { directory } = desk.world.noon;
  desk.world.aws.secrets.listLagMs = 0;
  for (const name of members)
    await desk.world.invoke('accounts', addRequest(name, directory.exchange(name, 'PRJ7001')));

  return Object.assign(desk, {
    directory,
    keysOf: (name) =>
      [...directory.find('channel', `${name}@p1234.idp.noon.partners`).keys].map(({ id }) => id),
    json: async (...args) => JSON.parse((await desk.command(...args, '--json')).said.match(/^\{[^]*^\}/m)[0]),
    states: async (...args) =>
      (await desk.json('status', ...args)).accounts.map(({ account, state }) => `${account} ${state}`),
    keyFolder(names, keyOf) {
      mkdirSync(desk.file('keys'));
      for (const name of names) desk.saveKey(keyOf(name), `keys/${name}.json`);
      return desk.file('keys');
    },
  });
}
const saying = (code, text) => ({ code, said: expect.stringContaining(text) });

test('add, lock, reissue and remove need no policy file and no deploy', async () => {
  const desk = await start();
  const { command, json, keysOf, world } = desk;
  rmSync(desk.file('lockdown.yml'));
  const keys = desk.keyFolder(['riyadh', 'jeddah'], (name) => desk.directory.exchange(name, 'PRJ7001'));

  const add = () => command('add', keys, '--group', 'sellers', '--yes');
  expect(await add()).toEqual(saying(0, 'Added 2 members (0 there already)'));
  const calls = world.noon.calls.length;
  expect([await add(), world.noon.calls.length]).toEqual([
    saying(0, 'Added 0 members (2 there already)'),
    calls,
  ]);

  expect((await json('status', '--group', 'sellers')).accounts).toMatchObject(
    ['jeddah', 'riyadh'].map((account) => ({
      account,
      secret: `noon/sellers/${account}`,
      projectCode: 'PRJ7001',
    })),
  );
  expect((await command('status', 'riyadh')).said).toMatch(
    /noon\/sellers\/riyadh[^]*PRJ7001|PRJ7001[^]*noon\/sellers\/riyadh/,
  );

  expect((await command('lock', 'riyadh', '--yes')).code).toBe(0);
  expect([keysOf('riyadh').length, keysOf('jeddah').length]).toEqual([0, 2]);
  expect((await command('reissue', '--group', 'sellers')).code).toBe(0);
  expect(keysOf('riyadh')).toHaveLength(1);

  expect((await command('remove', 'riyadh', 'shop', '--keys', 'revoke', '--yes')).code).toBe('bad-usage');
  expect(await command('remove', 'riyadh', 'jeddah', '--keys', 'revoke', '--yes')).toEqual(
    saying(0, 'revoked'),
  );
  expect([keysOf('riyadh'), keysOf('jeddah'), await desk.states()]).toEqual([
    [],
    [],
    ['responder:noon/responder active', 'outlet active', 'shop active'],
  ]);
  expect((await command('history')).said).toMatch(/riyadh.*removed/);
  expect(desk.deploys).not.toHaveBeenCalled();
});

test.each(['revoke', 'leave'])(
  'a person can remove a locked member with --keys %s, and repeat that',
  async (keys) => {
    const { command, states } = await start({ members: ['riyadh', 'jeddah'] });
    const remove = async (...names) => (await command('remove', ...names, '--keys', keys, '--yes')).code;
    await command('lock', 'riyadh', '--yes');

    expect([await remove('riyadh'), await remove('riyad', 'jeddah')]).toEqual([0, 'unknown-account']);
    expect(await states('--group', 'sellers')).toEqual(['jeddah active']);
    expect([await remove('riyadh', 'jeddah'), await states('--group', 'sellers')]).toEqual([0, []]);
  },
);

test.each([
  ['revoke', true],
  ['leave', false],
])(
  "the sweep finishes a locked member's removal with --keys %s as it was asked for",
  async (keys, isDeleted) => {
    const { command, states, world } = await start({ members: ['riyadh'] });
    await command('lock', 'riyadh', '--yes');
    const { invoke } = world.aws;
    world.aws.invoke = (name, event) =>
      name.endsWith('accounts')
        ? Promise.reject(new AwsFault('AccessDeniedException', 'No', 403))
        : invoke(name, event);
    // The last wish counts.
    for (const fate of ['leave', 'revoke', keys])
      expect((await command('remove', 'riyadh', '--keys', fate, '--yes')).said).toContain(
        'the sweep will finish it',
      );

    const now = world.clock.now.bind(world.clock);
    const later = vi.spyOn(world.clock, 'now').mockImplementation(() => now() + 20 * MINUTE);
    await command('sweep');
    later.mockRestore();
    const { DeletedDate } = world.aws.secrets.handle('DescribeSecret', { SecretId: 'noon/sellers/riyadh' });
    expect([await states('--group', 'sellers'), DeletedDate !== undefined]).toEqual([[], isDeleted]);
  },
);

test('a repeated remove says only what was done', async () => {
  const { command } = await start({ members: ['riyadh'] });
  const remove = (keys) => command('remove', 'riyadh', '--keys', keys, '--yes');
  await remove('leave');
  expect((await remove('leave')).said).not.toContain('from the policy');
  expect(await remove('revoke')).toEqual(saying(1, 'nothing was revoked now'));
});

test('after a lost table, remove asks for a sweep, and then works', async () => {
  const { command, json, world, keysOf } = await start({ members: ['riyadh'] });
  await restore(world.aws);
  const remove = async () => (await json('remove', 'riyadh', '--keys', 'revoke', '--yes')).results;
  expect(await remove()).toMatchObject([{ code: 'unconfirmed-member', retryable: true }]);

  await command('sweep');
  expect([(await remove())[0].outcome, keysOf('riyadh')]).toEqual(['removed', []]);
});

test('a repeated lock of a group says at once whom it has spared', async () => {
  const { json, world, directory, keysOf } = await start({ members: ['riyadh'] });
  const lock = async () => (await json('lock', '--group', 'sellers', '--id', 'INC-1', '--yes')).results;
  await lock();
  await world.invoke('accounts', addRequest('late', directory.exchange('late', 'PRJ7001')));

  expect(await lock()).toMatchObject([
    { account: 'riyadh', outcome: 'duplicate' },
    { account: 'late', outcome: 'failed', error: expect.stringContaining('Nothing was done to it') },
  ]);
  expect(keysOf('late')).toHaveLength(2);
});

test('scan locks a listed account though no member can be found', async () => {
  const { command, world, shop, saveKey, file, keysOf } = await start({ members: ['riyadh'] });
  world.aws.fault = ({ service, operation }) =>
    service === 'dynamodb' || operation === 'ListSecrets' ? 'denied' : undefined;
  await command('scan', file(saveKey(shop.key)), '--lock', '--yes');
  expect(keysOf('shop')).toEqual([]);
});

test('a member is found by its label, its identifier and its key, and by scan', async () => {
  const { command, directory, world, file, keysOf, states } = await start({ members: ['jeddah'] });
  await world.invoke(
    'accounts',
    addRequest('riyadh', directory.exchange('riyadh', 'PRJ7001'), { label: 'Al Noor' }),
  );
  const key = world.keyInSecret('noon/sellers/riyadh');

  for (const text of ['al noor', key.channel_identifier, key.key_id])
    expect(await states(text)).toEqual(['riyadh active']);

  mkdirSync(file('leak'));
  writeFileSync(file('leak/config.json'), JSON.stringify(key));
  expect((await command('scan', file('leak'), '--lock', '--yes')).said).toContain('riyadh');
  expect([keysOf('riyadh').length, keysOf('jeddah').length]).toEqual([0, 2]);
});

test.each([['riyadh'], ['--group', 'sellers'], ['--all']])(
  'lock %s works with the ledger down',
  async (...args) => {
    const { command, world, keysOf } = await start({ members: ['riyadh'] });
    world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
    await command('lock', ...args, '--yes');
    expect(keysOf('riyadh')).toEqual([]);
  },
);

test('doctor says whether a seller could join, and finds a secret that has lost its tags', async () => {
  const { json, world } = await start({ members: ['riyadh'] });
  const failing = async () =>
    JSON.stringify((await json('doctor')).findings.filter(({ status }) => status === 'failed'));
  expect((await json('doctor')).findings).toContainEqual(
    expect.objectContaining({ check: 'accounts', status: 'ok' }),
  );

  const Tags = [{ Key: 'noon-lockdown:channel', Value: '' }];
  world.aws.secrets.handle('TagResource', { SecretId: 'noon/sellers/riyadh', Tags });
  expect(await failing()).toContain('lacks its tags');
});

describe('a deploy', () => {
  test('leaves members alone, and gives them the changed settings of their group', async () => {
    const { command, edit, states, world } = await start({
      members: ['riyadh'],
      terms: { rotateAfterDays: 30 },
    });
    edit('rotateAfterDays: 30', 'expiresAfterDays: 45');
    expect((await command('deploy', '--yes')).code).toBe(0);
    expect(await states('--group', 'sellers')).toEqual(['riyadh active']);

    const { results } = await world.invoke('reissue', { action: 'renew', accounts: ['riyadh'] });
    expect(results[0].expiresAt).toBeDefined();
  });

  const listing = (name, identifier) => (desk) =>
    desk.edit(
      /^accounts:\n/gm,
      `accounts:\n  ${name}:\n    channelIdentifier: ${identifier}@p1234.idp.noon.partners\n`,
    );
  const dropGroup = ({ edit }) => (edit(GROUP_TRIGGER, ''), edit(GROUPS, ''));
  test.each([
    ['drops the group', dropGroup, 'has 1 member (riyadh)'],
    ['closes it', ({ edit }) => (edit(GROUP_TRIGGER, ''), edit(/ *secretPrefix.*\n/g, '')), 'has 1 member'],
    ['changes its prefix', ({ edit }) => edit('noon/sellers/', 'noon/customers/'), 'has 1 member'],
    ["lists a member's account under another name", listing('again', 'riyadh'), 'is the member riyadh'],
    ["lists a member's account under its own name", listing('riyadh', 'riyadh'), 'is the member riyadh'],
    ["gives a member's name to another account", listing('riyadh', 'other'), 'would take the name'],
  ])('that %s is refused', async (_what, change, cause) => {
    const desk = await start({ members: ['riyadh'] });
    change(desk);
    expect(await desk.command('deploy', '--yes', '--drop', 'riyadh')).toEqual(saying('bad-policy', cause));
    expect(desk.deploys).not.toHaveBeenCalled();
  });

  test('that drops the group is refused though the table was lost', async () => {
    const desk = await start({ members: ['riyadh'] });
    await restore(desk.world.aws);
    dropGroup(desk);
    expect(await desk.command('deploy', '--yes')).toEqual(saying('bad-policy', 'has 1 member (riyadh)'));
  });

  test('after destroy is refused without the group, and goes ahead with it', async () => {
    const desk = await start({ members: ['riyadh'] });
    const whole = desk.text();
    expect((await desk.command('destroy', '--yes')).code).toBe(0);
    dropGroup(desk);
    expect(await desk.command('deploy', '--yes')).toEqual(
      saying(
        'bad-policy',
        'has 1 member (riyadh), and this policy lacks it or its secretPrefix noon/sellers/',
      ),
    );

    writeFileSync(desk.file('lockdown.yml'), whole);
    expect((await desk.command('deploy', '--yes')).code).toBe(0);
    expect(await desk.states('--group', 'sellers')).toEqual(['riyadh active']);
  });

  test("to a stage that exists is refused if it opens production's prefix", async () => {
    const { command, world } = await start();
    const { invoke } = world.aws;
    world.aws.invoke = async (name, event) => {
      const answer = await invoke(name.replace('staging', 'prod'), event);
      return name.includes('staging')
        ? { ...answer, policy: { ...answer.policy, groups: undefined } }
        : answer;
    };
    expect(await command('deploy', '--stage', 'staging', '--dry-run')).toEqual(
      saying('bad-policy', 'noon/sellers/ too'),
    );
  });

  test('may drop the group once its members have left', async () => {
    const desk = await start({ members: ['riyadh'] });
    await desk.command('remove', 'riyadh', '--keys', 'leave', '--yes');
    dropGroup(desk);
    expect((await desk.command('deploy', '--yes')).code).toBe(0);
  });
});

describe('move', () => {
  const terms = { secretPrefix: 'noon/shops/', allowedIps: [ADDRESS.shop, ADDRESS.functions] };

  test.each([false, true])(
    "keeps an account's key, lock and history (the deploy fails once: %s)",
    async (fails) => {
      const { command, deploys, text, states, keysOf, json, world } = await start({ terms });
      await command('sweep');
      await command('lock', 'outlet', '--yes');
      const keys = keysOf('shop');
      const move = () => command('move', 'outlet', '--to', 'sellers', '--yes');
      if (fails) {
        deploys.mockResolvedValueOnce(false);
        expect((await move()).code).toBe('deploy-failed');
      }
      expect(await move()).toMatchObject({ code: 0 });

      expect([text().includes('outlet'), world.deployed.policy.accounts.map(({ name }) => name)]).toEqual([
        false,
        ['shop'],
      ]);
      await command('sweep');
      expect([await states('--group', 'sellers'), keysOf('shop')]).toEqual([['outlet locked'], keys]);
      const outcomes = (await json('history', 'outlet')).entries.map(({ result }) => result.outcome);
      expect([outcomes.includes('contained'), outcomes.includes('removed')]).toEqual([true, false]);

      expect((await command('reissue', 'outlet')).code).toBe(0);
      expect((await move()).code).toBe(0);
      await command('lock', '--group', 'sellers', '--yes');
      expect([keysOf('outlet'), keysOf('shop')]).toEqual([[], keys]);
    },
  );

  test('warns of a trigger that will no longer lock the account', async () => {
    const { command } = await start({ terms });
    await command('doctor');
    expect((await command('move', 'shop', '--to', 'sellers', '--yes')).said).toMatch(
      /WARNING.*noon-key-misuse.* will no longer lock shop/,
    );
  });

  test("is refused for the responder's own account, also before the ledger knows it", async () => {
    const { command } = await start({ terms, business: seller });
    const move = () => command('move', 'shop', '--to', 'sellers', '--yes');
    expect(await move()).toEqual(saying('bad-usage', 'noon-lockdown doctor'));
    await command('doctor');
    expect(await move()).toEqual(saying('bad-usage', "a responder's own account"));
  });

  test("is refused where the application's secret would change", async () => {
    const { command, states } = await start();
    await command('doctor');
    expect(await command('move', 'outlet', '--to', 'sellers', '--yes')).toEqual(
      saying('bad-usage', 'a group whose secretPrefix is noon/shops/'),
    );
    expect(await states('--group', 'sellers')).toEqual([]);
  });

  test('is refused for an account whose secret cannot carry the tags', async () => {
    const { command, states, world } = await start({ terms });
    await command('doctor');
    world.aws.secrets.handle('DeleteSecret', { SecretId: 'noon/shops/outlet' });
    expect(await command('move', 'outlet', '--to', 'sellers', '--yes')).toEqual(
      saying('bad-usage', 'is scheduled for deletion'),
    );

    expect(await states('--group', 'sellers')).toEqual([]);
  });

  test('is refused for an account that has no secret yet', async () => {
    const { command, edit } = await start({ terms });
    edit(
      /^accounts:\n/gm,
      'accounts:\n  bare:\n    channelIdentifier: bare@p1234.idp.noon.partners\n    secret: noon/shops/bare\n',
    );
    await command('deploy', '--yes');
    await command('doctor');
    expect(await command('move', 'bare', '--to', 'sellers', '--yes')).toEqual(
      saying('bad-usage', 'does not exist'),
    );
  });

  test('confirms the members of a lost table, which then get keys again', async () => {
    const { command, world } = await start({ members: ['riyadh'] });
    await restore(world.aws);
    await command('sweep');
    expect((await command('renew', 'riyadh')).code).toBe(1);

    expect(await command('move', '--group', 'sellers', '--to', 'sellers', '--yes')).toEqual(
      saying(0, 'riyadh@'),
    );
    expect((await command('renew', 'riyadh')).code).toBe(0);
  });
});

test('for listed accounts, add makes 12 AWS calls a key at most and one login, and a rerun is batched', async () => {
  const desk = await start();
  const { world, directory, command } = desk;
  const names = Array.from({ length: 40 }, (_, index) => `s${index}`);
  const keys = desk.keyFolder(names, (name) => directory.addKey(directory.addAccount(name)));
  async function add() {
    world.aws.calls.length = world.noon.calls.length = 0;
    expect((await command('add', keys, '--allowed-ip', ADDRESS.shop, '--yes')).code).toBe(0);
    return {
      aws: world.aws.calls.length,
      logins: world.noon.calls.filter(({ name }) => name === 'login').length,
    };
  }

  const [first, rerun] = [await add(), await add()];
  expect(first.aws).toBeLessThanOrEqual(12 * 40);
  expect([first.logins, rerun.logins]).toEqual([40, 0]);
  expect(rerun.aws).toBeLessThan(20);
});
