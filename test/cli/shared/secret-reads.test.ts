import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { secretReadEvent, sessionOf } from '../../../drill/trail-events.ts';
import { MINUTE } from '../../../lib/util/time.ts';
import { startDesk } from '../../support/command-line.ts';
import { startDeployer } from '../../support/in-process.ts';
import { SHOP_SECRET } from '../../support/scene.ts';
import { THIEF, watch } from '../../support/secret-reads.ts';

test("enroll's own read trips nothing, and a copy of its user agent is no use to another caller, or later", async () => {
  const { run, world, shop, saveKey } = await startDesk({
    arrange: ({ policy }) => policy.triggers.push(watch('enforce')),
  });
  await run('enroll', 'shop', '--key-file', saveKey(shop.key));
  const agents = world.aws.calls.flatMap(({ operation, userAgent }) =>
    operation === 'GetSecretValue' ? userAgent : [],
  );
  const person = { type: 'IAMUser', arn: 'arn:aws:iam::123456789012:user/drill' };
  const outcomeOf = async (who, at, userAgent) =>
    (await world.invoke('lockdown', secretReadEvent(SHOP_SECRET, who, at, { userAgent }))).results[0]
      ?.outcome;
  expect(await Promise.all(agents.map((agent) => outcomeOf(person, Date.now(), agent)))).toEqual(
    Array(3).fill(undefined),
  );
  for (const [who, ahead, agent] of [
    [THIEF, 1, agents[0]],
    [person, 1, 'aws-cli'],
    [person, 11, agents[0]],
  ])
    expect(await outcomeOf(who, Date.now() + ahead * MINUTE, agent)).toBe('contained');
});

test.each([
  [[], 'No CloudTrail trail'],
  [[{ Name: 'a', IsLogging: false, EventSelectors: [{}] }], 'is not logging'],
  [
    [{ Name: 'a', IsLogging: true, EventSelectors: [{ ReadWriteType: 'WriteOnly' }] }],
    'leaves out read events',
  ],
  [
    [
      {
        Name: 'a',
        IsLogging: true,
        AdvancedEventSelectors: [{ FieldSelectors: [{ Field: 'eventCategory', Equals: ['Data'] }] }],
      },
    ],
    'leaves out',
  ],
  [
    [
      {
        Name: 'a',
        IsLogging: true,
        AdvancedEventSelectors: [{ FieldSelectors: [{ Field: 'eventCategory', Equals: ['Management'] }] }],
      },
    ],
    'is logging reads',
  ],
])('doctor judges the trails %j', async (trails, words) => {
  const { run, world } = await startDesk({ arrange: ({ policy }) => policy.triggers.push(watch('observe')) });
  world.aws.trails.splice(0, 1, ...trails);
  const { ready, findings } = (await run('doctor', '--json')).json();
  expect([ready, findings.find(({ check }) => check === 'trail').detail]).toEqual([
    words === 'is logging reads',
    expect.stringContaining(words),
  ]);
});

const WORKING = { Name: 'own', IsLogging: true, EventSelectors: [{ ReadWriteType: 'All' }] };

test.each([
  [[{ Name: 'closed' }, WORKING], 'ok', 'own is logging reads'],
  [[{ Name: 'closed' }], 'warning', 'not known whether'],
  [
    [{ ...WORKING, EventSelectors: [{ ReadWriteType: 'ReadOnly' }] }],
    'warning',
    'another region goes unseen',
  ],
])('doctor does not fail for the trails %j', async (trails, status, words) => {
  const { run, world } = await startDesk({ arrange: ({ policy }) => policy.triggers.push(watch('observe')) });
  world.aws.trails.splice(0, 1, ...trails);
  const { ready, findings } = (await run('doctor', '--json')).json();
  const trail = findings.find(({ check }) => check === 'trail');
  expect([ready, trail.status, `${trail.detail} ${trail.cure}`]).toEqual([
    true,
    status,
    expect.stringContaining(words),
  ]);
});

test.each([
  ['eu-west-1:210987654321', [1, 1, 1]],
  ['us-east-1:123456789012', [2, 1, 1]],
  // Offline, it cannot know the stack's own account.
  ['eu-west-1:123456789012', [1, 0, 0]],
])('check, deploy and doctor warn of a watched secret in %s so often: %j', async (place, expected) => {
  const { command } = await startDeployer({
    shop: { secret: `arn:aws:secretsmanager:${place}:secret:${SHOP_SECRET}` },
    arrange: ({ policy }) => policy.triggers.push(watch('observe')),
  });
  const warnings = [];
  for (const args of [['check'], ['deploy', '--dry-run'], ['doctor']])
    warnings.push((await command(...args)).said.split('cannot see reads of arn:').length - 1);
  expect(warnings).toEqual(expected);
});

test.each(['Admin_*', 'Admin*', 'Admin_0123*'])(
  'a reader AWSReservedSSO_%s is refused, since it admits other permission sets too',
  async (ending) => {
    const role = 'arn:aws:iam::123456789012:role/aws-reserved/sso.amazonaws.com/AWSReservedSSO_';
    const whole = `${role}Admin_${'?'.repeat(16)}`;
    const { command, world, text, file, deploys } = await startDeployer({
      arrange: ({ policy }) => policy.triggers.push(watch('enforce', { secretRead: { allow: [whole] } })),
    });
    const outcomesOf = async (name) => {
      const read = secretReadEvent(SHOP_SECRET, sessionOf(`${role}${name}_0123456789abcdef`), Date.now());
      return (await world.invoke('lockdown', read)).results.map(({ outcome }) => outcome);
    };
    expect([await outcomesOf('Admin'), await outcomesOf('Admin_ReadOnly')]).toEqual([[], ['contained']]);

    writeFileSync(file('lockdown.yml'), text().replace(whole, role + ending));
    expect([await command('deploy', '--yes'), deploys.mock.calls]).toEqual([
      { code: 'bad-policy', said: expect.stringContaining(`_${'?'.repeat(16)} after it`) },
      [],
    ]);
  },
);
