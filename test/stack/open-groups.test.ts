import { readFileSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { stringify } from 'yaml';
import { parsePolicy } from '../../lib/policy/load.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { stackResources } from '../../stack/resources.ts';
import { addRequest, removeRequest, secretOf, startSellers } from '../support/members.ts';
import { HEARTBEAT, SCHEDULED } from '../support/scene.ts';
import { restore } from '../support/table.ts';
import { allows, ofType, resolved, statementsOf } from '../support/template.ts';

const secretArn = (name) => `arn:aws:secretsmanager:ap-southeast-1:123456789012:secret:${name}-AbCdEf`;
const resourcesOf = (policy) => resolved(stackResources(policy, 'a'.repeat(20), () => {}));
const build = (file) =>
  resourcesOf(parsePolicy(stringify({ responder: { secret: 'noon/responder' }, ...file })).policy);

const SELLERS = { secretPrefix: 'noon/sellers/', allowedIps: ['1.2.3.4'] };
const SHOP = { shop: { userCode: 'u', secret: 'noon/shop' } };

test('each role allows every call that its function makes for members', async () => {
  const scene = await startSellers({ terms: { reissue: 'auto', rotateAfterDays: 30 } });
  const { aws, world } = scene;
  const resources = resourcesOf(world.deployed.policy);
  const [made, refused] = [new Set(), new Set()];
  const onSecrets = vi.spyOn(aws.secrets, 'handle');

  async function run(name, event) {
    aws.calls.length = 0;
    onSecrets.mockClear();
    await world.invoke(name, event);

    const role = resources[`${name[0].toUpperCase()}${name.slice(1)}Role`];
    const calls = [
      ...aws.calls.flatMap(({ service, operation }) =>
        service === 'dynamodb' ? [[`dynamodb:${operation}`]] : [],
      ),
      ...onSecrets.mock.calls.map(([operation, input]) => [
        `secretsmanager:${operation}`,
        input.SecretId ?? input.Name,
      ]),
    ];
    for (const [action, secret] of calls) {
      const isAllowed = secret
        ? allows(role, action, secretArn(secret))
        : statementsOf(role).some(({ Action }) => Action.includes(action));
      made.add(action);
      if (!isAllowed) refused.add(`${name} ${action} ${secret ?? ''}`);
    }
  }
  const followUps = async () => {
    for (const { to, event } of world.undelivered.splice(0)) await run(to, event);
  };

  await run('accounts', HEARTBEAT);
  for (const name of ['a', 'b', 'c']) await run('accounts', addRequest(name, scene.exchange(name)));
  await run('accounts', removeRequest('revoke', 'a'));
  await run('accounts', removeRequest('leave', 'b'));
  await run('accounts', addRequest('a', scene.exchange('a')));
  scene.clock.skip(HOUR);
  await run('lockdown', scene.groupAlarm());
  await followUps();
  await run('reissue', { action: 'diagnose', probe: true });

  scene.failNoon('remove', { status: 503, body: '' }, Infinity);
  await run('accounts', removeRequest('revoke', 'c'));
  scene.noon.fault = () => undefined;
  aws.secrets.handle('TagResource', {
    SecretId: secretOf('a'),
    Tags: [{ Key: 'noon-lockdown:format', Value: '' }],
  });
  scene.clock.skip(HOUR);
  await run('lockdown', HEARTBEAT);
  scene.clock.skip(31 * DAY);
  await run('sweep', SCHEDULED);

  await restore(aws);
  scene.clock.skip(HOUR);
  await run('lockdown', { action: 'lockdown', all: true });
  await run('sweep', SCHEDULED);

  expect([...refused]).toEqual([]);
  for (const action of ['DeleteSecret', 'RestoreSecret', 'TagResource', 'ListSecrets'])
    expect(made).toContain(`secretsmanager:${action}`);
});

test("accounts reaches no listed account's secret, and lockdown reads no member's key", () => {
  const { AccountsRole, LockdownRole, SweepRole } = build({ groups: { sellers: SELLERS }, accounts: SHOP });
  const may = (role, action, secret) => allows(role, `secretsmanager:${action}`, secretArn(secret));

  for (const action of ['GetSecretValue', 'PutSecretValue', 'DeleteSecret'])
    expect([secretOf('a'), 'noon/shop'].map((secret) => may(AccountsRole, action, secret))).toEqual([
      true,
      false,
    ]);
  expect(may(LockdownRole, 'GetSecretValue', secretOf('a'))).toBe(false);
  for (const role of [AccountsRole, SweepRole])
    expect(may(role, 'DeleteSecret', 'noon/responder')).toBe(false);
});

test('with no open group, accounts may only log', () => {
  expect(statementsOf(build({ accounts: SHOP }).AccountsRole)).toHaveLength(1);
});

test('ten open groups beside a fleet fit IAM', () => {
  const many = (length, entry) => Object.fromEntries(Array.from({ length }, (_, n) => [`n${n}`, entry(n)]));
  for (const size of [20, 40, 3000]) {
    const resources = build({
      groups: many(10, (n) => ({ ...SELLERS, secretPrefix: `${String(n).repeat(59)}/` })),
      accounts: many(size, (n) => ({ userCode: `u${n}`, secret: `noon/shops/shop-${n}` })),
      stack: {
        subnetIds: 'subnet-1',
        securityGroupIds: 'sg-1',
        secretsKmsKeyArns: [0, 1, 2, 3, 4].map(
          (n) => `arn:aws:kms:ap-southeast-1:123456789012:key/${String(n).repeat(36)}`,
        ),
      },
    });
    for (const role of ofType(resources, 'AWS::IAM::Role'))
      expect(JSON.stringify(role.Policies[0].PolicyDocument).length).toBeLessThan(10_240);
  }
});

test("the examples' IAM policies give each its one job", () => {
  const [callback, backend] = ['oauth-callback', 'many-sellers'].map((name) => {
    const text = readFileSync(`examples/${name}.iam.json`, 'utf8');
    const PolicyDocument = JSON.parse(text.replaceAll('REGION:ACCOUNT', 'ap-southeast-1:123456789012'));
    return { Properties: { Policies: [{ PolicyDocument }] } };
  });
  const reach = (role) => [
    ...['accounts', 'lockdown'].map((name) =>
      allows(
        role,
        'lambda:InvokeFunction',
        `arn:aws:lambda:ap-southeast-1:123456789012:function:noon-lockdown-prod-${name}`,
      ),
    ),
    ...[secretOf('a'), 'noon/responder'].map((name) =>
      allows(role, 'secretsmanager:GetSecretValue', secretArn(name)),
    ),
  ];

  expect(reach(callback)).toEqual([true, false, false, false]);
  expect(reach(backend)).toEqual([false, false, true, false]);
});
