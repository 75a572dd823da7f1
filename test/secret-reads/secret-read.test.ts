import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { snsEvent } from '../../drill/alarm-events.ts';
import { matches } from '../../drill/aws/event-bridge.ts';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../drill/trail-events.ts';
import { conditionsOfType } from '../../lib/ledger/transitions/conditions.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { stackResources } from '../../stack/resources.ts';
import { SHOP_SECRET, startSwept } from '../support/scene.ts';
import { THIEF, watch } from '../support/secret-reads.ts';
import { ofType, resolved, standIn } from '../support/template.ts';

const arnOf = (tail, region = 'eu-west-1') => `arn:aws:secretsmanager:${region}:123456789012:secret:${tail}`;
const SSO = roleArn('aws-reserved/sso.amazonaws.com/eu-west-1/AWSReservedSSO_Admin_0123456789abcdef');
const CLOUDFORMATION = 'cloudformation.amazonaws.com';
const DENIED = { errorCode: 'AccessDenied' };

async function start(mode = 'enforce', shop = {}) {
  const scene = await startSwept({
    shop: { reissue: 'auto', ...shop },
    arrange: ({ policy }) => policy.triggers.push(watch(mode)),
  });
  scene.world.aws.sns.published.length = 0;
  const event = (secretId = SHOP_SECRET, who = THIEF, more = {}) =>
    secretReadEvent(secretId, who, scene.clock.now(), more);
  return Object.assign(scene, { event, read: (...args) => scene.lock(event(...args)) });
}

function allow(scene, ...readers) {
  Object.assign(scene.policy.triggers.at(-1), { secretRead: { allow: readers }, mode: 'enforce' });
  return scene.redeploy();
}

test("a stranger's read locks that account alone, says who it was, and brings no new key", async () => {
  const scene = await start();
  expect(await scene.read()).toMatchObject({ account: 'shop', outcome: 'contained', reissue: 'manual' });
  for (const words of [
    '(session "shop-web")',
    'from 192.0.2.66',
    'aws-cli/2.17.0',
    `- '${roleArn('build')}'`,
    "the reader's access",
  ])
    expect(scene.lastMessage()).toContain(words);
  scene.clock.skip(MINUTE);
  expect(await scene.lock(scene.alarm())).toMatchObject({ outcome: 'contained', reissue: 'manual' });
  await scene.after(DAY);
  await scene.world.deliver();
  expect([scene.keyIds(), scene.outlet.account.keys.size]).toEqual([[], 1]);
  await scene.reissue();
  scene.clock.skip(MINUTE);
  expect(await scene.lock(scene.alarm())).toMatchObject({ reissue: 'auto' });
});

test('no key follows either when an alarm finishes what the read began, or comes before its record', async () => {
  const [failed, late] = [await start(), await start()];
  failed.failNoon('remove', BAD_GATEWAY, Infinity);
  await failed.thrown('lockdown', failed.event());
  failed.failNoon();
  const record = late.event();
  for (const scene of [failed, late]) {
    scene.clock.skip(MINUTE);
    await scene.lock(scene.alarm());
  }
  expect([(await late.lock(record)).outcome, (await late.lock(record)).outcome]).toEqual([
    'held',
    'duplicate',
  ]);
  expect(late.lastMessage()).toContain(roleArn('build'));
  for (const scene of [failed, late]) {
    await scene.world.deliver();
    expect([scene.keyIds(), (await scene.reissue()).outcome]).toEqual([[], 'reissued']);
  }
});

test('a read from before the last lockdown leaves the new key alone, and a read of the new key does not', async () => {
  const scene = await start();
  const late = scene.event();
  scene.clock.skip(MINUTE);
  await scene.lock();
  await scene.world.deliver();
  expect([(await scene.lock(late)).outcome, scene.keyIds().length]).toEqual(['held', 1]);
  scene.clock.skip(MINUTE);
  expect(await scene.read()).toMatchObject({ outcome: 'contained' });
});

