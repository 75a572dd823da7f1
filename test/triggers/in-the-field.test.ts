// Events in the shapes that public projects have met. The values are our own.
import { describe, expect, test } from 'vitest';
import { ALARM_ROUTES, alarmEvent, snsEvent } from '../../drill/alarm-events.ts';
import { ALARM } from '../../drill/businesses.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { sampleEvent, startScene } from '../support/scene.ts';

const AT = Date.parse('2027-01-01T00:00:00Z');
const TRIGGERS = [
  { alarm: ALARM },
  { alert: 'NoonKeyMisuse' },
  { guardDuty: { types: ['Recon:*'] } },
  { securityHub: { types: ['TTPs/*', 'Stealth:IAMUser/*'] } },
  { securityHubAction: 'LockNoonShop' },
].map((source) => ({ ...source, accounts: ['shop'], mode: 'enforce' }));
const start = (triggers = TRIGGERS) => startScene({ policy: { triggers } });

const edited = (event, ...edits) =>
  JSON.parse(edits.reduce((text, [from, to]) => text.replaceAll(from, to), JSON.stringify(event)));
const [direct, bridged] = ['direct', 'eventbridge'].map((route) => alarmEvent(route, ALARM, AT));
const envelope = alarmEvent('sns', ALARM, AT).Records[0].Sns;
const message = (fields) => ({ ...JSON.parse(envelope.Message), ...fields });
const sqsRecord = (body, messageId = 'm1') => ({
  eventSource: 'aws:sqs',
  messageId,
  body: JSON.stringify(body),
});
const inSqs = (...bodies) => ({ Records: bodies.map((body, index) => sqsRecord(body, `m${index}`)) });
const suppressed = {
  ...bridged.detail,
  state: { ...bridged.detail.state, actionsSuppressedBy: 'WaitPeriod' },
};
const alert = (fields) => ({ labels: { alertname: 'NoonKeyMisuse' }, startsAt: new Date(AT), ...fields });
const group = (...alerts) => snsEvent({ version: '4', status: 'firing', alerts });
const event = (type, source, detail) => ({ 'detail-type': type, source, detail });
const guardDuty = (service) =>
  event('GuardDuty Finding', undefined, { id: 'f', type: 'Recon:EC2 Probe', severity: 9, service });
const asff = (name, fields) => {
  const sample = sampleEvent(name);
  Object.assign(sample.detail.findings[0], fields);
  return sample;
};
const ocsf = (fields, info) => {
  const sample = asff('security-hub-ocsf', fields);
  Object.assign(sample.detail.findings[0].finding_info, info);
  return sample;
};
const cloudTrail = (eventName, fields) => ({
  eventVersion: '1.09',
  eventID: 'e',
  userIdentity: {},
  eventSource: 'secretsmanager.amazonaws.com',
  eventName,
  ...fields,
});

test.each(
  Object.entries({
    'a direct action with no configuration': direct,
    'a direct action with a metric and no dimensions': edited(direct, [
      '"state"',
      '"configuration":{"metrics":[{"metricStat":{"metric":{"dimensions":{}}}}]},"state"',
    ]),
    'a direct action with metric math': sampleEvent('alarm-direct-metric-math'),
    'an EventBridge alarm with no configuration': bridged,
    'an EventBridge alarm on an anomaly band': sampleEvent('alarm-eventbridge-anomaly'),
    'an EventBridge alarm that names only its account and region': {
      ...bridged,
      resources: [],
      account: '123456789012',
    },
    'an EventBridge alarm inside SNS': snsEvent(bridged),
    'a composite alarm by SNS': sampleEvent('alarm-sns-composite'),
    'an SNS alarm with a null description': snsEvent(message({ AlarmDescription: null })),
    'an SNS alarm with no dimensions': snsEvent(message({ Trigger: { Dimensions: [] } })),
    'an older SNS alarm, with no ARN and a display name for its region': snsEvent(
      message({ AlarmArn: undefined, Region: 'EU - Ireland' }),
    ),
    'the same alarm in two records': { Records: [{ Sns: envelope }, { Sns: envelope }] },
    "SNS's envelope alone": envelope,
    "an alarm's message alone": message(),
    'an SNS envelope in an SQS record': inSqs(envelope),
    "an SQS record with SNS's raw delivery": inSqs(message()),
    'an EventBridge alarm in an SQS record': inSqs(bridged),
    'SQS records from an EventBridge pipe': [sqsRecord(envelope)],
    'an alert with no status and no fingerprint of its own': group(alert()),
    'a firing alert among resolved ones': group(
      alert({ status: 'resolved', fingerprint: 'a' }),
      alert({ status: 'firing' }),
    ),
    'an alert whose template found no state reason': group(
      alert({ annotations: { grafana_state_reason: '' } }),
    ),
    'a GuardDuty finding with no source and few fields': guardDuty({ eventLastSeen: new Date(AT) }),
    'an OCSF finding with no time at all': ocsf(),
    "an OCSF finding whose type is GuardDuty's, and not the first": ocsf(
      {},
      { types: ['Threats', 'Stealth:IAMUser/CloudTrailLoggingDisabled'] },
    ),
    'a failed OCSF check': ocsf({ compliance: { status: 'fail' } }),
    'a fatal OCSF finding': ocsf({ severity: 'Fatal' }),
  }),
)('%s locks the shop once', async (_name, sample) => {
  const scene = await start();
  const { results } = await scene.world.invoke('lockdown', JSON.parse(JSON.stringify(sample)));
  expect([results, scene.keyIds(), scene.outlet.account.keys.size]).toMatchObject([
    [{ account: 'shop', outcome: 'contained' }],
    [],
    1,
  ]);
});

