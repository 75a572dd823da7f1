import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { parsePolicy } from '../../lib/policy/load.ts';
import { policyText } from '../../lib/policy/write.ts';
import { stackResources } from '../../stack/resources.ts';
import { SEED } from '../support/seeded-keys.ts';
import { allows, ofType, resolved, standIn } from '../support/template.ts';

const BOUNDARY = 'arn:aws:iam::123456789012:policy/teams/boundary';
const SHOP = { shop: { userCode: 'u', secret: 'noon/shop' } };
const policyOf = (file) =>
  parsePolicy(JSON.stringify({ responder: { secret: 'noon/responder' }, accounts: SHOP, ...file })).policy;
const build = (file, warn = () => {}) => resolved(stackResources(policyOf(file), 'a'.repeat(20), warn));

test('the boundary is on every role, and only if the policy has one', () => {
  const boundaries = (stack) =>
    ofType(build({ stack }), 'AWS::IAM::Role').map((role) => role.PermissionsBoundary);
  expect([boundaries({ permissionsBoundary: BOUNDARY }), boundaries({})]).toEqual([
    Array(7).fill(BOUNDARY),
    Array(7).fill(undefined),
  ]);
});

test('the settings come back whole from the deployed policy', () => {
  const tags = { 'Cost Center': '007', Live: 'true', 'team:owner': 'فريق a@b.c' };
  const stack = { permissionsBoundary: BOUNDARY, tags, deployRole: 'arn:aws:iam::123456789012:role/a/b' };
  expect(parsePolicy(policyText(policyOf({ stack }))).policy.stack).toMatchObject(stack);
});

test.each([
  [{ permissionsBoundary: 'boundary' }, "managed policy's ARN"],
  [{ deployRole: BOUNDARY }, "role's ARN"],
  [{ tags: { 'AWS:x': 'a' } }, 'not start with aws:'],
  [{ tags: { a: '${env:HOME}' } }, 'letters, digits'],
  [{ tags: { a: '' } }, '1 to 256'],
  [{ tags: { Team: 'a', team: 'b' } }, 'only in case'],
  [{ tags: [{ Key: 'a', Value: 'b' }] }, 'keys and values'],
  [{ tags: Object.fromEntries(Array.from({ length: 50 }, (_, n) => [`t${n}`, 'a'])) }, 'at most 49'],
])('the settings %j are refused', (stack, words) => {
  expect(() => policyOf({ stack })).toThrow(words);
});

test('every topic and queue refuses a caller without TLS, never a service, and keeps its grants', () => {
  const resources = build({
    triggers: [{ alarm: 'a', accounts: ['shop'], mode: 'enforce' }],
    notifications: { channels: [{ type: 'slack', secret: 'noon/slack' }] },
  });
  const policies = [
    ...ofType(resources, 'AWS::SNS::TopicPolicy'),
    ...ofType(resources, 'AWS::SQS::QueuePolicy'),
  ];
  const grantees = policies.map(({ Topics, Queues, PolicyDocument: { Statement } }) => {
    const [Resource] = Topics ?? Queues;
    expect(Statement.filter(({ Effect }) => Effect === 'Deny')).toMatchObject([
      {
        Resource,
        Condition: { Bool: { 'aws:SecureTransport': 'false', 'aws:PrincipalIsAWSService': 'false' } },
      },
    ]);
    expect(new Set(Statement.map(({ Sid }) => Sid)).size).toBe(Statement.length);
    const grants = Statement.filter(({ Effect }) => Effect === 'Allow');
    return [Resource, grants.map(({ Principal }) => Principal.Service)];
  });
  expect(Object.fromEntries(grantees)).toEqual({
    [standIn('TriggerTopic')]: ['cloudwatch.amazonaws.com'],
    [standIn('NotificationTopic')]: ['cloudwatch.amazonaws.com'],
    [standIn('AlarmTopic')]: ['cloudwatch.amazonaws.com'],
    [standIn('FollowUpTopic')]: [],
    [standIn('FailureQueue')]: [],
    [standIn('DeadLetterQueue')]: ['sns.amazonaws.com', 'events.amazonaws.com'],
  });
});