test.each([
  ['a partial ARN', [arnOf(SHOP_SECRET)]],
  ['a full ARN', [arnOf(`${SHOP_SECRET}-AbCdEf`)]],
  ['the name, where the policy has the ARN', [], { secret: arnOf(`${SHOP_SECRET}-AbCdEf`) }],
  ['a user', [SHOP_SECRET, { type: 'IAMUser', arn: 'arn:aws:iam::123456789012:user/shop-web' }]],
  ['root', [SHOP_SECRET, { type: 'Root', arn: 'arn:aws:iam::123456789012:root' }]],
  ['a service', [SHOP_SECRET, { type: 'AWSService', invokedBy: 'glue.amazonaws.com' }]],
  [
    'a role of the same name in another account',
    [SHOP_SECRET, sessionOf('arn:aws:iam::210987654321:role/shop-web')],
  ],
  [
    'a role that is named after ours',
    [SHOP_SECRET, sessionOf(roleArn('noon-lockdown-prod-sweep-role2'), 'noon-lockdown-prod-sweep')],
  ],
  ['a replica', [SHOP_SECRET, THIEF, { eventName: 'ReplicateSecretToRegions' }]],
  ['a made-up pass', [SHOP_SECRET, THIEF, { userAgent: `noon-lockdown-pass/${'0'.repeat(32)}` }]],
  ['a time with a space and no zone', [SHOP_SECRET, THIEF, { eventTime: '2027-01-01 00:00:00.000000000' }]],
])('a read by or with %s locks the shop', async (_name, args, shop) => {
  const scene = await start('enforce', shop);
  expect(await scene.read(...args)).toMatchObject({ account: 'shop', outcome: 'contained' });
});

test('a bare record is read too, also inside SNS', async () => {
  const scene = await start();
  expect(await scene.lock(snsEvent(scene.event().detail))).toMatchObject({ outcome: 'contained' });
});

test.each([
  ['an allowed role', () => [SHOP_SECRET, sessionOf(roleArn('shop-web'))]],
  ['an allowed role that is denied', () => [SHOP_SECRET, sessionOf(roleArn('shop-web')), DENIED]],
  ['one of our functions', ({ aws }) => [SHOP_SECRET, sessionOf(aws.stack.roleArns[2])]],
  ['a secret that the policy lacks', () => ['database']],
  ["a secret whose name only begins like the shop's", () => [`${SHOP_SECRET}-AbCdEf`]],
  ['the partial ARN of a secret that ends in a word of six letters', () => [arnOf(`${SHOP_SECRET}-backup`)]],
  ...['BACKUP', 'oldKey'].map((word) => [
    `the partial ARN of a secret that ends in ${word}`,
    () => [arnOf(`${SHOP_SECRET}-${word}`)],
  ]),
  [
    'such a partial ARN that the record repeats as its resource',
    () => [arnOf(`${SHOP_SECRET}-backup`), THIEF, { resources: [{ ARN: arnOf(`${SHOP_SECRET}-backup`) }] }],
  ],
  ["the shop's name in another region", () => [SHOP_SECRET, THIEF, { awsRegion: 'us-east-1' }]],
  ['a call that found nothing', () => [SHOP_SECRET, THIEF, { errorCode: 'ResourceNotFoundException' }]],
  [
    'a batch, whose secrets have records of their own',
    () => [SHOP_SECRET, THIEF, { eventName: 'BatchGetSecretValue', requestParameters: { filters: [] } }],
  ],
])('%s is ignored', async (_name, argumentsOf) => {
  const scene = await start();
  const report = await scene.world.invoke('lockdown', scene.event(...argumentsOf(scene)));
  expect([report, scene.noonCalls('remove'), scene.world.notifications]).toMatchObject([
    { results: [], ignored: [expect.any(String)] },
    [],
    [],
  ]);
});

test.each([
  ['a denied read', [SHOP_SECRET, THIEF, DENIED], 'TRIED to read', 'info'],
  [
    'a denied read that names its secret in the error alone',
    [
      SHOP_SECRET,
      THIEF,
      {
        ...DENIED,
        requestParameters: null,
        errorMessage: `not authorized on resource: ${SHOP_SECRET} because no policy allows it`,
      },
    ],
    'TRIED to read',
    'info',
  ],
  ["a read of the responder's secret", [RESPONDER_SECRET], 'lock --responder', 'critical'],
])('%s is told once, and locks nothing', async (_name, args, words, severity) => {
  const scene = await start();
  const event = scene.event(...args);
  for (const sent of [event, event, scene.event(...args)]) await scene.world.invoke('lockdown', sent);
  expect([scene.noonCalls('remove'), scene.world.notifications.length, scene.lastSeverity()]).toEqual([
    [],
    1,
    severity,
  ]);
  expect(scene.lastMessage()).toContain(words);
});

