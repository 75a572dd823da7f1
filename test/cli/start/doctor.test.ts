import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { ALARM, RESPONDER_SECRET } from '../../../drill/businesses.ts';
import { startChannels } from '../../support/channels.ts';
import { startDesk } from '../../support/command-line.ts';
import { SHOP_SECRET } from '../../support/scene.ts';

const FAR = 'arn:aws:cloudwatch:us-east-1:123456789012:alarm:far';
const BUS = 'arn:aws:events:eu-west-1:123456789012:event-bus/default';

/** Each finding that is not ok, but for the keys from the portal that every test's desk has. */
async function troubles(arrange, ...flags) {
  const { run } = await startDesk({ switches: { sessionOutlivesKey: false }, arrange });
  const { findings } = (await run('doctor', '--json', ...flags)).json();
  return findings
    .filter(({ status, code }) => status !== 'ok' && code !== 'unrestricted-key')
    .map(({ status, check, detail }) => `${status} ${check}: ${detail}`);
}

const withAlarm =
  (fields) =>
  ({ world }) =>
    Object.assign(world.aws.alarms[0], fields);
const byDimension = (Value) => (desk) => {
  desk.policy.triggers[0].accountFrom = 'Account';
  withAlarm({ Dimensions: [{ Name: 'Account', Value }] })(desk);
};
const ownRule =
  (RoleArn) =>
  ({ world: { aws } }) =>
    aws.rules.push({
      region: 'eu-west-1',
      Name: 'mine',
      State: 'ENABLED',
      EventPattern: {},
      Targets: [{ Arn: aws.stack.triggerTopicArn, RoleArn }],
    });

/** The recipe's own rule, deployed beside an alarm in another region. */
function farAlarm(change = () => {}) {
  const { Properties } = parse(readFileSync('recipes/forward-events.yml', 'utf8')).Resources.Rule;
  const values = { Sources: [FAR], StackBusArn: BUS };
  const rule = JSON.parse(JSON.stringify(Properties), (_key, value) => values[value?.Ref] ?? value);
  return ({ world: { aws }, policy }) => {
    policy.triggers = [{ alarm: FAR, accounts: ['shop'], mode: 'enforce' }];
    aws.alarms.push({
      AlarmName: 'far',
      region: 'us-east-1',
      StateValue: 'OK',
      ActionsEnabled: true,
      AlarmActions: [],
    });
    aws.rules.push({ ...rule, Name: 'forward', region: 'us-east-1' });
    change(aws.rules[0], policy.triggers[0]);
  };
}

test.each([
  ['a log alarm', withAlarm({ type: 'LogAlarm' }), undefined],
  [
    'missing data as breaching',
    withAlarm({ TreatMissingData: 'breaching' }),
    `failed alarm ${ALARM}: .*missing data`,
  ],
  [
    'a log alarm with missing data as breaching',
    withAlarm({ type: 'LogAlarm', TreatMissingData: 'breaching' }),
    'failed .*missing data',
  ],
  [
    'a composite alarm with such a part',
    (desk) => {
      withAlarm({ type: 'CompositeAlarm', AlarmRule: 'ALARM("a part") OR ALARM(other)' })(desk);
      desk.world.aws.alarms.push({ AlarmName: 'a part', TreatMissingData: 'breaching' });
    },
    'warning .*Its part a part',
  ],
  ["a dimension that names the trigger's account", byDimension('shop'), undefined],
  ['a dimension that names another', byDimension('outlet'), 'failed .*would lock none'],
  [
    'a replica',
    ({ world }) => world.aws.secrets.readOnly.set(SHOP_SECRET, 'us-east-1'),
    'failed secrets shop: .*replica',
  ],
  [
    'a replica for the responder',
    ({ world }) => world.aws.secrets.readOnly.set(RESPONDER_SECRET, 'us-east-1'),
    'failed secrets responder.*replica',
  ],

  ['a rule into the topic with no role', ownRule(), 'failed rule mine: .*without a role'],
  ['a rule into the topic with one', ownRule('arn:role'), undefined],
  [
    'a finding that no rule brings',
    ({ policy }) =>
      policy.triggers.push({
        guardDuty: { types: ['a'] },
        eventBridge: false,
        accounts: ['shop'],
        mode: 'enforce',
      }),
    'warning trigger 2: .*rule of your own',
  ],
  ['an alarm that the recipe forwards', farAlarm(), undefined],
  [
    "a rule that forwards only one of a trigger's alarms",
    (desk) => {
      farAlarm((_rule, trigger) => Object.assign(trigger, { alarm: `${FAR}*`, accountFrom: 'Account' }))(
        desk,
      );
      const { alarms } = desk.world.aws;
      alarms.push({ ...Object.assign(alarms.at(-1), { type: 'LogAlarm' }), AlarmName: 'far2' });
    },
    'failed route far2',
  ],
  [
    'a forwarding rule that is disabled',
    farAlarm((rule) => (rule.State = 'DISABLED')),
    'failed route far: No enabled rule',
  ],
  [
    'a forwarding rule for other alarms',
    farAlarm((rule) => (rule.EventPattern.resources = [`${FAR}2`])),
    'failed route far',
  ],
  [
    'a forwarded alarm that no rule takes',
    farAlarm((_rule, trigger) => (trigger.eventBridge = false)),
    'failed route far: .*eventBridge: false',
  ],
  [
    'no right to list rules',
    ({ world }) => (world.aws.fault = ({ service }) => (service === 'events' ? 'denied' : undefined)),
    'warning routes',
  ],
])('doctor judges %s', async (_name, arrange, expected) => {
  expect(await troubles(arrange)).toEqual(
    expected ? [expect.stringMatching(new RegExp(`^${expected}`))] : [],
  );
});

