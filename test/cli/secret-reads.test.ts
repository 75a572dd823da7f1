import { expect, test } from 'vitest';
import { secretReadEvent } from '../../drill/trail-events.ts';
import { MINUTE } from '../../lib/core/time.ts';
import { startDesk } from '../support/command-line.ts';
import { SHOP_SECRET } from '../support/scene.ts';
import { THIEF, watch } from '../support/secret-reads.ts';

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