test('observed reads are told once a day for each reader, whichever secrets it reads', async () => {
  const scene = await start('observe');
  const toldAfter = async (...args) => (await scene.read(...args), scene.world.notifications.length);
  expect([
    await toldAfter(),
    await toldAfter('noon/shops/outlet'),
    await toldAfter(SHOP_SECRET, sessionOf(SSO)),
  ]).toEqual([1, 1, 2]);
  scene.clock.skip(23 * HOUR);
  expect(await toldAfter()).toBe(2);
  scene.clock.skip(HOUR);
  expect([await toldAfter(), scene.noonCalls('remove')]).toEqual([3, []]);
});

test('the line that a message suggests admits that permission set under any suffix, and no other', async () => {
  const longest = SSO.replace('Admin', 'A'.repeat(32)).replace('eu-west-1', 'ap-southeast-1');
  const scene = await start('observe');
  const more = { userAgent: 'x'.repeat(200), sourceIPAddress: CLOUDFORMATION };
  await scene.read(SHOP_SECRET, { ...sessionOf(longest, 'n'.repeat(64)), invokedBy: CLOUDFORMATION }, more);
  expect(scene.lastMessage()).toContain(`- '${longest.slice(0, -16)}${'?'.repeat(16)}'`);
  await scene.read(SHOP_SECRET, sessionOf(SSO));
  await allow(scene, /- '(.*)'/.exec(scene.lastMessage())[1]);
  expect(await scene.read(SHOP_SECRET, sessionOf(SSO.replace('0123', 'ffff')))).toBeUndefined();
  expect(await scene.read(SHOP_SECRET, sessionOf(SSO.replace('Admin', 'Admin_ReadOnly')))).toMatchObject({
    outcome: 'contained',
  });
});

test("the docs' example admits a role that the console made", async () => {
  const [{ secretRead }] = parse(
    /```yaml\n([^]*?)```/.exec(readFileSync('docs/secret-reads.md', 'utf8'))[1],
  ).triggers;
  const scene = await start();
  await allow(scene, ...secretRead.allow);
  for (const name of ['shop-web', 'service-role/shop-web-role-a1b2c3'])
    expect(await scene.read(SHOP_SECRET, sessionOf(roleArn(name)))).toBeUndefined();
});

test("an allowed service may read in a role's name, and no other service may", async () => {
  const scene = await start();
  await allow(scene, CLOUDFORMATION);
  expect(await scene.read(SHOP_SECRET, { ...THIEF, invokedBy: CLOUDFORMATION })).toBeUndefined();
  const claimed = { userAgent: CLOUDFORMATION };
  expect((await scene.read(SHOP_SECRET, { ...THIEF, invokedBy: 'ssm.amazonaws.com' }, claimed)).outcome).toBe(
    'contained',
  );
  expect(scene.lastMessage()).toContain('through ssm.amazonaws.com');
});

