import { expect, test } from 'vitest';
import { snsEvent } from '../../drill/alarm-events.ts';
import { READERS } from '../../lib/triggers/read-event.ts';
import { sampleEvent, startScene } from '../support/scene.ts';

const triggersIn = (mode) =>
  [
    { alert: 'NoonKeyMisuse', accounts: ['shop', 'outlet'], accountFrom: 'account' },
    { guardDuty: { types: ['UnauthorizedAccess:IAMUser/*'], minSeverity: 7 } },
    { securityHub: { types: ['TTPs/*'] } },
    { securityHubAction: 'LockNoonShop' },
  ].map((trigger) => ({ accounts: ['shop'], mode, ...trigger }));
const start = (mode = 'enforce') =>
  startScene({ shop: { reissue: 'auto' }, policy: { triggers: triggersIn(mode) } });

const SAMPLES = ['alertmanager', 'guardduty', 'security-hub', 'security-hub-action'];

function alert(fields) {
  const group = JSON.parse(sampleEvent('alertmanager').Records[0].Sns.Message);
  return snsEvent({ ...group, alerts: [{ ...group.alerts[0], ...fields }] });
}

function finding(name, fields) {
  const event = sampleEvent(name);
  Object.assign(event.detail.findings?.[0] ?? event.detail, fields);
  return event;
}

test.each(SAMPLES)('%s locks the shop alone, and its repeat leaves the new key alone', async (name) => {
  const scene = await start();
  expect((await scene.world.invoke('lockdown', sampleEvent(name))).results).toMatchObject([
    { account: 'shop', outcome: 'contained' },
  ]);
  await scene.world.deliver();
  const again = sampleEvent(name);
  expect(await scene.lock(again.Records ? again : snsEvent(again))).toMatchObject({ outcome: 'duplicate' });
  expect([scene.keyIds(), scene.outlet.account.keys.size]).toEqual([[scene.storedKeyId()], 1]);
});

test.each(SAMPLES)('%s in observe mode only tells', async (name) => {
  const scene = await start('observe');
  expect(await scene.lock(sampleEvent(name))).toMatchObject({ outcome: 'would-revoke' });
  expect([scene.noonCalls('remove'), scene.lastMessage()]).toEqual([
    [],
    expect.stringContaining('WOULD be locked'),
  ]);
});

test('a GuardDuty finding that comes again through Security Hub is the same incident', async () => {
  const scene = await start();
  await scene.lock(sampleEvent('guardduty'));
  expect(await scene.lock(sampleEvent('security-hub'))).toMatchObject({ outcome: 'duplicate' });
});

test("an alert that starts anew is a new incident, in Go's time format too", async () => {
  const scene = await start();
  await scene.lock(sampleEvent('alertmanager'));
  scene.clock.skip(3_600_000);
  expect(await scene.lock(alert({ startsAt: '2027-01-01 00:30:00.25 +0000 UTC' }))).toMatchObject({
    outcome: 'contained',
  });
});

test.each(
  Object.entries({
    'a resolved alert in a firing group': alert({ status: 'resolved' }),
    "Grafana's no-data alert": alert({
      labels: { alertname: 'DatasourceNoData', rulename: 'NoonKeyMisuse', account: 'shop' },
    }),
    "Grafana's error alert": alert({ labels: { alertname: 'DatasourceError', account: 'shop' } }),
    "Grafana's test, with the rule's labels": alert({ annotations: { summary: 'Notification test' } }),
    'a sample finding': finding('guardduty', { service: { additionalInfo: { sample: true } } }),
    'a sample finding, marked in text': finding('guardduty', {
      service: { additionalInfo: { value: '{"sample":true}' } },
    }),
    'an archived finding': finding('guardduty', { service: { archived: true } }),
    'a mild finding': finding('guardduty', { severity: 6.9 }),
    'a passed check': finding('security-hub', { Compliance: { Status: 'PASSED' } }),
    'a check that could not run': finding('security-hub', { Compliance: { Status: 'WARNING' } }),
    'an archived record': finding('security-hub', { RecordState: 'ARCHIVED' }),
    'a suppressed record': finding('security-hub', { Workflow: { Status: 'SUPPRESSED' } }),
    'a sample record': finding('security-hub', { Sample: true }),
    'a mild record': finding('security-hub', { Severity: { Label: 'MEDIUM' } }),
  }),
)('%s does nothing at all', async (_name, event) => {
  const scene = await start();
  expect([(await scene.world.invoke('lockdown', event)).results, scene.calls]).toEqual([[], []]);
});

test.each([
  ['unknown-trigger', alert({ labels: { alertname: 'DiskFull', account: 'shop' } })],
  ['account-not-listed', alert({ labels: { alertname: 'NoonKeyMisuse' } })],
  ['unreadable-event', alert({ startsAt: undefined })],
  ['unknown-trigger', finding('guardduty', { type: 'Recon:EC2/Portscan' })],
  ['harmless-finding', finding('security-hub-action', { Compliance: { Status: 'PASSED' } })],
])('a miswired monitor is reported as %s', async (code, event) => {
  const scene = await start();
  expect(await scene.lock(event)).toMatchObject({ code });
  expect([scene.noon.calls, scene.world.notifications.length]).toEqual([[], 1]);
});

test("no two sources read one detail-type, where the later would take the other's events", () => {
  const types = Object.values(READERS).flatMap(({ byDetailType }) => Object.keys(byDetailType));
  expect(types).toEqual([...new Set(types)]);
});
