import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { EXAMPLE_POLICY } from '../../cli/accounts/policy-template.ts';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { matches } from '../../drill/aws/event-bridge.ts';
import { KEY_FUNCTION_NAMES } from '../../lib/aws/stack-names.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { findPlaceholder } from '../../lib/policy/placeholders.ts';
import { stackResources } from '../../stack/resources.ts';
import { sampleEvent } from '../support/scene.ts';
import { allows, ofType, resolved, standIn, statementsOf } from '../support/template.ts';

const secretArn = (name) => `arn:aws:secretsmanager:ap-southeast-1:123456789012:secret:${name}-AbCdEf`;

function build({ secrets = ['noon/shop'], ...rest } = {}) {
  const accounts = Object.fromEntries(
    secrets.map((secret, index) => [`a${index}`, { userCode: `u${index}`, secret }]),
  );
  const warnings = [];
  const { policy } = parsePolicy(stringify({ responder: { secret: 'noon/responder' }, accounts, ...rest }));
  return {
    resources: resolved(stackResources(policy, 'a'.repeat(20), (warning) => warnings.push(warning))),
    warnings,
  };
}

const OPEN = { sellers: { secretPrefix: 'noon/sellers/', allowedIps: ['1.2.3.4'] } };
const trigger = (source) => ({ ...source, accounts: ['a0'], mode: 'enforce' });