describe('a read of an ARN whose suffix looks like a word', () => {
  const VAGUE = arnOf(`${SHOP_SECRET}-xehWok`);
  const failDescribe = (fault) => (scene) =>
    (scene.aws.fault = ({ operation }) => (operation === 'DescribeSecret' ? fault : undefined));
  const MISHAPS = [
    ['is gone', (scene) => scene.aws.secrets.delete(SHOP_SECRET)],
    [
      'has been made anew',
      (scene) => (scene.aws.secrets.delete(SHOP_SECRET), scene.aws.secrets.set(SHOP_SECRET, '{}')),
    ],
    ['may not be described', failDescribe('denied')],
  ];

  test.each(MISHAPS)("is a stranger's sign when the secret %s, and locks nothing", async (_name, mishap) => {
    const scene = await start();
    const events = [scene.event(VAGUE), scene.event(VAGUE)];
    scene.clock.skip(MINUTE);
    mishap(scene);
    expect(await scene.lock(events[0])).toMatchObject({ account: 'shop', check: 'unplaced-read' });
    for (const event of events) await scene.lock(event);
    expect([scene.world.notifications.length, scene.lastSeverity(), scene.noonCalls('remove')]).toEqual([
      1,
      'critical',
      [],
    ]);
    expect(scene.lastMessage()).toMatch(/noon-lockdown lock shop[^]*role\/build/);
    expect(conditionsOfType(await scene.row(), 'intruder-sign')).toHaveLength(1);
  });

  test.each(MISHAPS)(
    "is no news and no call when it is a friend's and the secret %s",
    async (_name, mishap) => {
      const scene = await start();
      mishap(scene);
      scene.aws.calls.length = 0;
      await scene.read(VAGUE, sessionOf(roleArn('shop-web')));
      expect(scene.aws.calls).toEqual([]);
    },
  );

  test.each([
    ['observe', {}, 'only observes'],
    ['enforce', DENIED, 'TRIED'],
  ])('is told with its doubt in the mode %s, with %j', async (mode, more, words) => {
    const scene = await start(mode);
    scene.aws.secrets.delete(SHOP_SECRET);
    await scene.read(VAGUE, THIEF, more);
    expect([scene.lastSeverity(), scene.lastMessage()]).toEqual([
      'info',
      expect.stringMatching(new RegExp(`${words}[^]*may have been another secret`)),
    ]);
  });

  test('is tried again while Secrets Manager throttles', async () => {
    const scene = await start();
    failDescribe('throttled')(scene);
    expect((await scene.thrown('lockdown', scene.event(VAGUE))).results).toMatchObject([
      { error: expect.stringContaining(`may have read ${SHOP_SECRET}`) },
    ]);
  });

  test('locks without a describe when the record has the whole ARN', async () => {
    const scene = await start();
    scene.aws.secrets.delete(SHOP_SECRET);
    expect((await scene.read(SHOP_SECRET, THIEF, { resources: [{ ARN: VAGUE }] })).outcome).toBe('contained');
  });
});

test("without the stack's own roles, a function only observes", async () => {
  const scene = await start();
  scene.aws.stack.roleArns = undefined;
  await scene.redeploy();
  expect(await scene.read()).toMatchObject({
    outcome: 'would-revoke',
    caveat: expect.stringContaining('own roles'),
  });
});

test.each([
  [{ secretRead: { allow: ['arn:aws:sts::123456789012:assumed-role/shop/web'] } }, 'names a session'],
  [{ secretRead: { allow: ['*'] } }, "must be a role's or a user's ARN"],
  [{ accounts: ['plain'] }, 'none of its accounts has one'],
])('the trigger %j is refused', (fields, words) => {
  const accounts = {
    shop: { userCode: 'a', secret: 'a' },
    outlet: { userCode: 'b' },
    plain: { userCode: 'c' },
  };
  expect(() =>
    parsePolicy(
      JSON.stringify({ responder: { secret: 'r' }, accounts, triggers: [watch('enforce', fields)] }),
    ),
  ).toThrow(words);
});

describe.each([1, 3000])("the stack's rules for %d accounts", (size) => {
  const names = Array.from({ length: size }, (_, index) => `noon/shops/shop-${index}`);
  const accounts = Object.fromEntries(
    names.map((secret, index) => [`a${index}`, { userCode: `u${index}`, secret, groups: ['all'] }]),
  );
  const triggers = [watch('enforce', { accounts: [], groups: ['all'] })];
  const { policy } = parsePolicy(
    JSON.stringify({ responder: { secret: RESPONDER_SECRET }, accounts, triggers }),
  );
  const rules = ofType(resolved(stackResources(policy, 'prod', () => {})), 'AWS::Events::Rule').filter(
    ({ EventPattern }) => EventPattern,
  );
  const hits = (secretId, who = THIEF, more = {}) =>
    rules.filter(({ EventPattern }) => matches(EventPattern, secretReadEvent(secretId, who, 0, more))).length;

  test("are given read-only calls, and fit EventBridge's limit", () => {
    for (const { State, EventPattern } of rules)
      expect([State, JSON.stringify(EventPattern).length < 2048]).toEqual([
        'ENABLED_WITH_ALL_CLOUDTRAIL_MANAGEMENT_EVENTS',
        true,
      ]);
  });

  test("bring each stranger's read once, and neither our own reads nor those of other secrets", () => {
    const last = names.at(-1);
    const user = { arn: 'arn:aws:iam::123456789012:user/ann' };
    expect([
      hits(last),
      hits(arnOf(`${last}-AbCdEf`, 'ap-southeast-1'), user),
      hits(RESPONDER_SECRET),
      hits(last, THIEF, DENIED),
      hits(last, THIEF, { ...DENIED, requestParameters: null }),
    ]).toEqual([1, 1, 1, 1, 1]);
    expect([hits('database'), hits(last, sessionOf(standIn('SweepRole')))]).toEqual([0, 0]);
  });
});