describe("many responders' secrets", () => {
  const arn = (name) => `arn:aws:secretsmanager:ap-southeast-1:123456789012:secret:${name}`;
  const fleet = (size, responderOf, secretOf = (n) => `noon/shops/shop-${n}`) => ({
    accounts: Object.fromEntries(
      Array.from({ length: size }, (_, n) => [
        `a${n}`,
        { userCode: `u${n}`, secret: secretOf(n), responder: { secret: responderOf(n) } },
      ]),
    ),
  });
  const reads = (role, name) => allows(role, 'secretsmanager:GetSecretValue', name);

  test.each([
    ['beside the applications', (n) => `noon/shops/shop-${n}-responder`],
    ['with an ending of six letters', (n) => `noon/shops/shop-${n}-owners`],
    ['by their partial ARNs', (n) => arn(`noon/shops/shop-${n}-responder`)],
    [
      'by their whole ARNs',
      (n) => arn(`noon/shops/shop-${n}-responder-x7Qb${String(n % 100).padStart(2, '0')}`),
    ],
    ['in a folder of their own', (n) => `noon/responders/${n}`],
  ])('%s are all that lockdown reads', (name, responderOf) => {
    for (const size of [18, 40, 2000]) {
      const { LockdownRole } = build(fleet(size, responderOf));
      const real = (id) => (name.includes('whole') ? id : `${id.startsWith('arn:') ? id : arn(id)}-AbCdEf`);
      const all = Array.from({ length: size }, (_, n) => n);
      expect(all.filter((n) => !reads(LockdownRole, real(responderOf(n))))).toEqual([]);
      expect(all.filter((n) => reads(LockdownRole, arn(`noon/shops/shop-${n}-AbCdEf`)))).toEqual([]);
      expect(JSON.stringify(LockdownRole.Properties.Policies).length).toBeLessThan(10_240);
    }
  });

  test('that cannot be told from the applications are refused, with the cure', () => {
    const mixed = fleet(
      300,
      (n) => `noon/shops/${2 * n}`,
      (n) => `noon/shops/${2 * n + 1}`,
    );
    expect(() => build(mixed)).toThrow(
      expect.objectContaining({
        message: expect.stringMatching(/read noon\/shops\/\d+, an application's key/),
        cure: expect.stringContaining('noon/responders/NAME'),
      }),
    );
  });

  test('never reach an application, whatever the names and whatever suffix AWS adds', () => {
    const word = fc.string({ unit: fc.constantFrom('a', 'b', '-'), minLength: 1, maxLength: 7 });
    const names = fc.uniqueArray(word, { minLength: 30, maxLength: 50 });
    const ending = fc.constantFrom('', '-r', '-aaaaaa', '-responder');
    const suffix = fc.string({ unit: fc.constantFrom('a', 'b'), minLength: 6, maxLength: 6 });
    let built = 0;
    const property = fc.property(names, ending, suffix, (all, end, random) => {
      const [applications, responders] = [all.slice(0, 5), all.slice(5).map((name) => name + end)];
      const accounts = responders.map((name, n) => [
        `a${n}`,
        {
          userCode: `u${n}`,
          secret: applications[n] && `noon/${applications[n]}`,
          responder: { secret: `noon/${name}` },
        },
      ]);
      let role;
      try {
        role = build({ accounts: Object.fromEntries(accounts) }).LockdownRole;
      } catch (error) {
        expect(error.code).toBe('bad-policy');
        return;
      }
      built++;
      const read = (name) => reads(role, arn(`noon/${name}-${random}`));
      expect([responders.every(read), applications.filter(read)]).toEqual([true, []]);
    });
    fc.assert(property, { seed: SEED, numRuns: 150 });
    expect(built).toBeGreaterThan(30);
  });
});

describe("the lockdown function's policy holds the old permissions and the new", () => {
  const permissions = (size, name) => {
    const triggers = Array.from({ length: size }, (_, n) => ({
      alarm: name(n),
      accounts: ['shop'],
      mode: 'enforce',
    }));
    return ofType(build({ triggers }), 'AWS::Lambda::Permission').filter(
      ({ FunctionName }) => FunctionName === standIn('LockdownLambdaFunction'),
    );
  };
  // As GetPolicy gives them. CloudFormation makes an id of up to 100 characters.
  const sizeOf = (all) =>
    JSON.stringify(
      all.map(({ Principal, Action, FunctionName, SourceArn }) => ({
        Sid: 'x'.repeat(100),
        Effect: 'Allow',
        Principal: { Service: Principal },
        Action,
        Resource: FunctionName,
        Condition: { ArnLike: { 'AWS:SourceArn': SourceArn } },
      })),
    ).length;
  const forAlarms = (all) => all.filter(({ Principal }) => Principal.includes('alarms'));

  test.each([1, 16, 17, 18, 28, 29, 300])('when %d alarms are all renamed', (size) => {
    for (const length of [8, 200]) {
      const named = (start) => permissions(size, (n) => `${start}-${n}-`.padEnd(length, 'x'));
      expect(sizeOf([...named('old'), ...forAlarms(named('new'))])).toBeLessThan(20_480);
    }
  });

  test('when an upgrade puts prefixes in the place of 28 names', () => {
    const name = (n) => `${'abcdefghijklmn'[n % 14]}-shop-misuse-${n}`;
    const released = Array.from({ length: 28 }, (_, n) => forAlarms(permissions(1, () => name(n)))).flat();
    expect(sizeOf([...released, ...permissions(28, name)])).toBeLessThan(20_480);
  });
});

test('Managed Prometheus may publish, and read the attributes that it asks for first', () => {
  const resources = build({ triggers: [{ alert: 'A', accounts: ['shop'], mode: 'enforce' }] });
  expect(resources.TriggerTopicPolicy.Properties.PolicyDocument.Statement[0]).toMatchObject({
    Principal: { Service: 'aps.amazonaws.com' },
    Action: ['sns:Publish', 'sns:GetTopicAttributes'],
  });
});
