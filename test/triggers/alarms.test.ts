import { expect, test } from 'vitest';
import { ALARM_ROUTES, alarmEvent, snsEvent } from '../../drill/alarm-events.ts';
import { ALARM } from '../../drill/businesses.ts';
import { sampleEvent, startScene } from '../support/scene.ts';

const SAMPLES = [
  'alarm-sns-metric',
  'alarm-sns-composite',
  'alarm-direct-metric-math',
  'alarm-eventbridge-anomaly',
  'alarm-eventbridge-contributor',
];
const changed = (name, from, to) => JSON.parse(JSON.stringify(sampleEvent(name)).replaceAll(from, to));
const fromDimension = {
  policy: { triggers: [{ alarm: 'noon-*', accounts: ['shop'], accountFrom: 'Account', mode: 'enforce' }] },
};

test.each([...SAMPLES, 'request'])(
  "%s revokes every key of the shop, and no other account's",
  async (name) => {
    const scene = await startScene();
    await scene.sweep();
    scene.noon.directory.addKey(scene.shop.account);
    expect(await scene.lock(sampleEvent(name))).toMatchObject({
      account: 'shop',
      outcome: 'contained',
      keysRemoved: 2,
      keysKnown: 1,
    });
    expect([scene.shop, scene.outlet].map(({ account }) => account.keys.size)).toEqual([0, 1]);
  },
);

test('one transition has one incident id on every route', async () => {
  const scene = await startScene();
  const at = scene.clock.now();
  const reports = [];
  for (const route of ALARM_ROUTES)
    reports.push(await scene.world.invoke('lockdown', scene.alarm(route, at)));
  expect(new Set(reports.map(({ id }) => id)).size).toBe(1);
  expect(reports.map(({ results }) => results[0].outcome)).toEqual([
    'contained',
    'duplicate',
    'duplicate',
    'duplicate',
  ]);
  expect(scene.world.notifications).toHaveLength(1);
});

test.each([
  ...ALARM_ROUTES.map((route) => [`OK by ${route}`, alarmEvent(route, ALARM, 0, 'OK')]),
  ['INSUFFICIENT_DATA', alarmEvent('sns', ALARM, 0, 'INSUFFICIENT_DATA')],
  ['an unknown alarm going to OK', alarmEvent('sns', 'other', 0, 'OK')],
  ['a configuration change', changed('alarm-eventbridge-anomaly', 'State Change', 'Configuration Change')],
  [
    'a suppressed alarm',
    changed('alarm-eventbridge-anomaly', '"value":"ALARM"', '"value":"ALARM","actionsSuppressedBy":"Alarm"'),
  ],
  [
    'a muted alarm',
    changed('alarm-eventbridge-anomaly', '"alarmName"', '"muteDetail":{"mutedByArn":"x"},"alarmName"'),
  ],
])('%s does nothing at all', async (_name, event) => {
  const scene = await startScene();
  expect(await scene.world.invoke('lockdown', event)).toMatchObject({
    results: [],
    ignored: [expect.any(String)],
  });
  expect(scene.calls).toEqual([]);
});

test.each([
  ['an alarm that the policy does not know', alarmEvent('sns', `${ALARM}-2`, 0), 'unknown-trigger'],
  [
    'an alarm with no readable time',
    changed('alarm-direct-metric-math', '2027-01-01T00:00:00.500+0000', 'soon'),
    'unreadable-event',
  ],
  ['plain text that names the alarm', snsEvent(`ALARM: "${ALARM}" shop`), 'unreadable-event'],
  [
    'deep envelopes',
    [1, 2, 3, 4].reduce((inner) => snsEvent(inner), alarmEvent('direct', ALARM, 0)),
    'unreadable-event',
  ],
  ['a damaged follow-up', { followUp: 'AAAA' }, 'unreadable-event'],
  ...[null, 'lockdown', [], {}, { Records: [] }, { Records: [null] }].map((event) => [
    JSON.stringify(event),
    event,
    'unreadable-event',
  ]),
  ...[
    {},
    { accounts: [] },
    { accounts: 'shop' },
    { accounts: [''] },
    { all: false },
    { all: 'true' },
    { all: true, accounts: ['shop'] },
    { accounts: ['shop'], dryrun: true },
    { accounts: ['shop'], dryRun: 'true' },
    { accounts: ['shop'], action: 'lock' },
  ].map((fields) => [
    `the request ${JSON.stringify(fields)}`,
    { action: 'lockdown', ...fields },
    'bad-request',
  ]),
  ['an unknown account', { action: 'lockdown', accounts: ['shpo'] }, 'unknown-account'],
  ['an unknown group', { action: 'lockdown', groups: ['all'] }, 'unknown-group'],
])('%s revokes nothing and is reported', async (_name, event, code) => {
  const scene = await startScene();
  expect(await scene.result('lockdown', event)).toMatchObject({ outcome: 'failed', code, retryable: false });
  expect(scene.noon.calls).toEqual([]);
  expect(scene.world.notifications.map(({ subject }) => subject)).toEqual([
    expect.stringContaining('NOTHING'),
  ]);
});

test('one bad record, or one bad name, does not stop the others', async () => {
  const scene = await startScene();
  const Records = [
    snsEvent('{'),
    scene.alarm(),
    snsEvent({ action: 'lockdown', accounts: ['nobody', 'outlet'] }),
  ].flatMap((event) => event.Records);
  const { results } = await scene.world.invoke('lockdown', { Records });
  expect(results.map(({ account, outcome }) => `${account} ${outcome}`)).toEqual([
    'shop contained',
    'outlet contained',
    'nobody failed',
    '(none) failed',
  ]);
  expect(scene.world.notifications).toHaveLength(1);
});

test.each(SAMPLES.filter((name) => !name.includes('composite')))(
  '%s can name its account in a dimension, but only one that its trigger lists',
  async (name) => {
    const scene = await startScene(fromDimension);
    const stray = await scene.lock(
      JSON.parse(JSON.stringify(sampleEvent(name)).replace(/"shop(\\?)"/g, '"outlet$1"')),
    );
    expect([stray.code, scene.noon.calls]).toEqual(['account-not-listed', []]);
    expect(await scene.lock(sampleEvent(name))).toMatchObject({ account: 'shop', outcome: 'contained' });
  },
);

test('a missing dimension never means all of the accounts', async () => {
  const scene = await startScene(fromDimension);
  expect(await scene.lock(sampleEvent('alarm-sns-composite'))).toMatchObject({ code: 'account-not-listed' });
  expect(scene.noon.calls).toEqual([]);
});

test("an alarm from another AWS account does not fire the trigger of a local alarm's name", async () => {
  const foreign = `arn:aws:cloudwatch:eu-west-1:999999999999:alarm:${ALARM}`;
  const scene = await startScene({
    arrange: ({ policy }) => policy.triggers.push({ alarm: foreign, accounts: ['outlet'], mode: 'enforce' }),
  });
  const { results } = await scene.world.invoke(
    'lockdown',
    changed('alarm-sns-metric', '123456789012', '999999999999'),
  );
  expect(results.map(({ account }) => account)).toEqual(['outlet']);
});