test.each(
  Object.entries({
    'a composite alarm that was created red': {
      ...bridged,
      'detail-type': 'CloudWatch Alarm Configuration Change',
      detail: { ...bridged.detail, operation: 'create' },
    },
    'a red composite alarm that was updated': {
      ...bridged,
      'detail-type': 'CloudWatch Alarm Configuration Change',
      detail: { ...bridged.detail, operation: 'update' },
    },
    'a suppressed composite alarm': { ...bridged, detail: suppressed },
    "a suppressed alarm that mixes two routes' shapes": {
      ...bridged,
      detail: undefined,
      alarmData: suppressed,
    },
    'a bare message of insufficient data': message({ NewStateValue: 'INSUFFICIENT_DATA' }),
    'a bare message of an anomaly that is over': message({
      NewStateValue: 'OK',
      Trigger: { ThresholdMetricId: 'band' },
    }),
    "Grafana's own no-data alert": group(
      alert({ labels: { alertname: 'DatasourceNoData', rulename: 'NoonKeyMisuse' } }),
    ),
    "GuardDuty's sample": guardDuty({ additionalInfo: { sample: true } }),
    'a Security Hub check that ended in a warning': asff('security-hub', {
      Compliance: { Status: 'WARNING' },
    }),
    'a suppressed OCSF finding': ocsf({ status: 'Suppressed', comment: 'testing' }),
    'a resolved OCSF finding': ocsf({ status: 'Resolved' }),
    'an archived OCSF finding': ocsf({ status: 'Archived' }),
    'a closed OCSF finding': ocsf({ activity_name: 'Close' }),
    'a passed OCSF check': ocsf({ compliance: { status: 'Pass' } }),
    'a mild OCSF finding': ocsf({ severity: 'Medium' }),
    'an OCSF finding of unknown severity': ocsf({ severity: 'Unknown' }),
    'an OCSF sample, by its title': ocsf({}, { title: '[SAMPLE] Credentials were used' }),
    'an OCSF sample, by its resource': ocsf({ resources: [{ uid: 'GeneratedFindingAccessKeyId' }] }),
  }),
)('%s is ignored', async (_name, sample) => {
  const scene = await start();
  const report = await scene.world.invoke('lockdown', JSON.parse(JSON.stringify(sample)));
  expect([report, scene.calls]).toMatchObject([{ results: [], ignored: [expect.any(String)] }, []]);
});

