import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CompositeEngine, TemplateFile } from '@aws/cloudformation-validate';
import { beforeAll, describe, expect, test } from 'vitest';
import { stringify } from 'yaml';
import { EXAMPLE_POLICY } from '../../cli/accounts/policy-template.ts';
import { packagePolicy } from '../rigs/packaged/package.ts';
import { runProgram, scratchFolder } from '../support/command-line.ts';
import { ofType, resolved, standIn, statementsOf } from '../support/template.ts';

const engine = new CompositeEngine();
const arn = (service, resource) => `arn:aws:${service}:ap-southeast-1:123456789012:${resource}`;

async function templateOf(policyText) {
  const { folder, templatePath } = await packagePolicy(policyText);
  const { diagnostics } = engine.validateTemplate(new TemplateFile(templatePath));
  const { Resources, Outputs } = JSON.parse(readFileSync(templatePath, 'utf8'));
  rmSync(folder, { recursive: true });
  return {
    errors: diagnostics.filter(({ severity }) => !['INFO', 'WARN'].includes(severity)),
    resources: resolved(Resources),
    Outputs,
  };
}

/** Every allowed action, with what it is allowed on. The validator misses misspelt actions and wildcards. */
function grants(role) {
  const pairs = statementsOf(role)
    .filter(({ Effect }) => Effect === 'Allow')
    .flatMap(({ Action, Resource }) =>
      Action.flatMap((action) => [Resource].flat().map((resource) => `${action} ${resource}`)),
    );
  return pairs.sort();
}

const on = (service, actions, ...resources) =>
  actions.split(' ').flatMap((action) => resources.map((resource) => `${service}:${action} ${resource}`));

test.each(['forward-events.yml', 'scan-role.yml'])('the recipe %s validates', (name) => {
  const { diagnostics } = engine.validateTemplate(new TemplateFile(`recipes/${name}`));
  expect(diagnostics.filter(({ severity }) => !['INFO', 'WARN'].includes(severity))).toEqual([]);
});