describe('--probe', () => {
  test('finds a secret that refuses writes', async () => {
    const deny = ({ world }) => world.aws.secrets.readOnly.set(SHOP_SECRET, 'denied');
    expect(await troubles(deny, '--probe')).toEqual([
      expect.stringMatching(/^failed secrets shop: Could not write/),
    ]);
  });

  test('changes no secret, and warns that a session survives its key', async () => {
    const { run, world } = await startDesk();
    const describe = () => world.aws.secrets.handle('DescribeSecret', { SecretId: SHOP_SECRET });
    const before = describe();
    const { ready, findings } = (await run('doctor', '--probe', '--json')).json();
    expect([ready, describe()]).toEqual([true, before]);
    expect(findings.find(({ detail }) => detail.includes('outlived'))).toMatchObject({ status: 'warning' });
  });
});

test.each([
  ['eu-west-1', 'is in us-east-1, and the stack in eu-west-1'],
  ['', 'is in us-east-1, so unless the stack is too'],
  ['us-east-1', undefined],
])('check, with the region "%s", says what an alarm in us-east-1 lacks', async (region, words) => {
  const { run, cwd, env, policy } = await startDesk();
  env.AWS_REGION = region;
  writeFileSync(
    join(cwd, 'lockdown.yml'),
    stringify({ ...policy, triggers: [{ ...policy.triggers[0], alarm: FAR }] }),
  );
  const about = (await run('check', '--json'))
    .json()
    .warnings.filter((warning) => warning.includes('triggers'));
  expect(about).toEqual(words ? [expect.stringContaining(words)] : []);
});

test.each([1, 2, 9])(
  'the first enroll stores a live key though %d calls do not see the new secret yet',
  async (lag) => {
    const { run, world, shop, saveKey } = await startDesk({
      arrange: ({ policy, shop: { account } }) => (
        (policy.responder = { secret: 'noon/new' }),
        (account.isOwner = true)
      ),
    });
    world.aws.secrets.lagAfterCreate = lag;
    expect((await run('enroll', '--responder', '--key-file', saveKey(shop.key))).code).toBe(0);
    expect([...shop.account.keys].map(({ id }) => id)).toEqual([
      shop.key.key_id,
      world.keyInSecret('noon/new').key_id,
    ]);
  },
);

test('--notify sends a test by e-mail and to each channel, and names the one that refuses', async () => {
  const channels = await startChannels();
  onTestFinished(channels.close);
  const { run, world } = await startDesk({
    arrange: ({ policy, world }) =>
      (policy.notifications = { channels: channels.install(world.aws, 'critical') }),
  });
  channels.fault = (type) => (type === 'teams' ? { status: 401 } : undefined);
  expect([(await run('doctor')).code, channels.counts()]).toEqual([0, [0, 0, 0, 0]]);
  const { code, stdout } = await run('doctor', '--notify');
  expect([code, stdout]).toEqual([1, expect.stringContaining('teams (noon/teams) answered 401')]);
  expect([channels.counts(), channels.open.size, world.notifications.length]).toEqual([[1, 0, 1, 1], 1, 1]);
  await world.invoke('channels', { action: 'heartbeat' });
  expect([channels.open.size, channels.malformed]).toEqual([0, []]);
});

test('enroll restarts the service, once for one key', async () => {
  const { run, world, saveKey, shop } = await startDesk({ shop: { restart: [{ ecsService: 'prod/web' }] } });
  expect((await run('doctor')).stdout).toContain('no active service prod/web');
  const web = world.aws.ecs.add('prod/web', () => world.keyInSecret(SHOP_SECRET).key_id);
  const key = world.noon.directory.addKey(shop.account);
  for (const times of [1, 2]) {
    expect((await run('enroll', 'shop', '--key-file', saveKey(key))).code, `run ${times}`).toBe(0);
    await world.deliver();
  }
  expect(web.deployments.map(({ holds }) => holds)).toEqual([shop.key.key_id, key.key_id]);
});