test.each([
  ['transition time is not a time', edited(direct, [/"timestamp":"[^"]*"/g, '"timestamp":"date"'])],
  ['transition time is not a time', edited(direct, ['T00:00:00', 'T00: 00: 00'])],
  ['an SNS message is not JSON', snsEvent('Hello from SNS')],
  ['an SQS message is not JSON', { Records: [{ eventSource: 'aws:sqs', body: 'lock the shop' }] }],
  ['an object with the fields id, name', snsEvent({ id: 42, name: 'shop' })],
  ['a record from "aws:s3"', { Records: [{ eventSource: 'aws:s3' }] }],
  ['the EventBridge event "Scheduled Event" from "aws.events"', event('Scheduled Event', 'aws.events', {})],
  [
    'the EventBridge event "Scheduled Event" from "aws.scheduler"',
    event('Scheduled Event', 'aws.scheduler', '{}'),
  ],
  ["Grafana's legacy alerting", snsEvent({ evalMatches: [], ruleName: 'NoonKeyMisuse', state: 'alerting' })],
  ['a Security Hub finding without its EventBridge envelope', ocsf().detail.findings[0]],
  ['record of GetSecretValue', cloudTrail('GetSecretValue', { errorCode: 'AccessDenied' })],
  ['record of BatchGetSecretValue', cloudTrail('BatchGetSecretValue')],
  ['an object with the fields version, vulnerabilities', { version: '15.0.0', vulnerabilities: [] }],
  ['a list', [{ RuleID: 'private-key', Secret: 'hunter2' }]],
  ['an object with the fields KEY_ID, PRIVATE_KEY', { KEY_ID: 'id', PRIVATE_KEY: 'hunter2' }],
  ['no open, failed finding', asff('security-hub-action', { Compliance: { Status: 'PASSED' } })],
  ['its query failed', group(alert({ annotations: { grafana_state_reason: 'Error', Error: 'timed out' } }))],
  ['its query gave no data', group(alert({ annotations: { grafana_state_reason: 'NoData' } }))],
  ['its query gave no data', group(alert({ annotations: { grafana_state_reason: 'NoData, KeepLast' } }))],
  ...ALARM_ROUTES.flatMap((route) => [
    [
      'another account or region (eu-west-1:210987654321)',
      edited(alarmEvent(route, ALARM, AT), ['123456789012', '210987654321']),
    ],
    [
      'another account or region (us-east-1:123456789012)',
      edited(alarmEvent(route, ALARM, AT), ['eu-west-1', 'us-east-1']),
    ],
  ]),
  ['another account or region', snsEvent(message({ AlarmArn: undefined, AWSAccountId: '210987654321' }))],
  ['another account or region', { ...bridged, resources: [], region: 'us-east-1' }],
])('nothing is revoked, and people hear "%s"', async (words, sample) => {
  const scene = await start();
  const result = await scene.lock(JSON.parse(JSON.stringify(sample)));
  expect([result, scene.noon.calls]).toMatchObject([{ outcome: 'failed', retryable: false }, []]);
  expect(scene.lastMessage().replace(/\s+/g, ' ')).toContain(words);
  expect(scene.lastMessage()).not.toContain('hunter2');
});

test('an alert that began with a failed query locks once its condition really holds', async () => {
  const scene = await start();
  await scene.lock(group(alert({ annotations: { grafana_state_reason: 'Error' } })));
  expect(await scene.lock(group(alert()))).toMatchObject({ outcome: 'contained' });
});

test('an alarm of another region fires the trigger that names its ARN', async () => {
  const scene = await start([
    { ...TRIGGERS[0], alarm: `arn:aws:cloudwatch:us-east-1:123456789012:alarm:${ALARM}` },
  ]);
  expect(await scene.lock(bridged)).toMatchObject({ code: 'unknown-trigger' });
  expect(await scene.lock(edited(bridged, ['eu-west-1', 'us-east-1']))).toMatchObject({
    outcome: 'contained',
  });
});

test("a request in an SQS record takes the record's id, so its redelivery is a repeat", async () => {
  const scene = await start();
  const queued = inSqs({ action: 'lockdown', accounts: ['shop'] });
  expect([(await scene.lock(queued)).outcome, (await scene.lock(queued)).outcome]).toEqual([
    'contained',
    'duplicate',
  ]);
  expect(scene.lastMessage()).toContain('A request by SQS');
});

describe('an OCSF finding', () => {
  test('is one incident with the same finding in the older format', async () => {
    const scene = await start();
    await scene.lock(sampleEvent('security-hub'));
    expect(await scene.lock(ocsf())).toMatchObject({ outcome: 'duplicate' });
  });

  test('locks again for new activity, and not for an edit', async () => {
    const scene = await start();
    await scene.lock(ocsf({}, { last_seen_time: AT }));
    await scene.reissue();
    scene.clock.skip(2 * HOUR);
    expect(
      await scene.lock(ocsf({ comment: 'seen' }, { last_seen_time: AT, modified_time: AT + HOUR })),
    ).toMatchObject({ outcome: 'duplicate' });
    expect(await scene.lock(ocsf({}, { last_seen_time: AT + HOUR }))).toMatchObject({ outcome: 'contained' });
  });

  test('is only observed when someone comments on it long after its last activity', async () => {
    const scene = await start();
    expect(await scene.lock(ocsf({ comment: 'seen' }, { last_seen_time: AT - 20 * DAY }))).toMatchObject({
      outcome: 'would-revoke',
    });
  });
});