describe('the example', () => {
  let template;
  beforeAll(async () => (template = await templateOf(EXAMPLE_POLICY)));

  test('validates, and has its outputs', () => {
    expect(template.errors).toEqual([]);
    expect(template.Outputs).toMatchObject({
      TriggerTopicArn: { Value: { Ref: 'TriggerTopic' } },
      NotificationTopicArn: { Value: { Ref: 'NotificationTopic' } },
    });
    expect(ofType(template.resources, 'AWS::Lambda::Function')).toMatchObject(
      ['Lockdown', 'Reissue', 'Sweep', 'Accounts', 'Channels', 'Restart'].map((name) => ({
        Runtime: 'nodejs24.x',
        Architectures: ['arm64'],
        Role: standIn(`${name}Role`),
      })),
    );
  });

  test('gives each role these permissions and no other', () => {
    const [responder, shop] = ['responder', 'shop'].map((name) =>
      arn('secretsmanager', `secret:noon/${name}-??????`),
    );
    const MANAGE = 'GetSecretValue DescribeSecret PutSecretValue UpdateSecretVersionStage';
    const common = (name) => [
      ...on(
        'logs',
        'CreateLogStream PutLogEvents',
        arn('logs', `log-group:/aws/lambda/noon-lockdown-prod-${name}:*`),
      ),
      ...on('dynamodb', 'GetItem BatchGetItem PutItem BatchWriteItem Query', standIn('Ledger')),
      ...on('dynamodb', 'Query', arn('dynamodb', 'table/noon-lockdown-prod-ledger/index/trail')),
      ...on('sns', 'Publish', standIn('NotificationTopic'), standIn('FollowUpTopic')),
      ...on('sqs', 'SendMessage', standIn('FailureQueue')),
      ...on('secretsmanager', MANAGE, responder),
    ];
    const claims = on('dynamodb', 'UpdateItem', standIn('Ledger'));
    const managesKeys = [...on('secretsmanager', MANAGE, shop), 'secretsmanager:BatchGetSecretValue *'];
    const { LockdownRole, ReissueRole, SweepRole } = template.resources;
    expect(grants(LockdownRole)).toEqual(
      [
        ...common('lockdown'),
        ...claims,
        ...on('secretsmanager', 'DescribeSecret UpdateSecretVersionStage', shop),
      ].sort(),
    );
    expect(statementsOf(LockdownRole).flatMap(({ Condition }) => Condition ?? [])).toEqual([
      {
        StringLike: {
          'secretsmanager:VersionStage': ['LOCKDOWN_REVOKED*', 'LOCKDOWN_UNCONFIRMED*', 'LOCKDOWN_READ*'],
        },
      },
      { 'ForAllValues:StringEquals': { 'dynamodb:LeadingKeys': ['members'] } },
    ]);
    expect(grants(ReissueRole)).toEqual(
      [...common('reissue'), ...managesKeys, ...on('secretsmanager', 'CreateSecret', shop)].sort(),
    );
    expect(grants(SweepRole)).toEqual(
      [...common('sweep'), ...claims, ...managesKeys, 'cloudwatch:DescribeAlarms *'].sort(),
    );
  });

  test("lets the policy's alarm in, and no other", () => {
    const { resources } = template;
    const alarm = arn('cloudwatch', 'alarm:noon-key-misuse');
    expect(
      resources.TriggerTopicPolicy.Properties.PolicyDocument.Statement.filter(
        ({ Effect }) => Effect === 'Allow',
      ),
    ).toMatchObject([{ Condition: { ArnLike: { 'aws:SourceArn': [alarm] } } }]);
    const toLockdown = ofType(resources, 'AWS::Lambda::Permission').filter(
      ({ FunctionName }) => FunctionName === standIn('LockdownLambdaFunction'),
    );
    expect(toLockdown.map(({ Principal, SourceArn }) => [Principal, SourceArn])).toEqual([
      ['sns.amazonaws.com', standIn('TriggerTopic')],
      ['sns.amazonaws.com', standIn('FollowUpTopic')],
      ['events.amazonaws.com', arn('events', 'rule/noon-lockdown-prod-lockdown-*')],
      ['lambda.alarms.cloudwatch.amazonaws.com', alarm],
    ]);
  });

  test('keeps its ledger, loses no event, and tells people of its own faults', () => {
    const { resources } = template;
    expect(resources.Ledger).toMatchObject({
      DeletionPolicy: 'Retain',
      Properties: {
        DeletionProtectionEnabled: true,
        BillingMode: 'PAY_PER_REQUEST',
        PointInTimeRecoverySpecification: { PointInTimeRecoveryEnabled: true },
        TimeToLiveSpecification: { AttributeName: 'ttl', Enabled: true },
      },
    });
    const kept = { OnFailure: { Destination: standIn('FailureQueue') } };
    expect(
      ofType(resources, 'AWS::Lambda::EventInvokeConfig').map((config) => [
        config.FunctionName,
        config.MaximumRetryAttempts,
        config.DestinationConfig,
      ]),
    ).toEqual([
      [standIn('LockdownLambdaFunction'), 2, kept],
      [standIn('ReissueLambdaFunction'), 2, kept],
      [standIn('SweepLambdaFunction'), 0, undefined],
      [standIn('AccountsLambdaFunction'), 2, undefined],
    ]);
    expect(ofType(resources, 'AWS::SNS::Subscription')).toMatchObject(
      Array(3).fill({ RedrivePolicy: { deadLetterTargetArn: standIn('DeadLetterQueue') } }),
    );
    expect(ofType(resources, 'AWS::CloudWatch::Alarm')).toMatchObject(
      Array(7).fill({ AlarmActions: [standIn('NotificationTopic')] }),
    );
    expect(
      [resources.HeartbeatAlarm, resources.SweepAlarm].map(({ Properties }) => Properties.TreatMissingData),
    ).toEqual(['breaching', 'breaching']);
    for (const { Properties } of [resources.HeartbeatAlarm, resources.SweepAlarm])
      expect(Properties.WarmUpConfiguration).toEqual({ WarmUpPeriodDurationInMinutes: 60 });
  });

  test('is not packaged for prod when npm swallows the stage flag', async () => {
    const { code, stderr } = await runProgram('npm', [
      'run',
      'package',
      '--stage=staging',
      '--loglevel=error',
    ]);
    // npm 12 refuses the flag by itself.
    expect(`${code} ${stderr}`).toMatch(/^2 [^]*two hyphens|^1 [^]*Unknown cli flag[^]*--stage/);
  });

  test('is refused by npm run deploy', async () => {
    const path = join(scratchFolder(), 'lockdown.yml');
    writeFileSync(path, EXAMPLE_POLICY);
    const result = await runProgram('npm', ['run', 'deploy'], {
      env: { ...process.env, LOCKDOWN_POLICY: path },
    });
    expect(result).toMatchObject({ code: 2, stderr: expect.stringContaining("example's account") });
  });
});

test('10,000 accounts with every kind of trigger, a channel, restarts and a VPC package and validate', async () => {
  const account = (index) => [
    `shop-${index}`,
    {
      channelIdentifier: `s${index}@p1.idp.noon.partners`,
      secret: `noon/shops/${index}`,
      allowedIps: ['203.0.113.10'],
      groups: ['fleet'],
      restart: [{ ecsService: `prod/shop-${index % 200}` }],
    },
  ];
  const sources = [
    { alarm: 'noon-*', accountFrom: 'Account' },
    { alarm: arn('cloudwatch', 'alarm:a b/c') },
    { alert: 'A' },
    { guardDuty: { types: 'Impact:*' } },
    { securityHub: { types: 'TTPs/*' } },
    { securityHubAction: 'Lock' },
  ];
  const { errors, resources } = await templateOf(
    stringify({
      responder: { secret: 'noon/responder' },
      accounts: Object.fromEntries(Array.from({ length: 10_000 }, (_, index) => account(index))),
      triggers: sources.map((source) => ({ ...source, groups: ['fleet'], mode: 'enforce' })),
      notifications: { emails: 'oncall@example.com', channels: [{ type: 'slack', secret: 'noon/slack' }] },
      sweep: { everyHours: 12 },
      stack: { subnetIds: 'subnet-0123456789abcdef0', securityGroupIds: 'sg-0123456789abcdef0' },
    }),
  );
  expect(errors).toEqual([]);
  for (const role of ofType(resources, 'AWS::IAM::Role'))
    expect(JSON.stringify(role.Policies).length).toBeLessThan(10_240);
  expect(ofType(resources, 'AWS::Lambda::Function').filter(({ VpcConfig }) => VpcConfig)).toMatchObject(
    Array(4).fill({ VpcConfig: { SubnetIds: ['subnet-0123456789abcdef0'] } }),
  );
});
