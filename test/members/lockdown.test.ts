import { describe, expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../drill/trail-events.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { inBrief, secretOf, startSellers } from '../support/members.ts';
import { HEARTBEAT } from '../support/scene.ts';
import { THIEF, watch } from '../support/secret-reads.ts';
import { backUp, restore } from '../support/table.ts';

const members = ['riyadh', 'jeddah'];
const lock = (selection) => ({ action: 'lockdown', ...selection });
const NO_LEDGER = { before: ({ port }) => (port === 'ledger' ? 'fail' : undefined) };
const locked = (scene) => ['shop', ...members].filter((name) => scene.keysOf(name).length === 0);

test("a warm function's very next alarm covers a seller, though the last found the group empty", async () => {
  const scene = await startSellers();
  await scene.call('lockdown', HEARTBEAT);
  expect(JSON.stringify(await scene.world.invoke('lockdown', scene.groupAlarm()))).toContain(
    'found no member',
  );

  await scene.join('riyadh');
  scene.clock.skip(1);
  expect(inBrief(await scene.call('lockdown', scene.groupAlarm()))).toEqual(['riyadh contained']);
  expect([scene.keysOf('riyadh').length, scene.keyIds().length]).toEqual([0, 1]);
});

describe.each([
  ['works', {}],
  ['is down', NO_LEDGER],
  ['hangs', { before: ({ port }) => (port === 'ledger' ? 'hang' : undefined) }],
  ['was lost', {}],
])('where the ledger %s, a cold function', (state, hooks) => {
  test.each([
    ['by name', () => lock({ accounts: ['riyadh'] }), ['riyadh']],
    ['by group', () => lock({ groups: ['sellers'] }), members],
    ['by its alarm', (scene) => scene.groupAlarm(), members],
    ['by all', () => lock({ all: true }), ['shop', ...members]],
  ])('locks a member %s', async (_how, event, expected) => {
    const scene = await startSellers({ members });
    scene.clock.skip(HOUR);
    if (state === 'was lost') await restore(scene.aws);
    await scene.cold('lockdown', event(scene), hooks);
    expect(locked(scene)).toEqual(expected);
  });
});

describe('with the ledger down', () => {
  test('a seller that AWS does not list yet is locked at once by name, and by a second look for its group', async () => {
    const scene = await startSellers({ members });
    scene.stopLedger();
    await scene.call('lockdown', lock({ accounts: ['riyadh'] }));
    await scene.call('lockdown', scene.groupAlarm());
    expect([locked(scene), scene.lastMessage()]).toEqual([
      ['riyadh'],
      expect.stringContaining('may have been missed'),
    ]);

    scene.stopLedger(false);
    scene.clock.skip(1000);
    await scene.join('later');
    scene.stopLedger();
    await scene.world.deliver();
    expect([locked(scene), await scene.works('later')]).toEqual([members, true]);
  });

  test('and the secrets too, the listed accounts are locked, and the report says that members were missed', async () => {
    const scene = await startSellers({ members });
    scene.fault = ({ port, name }) => (port === 'ledger' || name === 'secrets.list' ? 'fail' : undefined);
    const { results } = await scene.thrown('lockdown', snsEvent(lock({ all: true })));

    expect(locked(scene)).toEqual(['shop']);
    expect(results).toContainEqual(
      expect.objectContaining({ error: expect.stringContaining('been missed') }),
    );
  });

  test("another stage's member under the same prefix is not locked", async () => {
    const scene = await startSellers({ members });
    const Tags = [{ Key: 'noon-lockdown:stage', Value: 'staging' }];
    scene.aws.secrets.handle('TagResource', { SecretId: secretOf('jeddah'), Tags });
    scene.clock.skip(HOUR);
    await scene.cold('lockdown', scene.groupAlarm(), NO_LEDGER);
    expect(locked(scene)).toEqual(['riyadh']);
  });

  test('a member whose secret had lost its tags is locked, since the sweep has put them back', async () => {
    const scene = await startSellers({ members });
    const Tags = [{ Key: 'noon-lockdown:channel', Value: '' }];
    scene.aws.secrets.handle('TagResource', { SecretId: secretOf('jeddah'), Tags });
    await scene.after(HOUR);
    scene.clock.skip(HOUR);
    await scene.cold('lockdown', scene.groupAlarm(), NO_LEDGER);
    expect(locked(scene)).toEqual(members);
  });

  test('the sweep records the lockdown afterwards, and a person can re-issue', async () => {
    const scene = await startSellers({ members });
    await scene.cold('lockdown', lock({ accounts: ['riyadh'] }), NO_LEDGER);
    await scene.after(HOUR);
    expect((await scene.reissue({ action: 'reissue', accounts: ['riyadh'] })).outcome).toBe('reissued');
    expect(await scene.works('riyadh')).toBe(true);
  });
});

test("a replay of the group's alarm spares the replacement keys, and a seller that has joined since", async () => {
  const scene = await startSellers({ members, terms: { reissue: 'auto' } });
  const alarm = scene.groupAlarm();
  await scene.call('lockdown', alarm);
  expect(locked(scene)).toEqual(members);
  await scene.world.deliver();
  scene.clock.skip(MINUTE);
  await scene.join('later');

  await scene.call('lockdown', alarm);
  for (const name of [...members, 'later']) expect(await scene.works(name), name).toBe(true);
  expect(scene.secretKey('riyadh').project_code).toBe('PRJ7001');
});

test('a seller that has joined since an incident can be locked by name under its id', async () => {
  const scene = await startSellers({ members });
  await scene.call('lockdown', lock({ groups: ['sellers'], id: 'INC-42' }));
  scene.clock.skip(MINUTE);
  await scene.join('later');

  await scene.call('lockdown', lock({ all: true, id: 'INC-42' }));
  expect(await scene.works('later')).toBe(true);
  await scene.call('lockdown', lock({ accounts: ['later'], id: 'INC-42' }));
  expect(scene.keysOf('later')).toEqual([]);
});

test("a group's lockdown finds a member that a restored table lacks", async () => {
  const scene = await startSellers({ members: ['riyadh'] });
  const backup = await backUp(scene.aws);
  await scene.join('jeddah');
  await restore(scene.aws, backup);
  scene.clock.skip(HOUR);

  expect(inBrief(await scene.call('lockdown', scene.groupAlarm()))).toEqual([
    'riyadh contained',
    'jeddah contained',
  ]);
  expect(locked(scene)).toEqual(members);
});

test('an alarm fails, and is tried again, where the table was lost and the secrets cannot be listed', async () => {
  const scene = await startSellers({ members });
  await restore(scene.aws);
  scene.fault = ({ name }) => (name === 'secrets.list' ? 'fail' : undefined);
  await scene.thrown('lockdown', scene.groupAlarm());
  expect(scene.lastSeverity()).toBe('critical');
});

test("the owner role in a group's own project is tried in a member's account, and not while there is none", async () => {
  const responder = { secret: 'noon/responder', projectCode: 'PRJ9' };
  const scene = await startSellers({ members: ['riyadh'] });
  const tried = async (group) => {
    scene.policy.groups = {
      ...scene.policy.groups,
      [group]: { ...scene.policy.groups.sellers, secretPrefix: `noon/${group}/`, responder },
    };
    await scene.redeploy();
    const bodies = [];
    scene.fault = ({ name, args }) =>
      void (name === 'noon.remove' && bodies.push(args[0].body.channel_identifier ?? 'owner'));
    scene.clock.skip(2 * DAY);
    await scene.beat();
    return bodies.map((identifier) => identifier.split('@')[0]).sort();
  };

  expect(await tried('empty')).toEqual(['owner']);
  expect(await tried('sellers')).toEqual(['owner', 'riyadh']);
});

test('the heartbeat finishes the lockdown of a member that Noon refused', async () => {
  const scene = await startSellers({ members });
  scene.failNoon('remove', { status: 503, body: '' }, Infinity);
  await scene.thrown('lockdown', lock({ accounts: ['riyadh'] }));
  scene.noon.fault = () => undefined;
  scene.clock.skip(20 * MINUTE);

  await scene.beat();
  await scene.world.deliver();
  expect(locked(scene)).toEqual(['riyadh']);
});

test("an alert that names an account locks that member alone, and none outside the trigger's group", async () => {
  const trigger = { alert: 'Misuse', groups: ['sellers'], accountFrom: 'account', mode: 'enforce' };
  const scene = await startSellers({ members, arrange: ({ policy }) => policy.triggers.push(trigger) });
  const alert = (account) =>
    snsEvent({
      status: 'firing',
      alerts: [
        {
          status: 'firing',
          labels: { alertname: 'Misuse', account },
          startsAt: new Date(scene.clock.now()).toISOString(),
          fingerprint: account,
        },
      ],
    });

  for (const name of ['shop', 'nobody'])
    expect(await scene.call('lockdown', alert(name))).toMatchObject([{ outcome: 'failed' }]);
  await scene.call('lockdown', alert('jeddah'));
  expect(locked(scene)).toEqual(['jeddah']);
});

test("a stranger's read of a member's secret locks that member, and the backend's does not", async () => {
  const trigger = watch('enforce', { accounts: undefined, groups: ['sellers'] });
  const scene = await startSellers({ members, arrange: ({ policy }) => policy.triggers.push(trigger) });
  const read = (name, reader) =>
    scene.call('lockdown', secretReadEvent(secretOf(name), reader, scene.clock.now()));

  await read('jeddah', sessionOf(roleArn('shop-web')));
  await read('riyadh', THIEF);
  expect(locked(scene)).toEqual(['riyadh']);
});

test("the group's revokeAfter ends its members' access, and nobody joins after it", async () => {
  const scene = await startSellers({ members });
  scene.policy.groups.sellers.revokeAfter = new Date(scene.clock.now() + 3 * DAY).toISOString();
  await scene.redeploy();
  await scene.after(HOUR);
  await scene.after(3 * DAY);

  expect(locked(scene)).toEqual(members);
  expect(await scene.join('later')).toMatchObject([{ code: 'access-ended' }]);
});

test("a new key restarts the group's service", async () => {
  const scene = await startSellers({ members, terms: { restart: [{ ecsService: 'prod/web' }] } });
  const web = scene.aws.ecs.add('prod/web', () => scene.secretKey('riyadh').key_id);
  await scene.world.deliver();
  const before = web.deployments.length;

  scene.clock.skip(HOUR);
  await scene.call('restart', HEARTBEAT);
  await scene.call('reissue', { action: 'renew', accounts: ['riyadh'] });
  await scene.world.deliver();
  expect(web.deployments.length).toBe(before + 1);
});

describe('a template that was deployed without our checks', () => {
  test('and has lost the group leaves its members lockable, and pages', async () => {
    const scene = await startSellers({ members });
    await scene.after(HOUR);
    scene.policy.groups = undefined;
    scene.policy.triggers.pop();
    await scene.redeploy();

    expect(await scene.after(HOUR)).not.toContainEqual(expect.stringContaining('removed'));
    expect(scene.lastSeverity()).toBe('critical');
    expect(await scene.failures()).toContain('member-outside-group');
    await scene.call('lockdown', lock({ accounts: ['riyadh'] }));
    expect(locked(scene)).toEqual(['riyadh']);
    await scene.call('lockdown', lock({ all: true }));
    expect(locked(scene)).toEqual(['shop', ...members]);
  });

  test("and gives a member's name to a listed account leaves the member in its group", async () => {
    const scene = await startSellers({ members });
    const { outlet, ...others } = scene.policy.accounts;
    scene.policy.accounts = { ...others, riyadh: outlet };
    await scene.redeploy();

    await scene.call('lockdown', scene.groupAlarm());
    expect([locked(scene), scene.keysOf('outlet').length]).toEqual([members, 1]);
  });
});

describe('a member that only tags know', () => {
  test('is found by the sweep after the table was lost, and gets no key unasked', async () => {
    const scene = await startSellers({ members, terms: { reissue: 'auto', rotateAfterDays: 30 } });
    await restore(scene.aws);
    await scene.after(31 * DAY);
    expect(await scene.failures()).toEqual(['unconfirmed-member', 'unconfirmed-member']);

    await scene.call('lockdown', scene.groupAlarm());
    await scene.world.deliver();
    await scene.after(HOUR);
    await scene.world.deliver();
    expect([locked(scene), scene.noonCalls('create').length]).toEqual([members, 2]);
  });

  test("cannot be the responder's account, or a listed one", async () => {
    const scene = await startSellers({ members });
    for (const [name, { channelIdentifier: Value }] of [
      ['riyadh', scene.owner],
      ['jeddah', scene.shop.account],
    ])
      scene.aws.secrets.handle('TagResource', {
        SecretId: secretOf(name),
        Tags: [{ Key: 'noon-lockdown:channel', Value }],
      });
    await restore(scene.aws);
    await scene.after(HOUR);
    await scene.call('reissue', { action: 'renew', groups: ['sellers'] });

    for (const name of members) expect(scene.keysOf(name)).toContain(scene.secretKey(name).key_id);
  });

  test('and one that an older table remembers after it has left, gets no new key either', async () => {
    const scene = await startSellers({ members, terms: { rotateAfterDays: 30 } });
    await scene.after(2 * DAY);
    const backup = await backUp(scene.aws);
    await scene.remove('leave', 'riyadh');
    const keys = scene.keysOf('riyadh');
    await restore(scene.aws, backup);

    expect(await scene.after(31 * DAY)).toContain('jeddah renewed');
    expect([scene.keysOf('riyadh'), await scene.failures()]).toEqual([keys, ['unconfirmed-member']]);
  });
});