describe('roles', () => {
  const everything = {
    stack: {
      subnetIds: ['subnet-1'],
      securityGroupIds: ['sg-1'],
      secretsKmsKeyArns: [0, 1, 2, 3, 4].map(
        (n) => `arn:aws:kms:ap-southeast-1:123456789012:key/${String(n).repeat(36)}`,
      ),
    },
  };

  test.each([1, 25, 26, 60, 3000])(
    'fit IAM with %i accounts, reach each of their secrets and no unrelated one',
    (size) => {
      const secrets = Array.from(
        { length: size },
        (_, index) => `noon/${['uae', 'ksa'][index % 2]}/${randomBytes(6).toString('hex')}`,
      );
      const { resources, warnings } = build({ secrets, ...everything });
      for (const role of ofType(resources, 'AWS::IAM::Role'))
        expect(JSON.stringify(role.Policies[0].PolicyDocument).length).toBeLessThan(10_240);
      expect(
        secrets.filter(
          (secret) => !allows(resources.ReissueRole, 'secretsmanager:PutSecretValue', secretArn(secret)),
        ),
      ).toEqual([]);
      for (const other of ['database', 'noon/other'])
        expect(allows(resources.SweepRole, 'secretsmanager:GetSecretValue', secretArn(other))).toBe(false);
      expect(warnings.length > 0).toBe(/secret:noon[^"]*\*/.test(JSON.stringify(resources.SweepRole)));
    },
  );

  test('never fall back to every secret', () => {
    expect(() =>
      build({ secrets: Array.from({ length: 500 }, () => randomBytes(8).toString('hex')) }),
    ).toThrow('share too few prefixes');
  });

  test('take a secret by its whole or its partial ARN', () => {
    const { resources } = build({ secrets: [secretArn('one'), secretArn('two').slice(0, -7)] });
    expect(
      ['one', 'two', 'three'].map((name) =>
        allows(resources.SweepRole, 'secretsmanager:GetSecretValue', secretArn(name)),
      ),
    ).toEqual([true, true, false]);
  });
});

describe('triggers', () => {
  test('rules match what the policy names, and none is made where it says so', () => {
    const triggers = [
      { alarm: 'one' },
      { alarm: 'quiet', eventBridge: false },
      { alarm: 'many-*', accountFrom: 'A' },
      { guardDuty: { types: 'Impact:*' } },
      { securityHub: { types: 'TTPs/*' } },
      { securityHubAction: 'Lock' },
    ];
    const rules = ofType(build({ triggers: triggers.map(trigger) }).resources, 'AWS::Events::Rule').flatMap(
      ({ EventPattern }) => EventPattern ?? [],
    );
    expect(rules).toMatchObject([
      {
        account: ['123456789012'],
        'detail-type': ['CloudWatch Alarm State Change'],
        detail: { alarmName: ['one'], state: { value: ['ALARM'] } },
      },
      { detail: { alarmName: [{ prefix: 'many-' }] } },
      { detail: { type: [{ prefix: 'Impact:' }], severity: [{ numeric: ['>=', 7] }] } },
      { detail: { findings: { Types: [{ prefix: 'TTPs/' }], Severity: { Label: ['HIGH', 'CRITICAL'] } } } },
      { resources: [expect.stringMatching(/:action\/custom\/Lock$/)] },
      {
        detail: {
          findings: {
            finding_info: { types: [{ prefix: 'TTPs/' }] },
            severity: ['High', 'Critical', 'Fatal'],
          },
        },
      },
    ]);
  });

  test("2,000 alarms stay within AWS's limits", () => {
    const { resources, warnings } = build({
      triggers: Array.from({ length: 2000 }, (_, index) => trigger({ alarm: `noon-misuse-${index}` })),
    });
    const patterns = ofType(resources, 'AWS::Events::Rule').flatMap(({ EventPattern }) => EventPattern ?? []);
    expect(patterns.flatMap(({ detail }) => detail.alarmName)).toHaveLength(2000);
    expect(Math.max(...patterns.map((pattern) => JSON.stringify(pattern).length))).toBeLessThan(2048);
    expect(JSON.stringify(resources.TriggerTopicPolicy).length).toBeLessThan(30_000);
    expect([ofType(resources, 'AWS::Lambda::Permission').length < 40, warnings.length]).toEqual([true, 2]);
  });
});

test("a deploy is refused for the example's account or addresses, and allowed for real ones", () => {
  const guard = (text) => findPlaceholder(parsePolicy(text).policy);
  const renamed = EXAMPLE_POLICY.replace('example@p0000', 'shop@p77');
  expect(guard(EXAMPLE_POLICY)).toContain("example's account");
  expect(guard(renamed)).toContain('address for examples');
  expect(guard(renamed.replace('203.0.113.10', '203.0.114.10'))).toBeUndefined();
});

describe('routes', () => {
  const rulesFor = (resources, event) =>
    ofType(resources, 'AWS::Events::Rule').filter(
      ({ EventPattern }) => EventPattern && matches(EventPattern, event),
    );

  test.each(['security-hub', 'security-hub-ocsf'])(
    'one securityHub trigger has a rule for %s, if it is severe enough',
    (name) => {
      const count = (minSeverity) =>
        rulesFor(
          build({ triggers: [trigger({ securityHub: { types: ['TTPs/*'], minSeverity } })] }).resources,
          sampleEvent(name),
        ).length;
      expect([count('HIGH'), count('CRITICAL')]).toEqual([1, 0]);
    },
  );

  test("a forwarded alarm meets its ARN's rule, and not that of a local alarm of its name", () => {
    const event = { ...alarmEvent('eventbridge', 'far', 0), account: '123456789012' };
    const count = (alarm) => rulesFor(build({ triggers: [trigger({ alarm })] }).resources, event).length;
    expect([count(event.resources[0]), count('far')]).toEqual([1, 0]);
  });

  test("the user's own rules reach the trigger topic by a role that only this account's EventBridge can take", () => {
    const { EventBridgeRole, TriggerTopicPolicy } = build().resources;
    expect(allows(EventBridgeRole, 'sns:Publish', standIn('TriggerTopic'))).toBe(true);
    expect(EventBridgeRole.Properties.AssumeRolePolicyDocument.Statement).toMatchObject([
      {
        Principal: { Service: 'events.amazonaws.com' },
        Condition: { StringEquals: { 'aws:SourceAccount': '123456789012' } },
      },
    ]);
    expect(JSON.stringify(TriggerTopicPolicy)).not.toContain('events.amazonaws.com');
  });

  test('every function is on a schedule, so that none goes inactive', () => {
    const scheduled = ofType(build({ groups: OPEN }).resources, 'AWS::Events::Rule').filter(
      (rule) => rule.ScheduleExpression,
    );
    expect(scheduled.map(({ Targets }) => Targets[0].Id).sort()).toEqual([...KEY_FUNCTION_NAMES].sort());
  });

  test("each function may read the proxy's secret, and none may write it", () => {
    const { resources } = build({ noon: { proxySecret: 'noon/proxy' } });
    const may = (action) =>
      ['Lockdown', 'Reissue', 'Sweep'].map((name) =>
        allows(resources[`${name}Role`], `secretsmanager:${action}`, secretArn('noon/proxy')),
      );
    expect([may('GetSecretValue'), may('PutSecretValue')]).toEqual([
      [true, true, true],
      [false, false, false],
    ]);
  });
});

describe('channels and restarts', () => {
  const service = (name) => `arn:aws:ecs:ap-southeast-1:123456789012:service/${name}`;
  const restarting = (names) => ({
    accounts: Object.fromEntries(
      names.map((ecsService, n) => [
        `a${n}`,
        { userCode: `u${n}`, secret: `noon/shops/${n}`, restart: [{ ecsService }] },
      ]),
    ),
  });
  const notifications = { channels: [{ type: 'slack', secret: 'noon/slack' }] };
  const { resources } = build({ ...restarting(['prod/web']), notifications });

  test('each role reaches only its own, and the other roles do not change', () => {
    const { ChannelsRole, RestartRole } = resources;
    const reads = (role, name) => allows(role, 'secretsmanager:GetSecretValue', secretArn(name));
    const restarts = (role, name) => allows(role, 'ecs:UpdateService', service(name));
    expect([reads(ChannelsRole, 'noon/slack'), restarts(RestartRole, 'prod/web')]).toEqual([true, true]);
    expect([
      reads(ChannelsRole, 'noon/shops/0'),
      reads(ChannelsRole, 'noon/responder'),
      reads(RestartRole, 'noon/shops/0'),
      restarts(RestartRole, 'prod/web2'),
      restarts(ChannelsRole, 'prod/web'),
    ]).not.toContain(true);
    const plain = build({ secrets: ['noon/shops/0'] }).resources;
    for (const role of ['LockdownRole', 'ReissueRole', 'SweepRole'])
      expect(resources[role]).toEqual(plain[role]);
  });

  test("neither may write an account's row", () => {
    const writable = (role) =>
      statementsOf(role)
        .filter(({ Action }) => Action.some((action) => /^dynamodb:.*(Put|Write|Update|Delete)/.test(action)))
        .flatMap(({ Condition }) => Condition['ForAllValues:StringLike']['dynamodb:LeadingKeys']);
    expect([resources.ChannelsRole, resources.RestartRole].map(writable)).toEqual([
      ['state#channel:*', 'audit#(none)'],
      ['state#restart:*', 'restart#*', 'audit#*'],
    ]);
  });

  test("the stack's alarms reach the channels, and still reach e-mail", () => {
    expect(resources.HeartbeatAlarm.Properties).toMatchObject({
      AlarmActions: [standIn('NotificationTopic'), standIn('AlarmTopic')],
      OKActions: [standIn('AlarmTopic')],
    });
    expect(resources.ChannelsAlarmTopicSubscription.Properties.TopicArn).toBe(standIn('AlarmTopic'));
  });

  test('unused, nothing calls them and they may only log', () => {
    const unused = Object.entries(build().resources).filter(([id]) =>
      /^(Channels|Restart|AlarmTopic)/.test(id),
    );
    expect(unused.map(([, role]) => statementsOf(role).length)).toEqual([1, 1]);
  });

  test('many services fit IAM by a prefix within their cluster, with a warning', () => {
    const many = build(restarting(Array.from({ length: 400 }, (_, n) => `prod/shop-${n}`)));
    const role = many.resources.RestartRole;
    expect(JSON.stringify(role.Properties.Policies).length).toBeLessThan(10_240);
    expect(
      ['prod/shop-399', 'prod/db'].map((name) => allows(role, 'ecs:UpdateService', service(name))),
    ).toEqual([true, false]);
    expect(many.warnings.join()).toContain('the restart role reaches prod/shop-');
  });
});