test("each key that a stranger reads from the responder's secret is news, whenever the records come", async () => {
  const scene = await start();
  const toldAfter = async (event) => (
    await scene.world.invoke('lockdown', event),
    scene.world.notifications.length
  );
  const [first, late] = [scene.event(RESPONDER_SECRET), scene.event(RESPONDER_SECRET)];
  expect(await toldAfter(first)).toBe(1);
  scene.clock.skip(MINUTE);
  scene.aws.secrets.set(RESPONDER_SECRET, JSON.stringify(scene.noon.directory.addKey(scene.owner)));
  const before = await toldAfter(late);
  scene.clock.skip(MINUTE);
  expect([
    await toldAfter(scene.event(RESPONDER_SECRET)),
    await toldAfter(scene.event(RESPONDER_SECRET)),
  ]).toEqual([before + 1, before + 1]);
});

describe("automatic re-issues stop after a read's record that comes", () => {
  const ledgerDown = ({ port }) => (port === 'ledger' ? 'fail' : undefined);

  async function keysAfterNextAlarm(scene) {
    scene.clock.skip(MINUTE);
    await scene.lock(scene.alarm());
    await scene.world.deliver();
    await scene.after(DAY);
    await scene.world.deliver();
    return scene.keyIds().length;
  }

  async function lateRecord() {
    const scene = await start();
    const record = scene.event();
    scene.clock.skip(MINUTE);
    await scene.lock(scene.alarm());
    return { scene, record };
  }

  test('after one, until a person says otherwise', async () => {
    for (const isUnlocked of [false, true]) {
      const { scene, record } = await lateRecord();
      await scene.world.deliver();
      expect([(await scene.lock(record)).outcome, scene.lastSeverity()]).toEqual(['held', 'critical']);
      if (isUnlocked) await scene.unlock();
      expect([(await scene.lock(record)).outcome, await keysAfterNextAlarm(scene)]).toEqual([
        'duplicate',
        Number(isUnlocked),
      ]);
    }
  });

  test('in the middle of one', async () => {
    const { scene, record } = await lateRecord();
    const before = async ({ name }) => void (name === 'noon.create' && (await scene.lock(record)));
    await scene.cold('reissue', scene.world.undelivered.shift().event, { before });
    expect([scene.keyIds(), await keysAfterNextAlarm(scene)]).toEqual([[], 0]);
  });

  test("while the ledger is down, and go on after a person's re-issue", async () => {
    const scene = await start();
    await scene.cold('lockdown', scene.event(), { before: ledgerDown });
    expect(await keysAfterNextAlarm(scene)).toBe(0);
    await scene.reissue();
    expect(await keysAfterNextAlarm(scene)).toBe(1);
  });
});

test('a ledger that is down vouches for no pass', async () => {
  const scene = await start();
  const [id, who] = ['a'.repeat(32), { type: 'IAMUser', arn: 'arn:aws:iam::123456789012:user/ann' }];
  const pass = { arn: who.arn, issuedAt: scene.clock.now() };
  await scene.world.deployed.ports.ledger.writeNotes('pass', new Map([[id, pass]]));
  const read = () => scene.read(SHOP_SECRET, who, { userAgent: `noon-lockdown-pass/${id}` });
  expect(await read()).toBeUndefined();
  scene.fault = ({ name }) => (name === 'ledger.readNotes' ? 'fail' : undefined);
  expect([(await read()).outcome, scene.keyIds()]).toEqual(['contained', []]);
});
