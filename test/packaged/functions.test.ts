import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { ALARM_ROUTES, alarmEvent } from '../../drill/alarm-events.ts';
import { ALARM, integrator } from '../../drill/businesses.ts';
import { cdnPage } from '../../drill/noon/simulator.ts';
import { ADDRESS, World } from '../../drill/world.ts';
import { FunctionProcess } from '../rigs/packaged/function-process.ts';
import { packagePolicy } from '../rigs/packaged/package.ts';
import { SCHEDULED, SHOP_SECRET } from '../support/scene.ts';

let world, business, packaged;

beforeAll(async () => {
  world = await World.start({ reuseKeyPairs: true });
  business = integrator(world, { reissue: 'auto', rotateAfterDays: 30 });
  packaged = await packagePolicy(await world.policyText(business.policy));
});
afterAll(() => (rmSync(packaged.folder, { recursive: true }), world.close()));

function start(name) {
  const child = new FunctionProcess(packaged, name, world.aws);
  onTestFinished(() => child.stop());
  return child;
}

test('an OK transition on a cold start calls nobody', async () => {
  const { report, nodeVersion } = await start('lockdown').invoke(alarmEvent('sns', ALARM, Date.now(), 'OK'));
  expect([report.results, world.noon.calls, world.aws.calls]).toEqual([[], [], []]);
  if (process.env.CI) expect(nodeVersion).toMatch(/^v24\./);
});

test.each(ALARM_ROUTES)(
  'lockdown.zip revokes every key of the shop, and of no other account, by %s',
  async (route) => {
    const { shop, outlet, owner } = business;
    world.noon.directory.addKey(shop.account);
    const keysRemoved = shop.account.keys.size;
    world.noon.calls.length = 0;
    const { report } = await start('lockdown').invoke(alarmEvent(route, ALARM, Date.now()));
    expect(report.results).toMatchObject([{ account: 'shop', outcome: 'contained', keysRemoved }]);
    expect([shop.account, outlet.account, owner].map(({ keys }) => keys.size)).toEqual([0, 1, 1]);
    expect([world.noon.calls.map(({ name }) => name), world.notifications.at(-1).subject]).toEqual([
      ['login', 'remove', 'remove'],
      expect.stringContaining('shop is locked'),
    ]);
  },
);

test('reissue.zip acts on the follow-up, and sweep.zip renews the key once it is old', async () => {
  await start('lockdown').invoke({ action: 'lockdown', accounts: ['shop'] });
  expect((await start('reissue').invoke(world.undelivered.at(-1).event)).report.results).toMatchObject([
    { outcome: 'reissued' },
  ]);
  const old = { ...world.noon.directory.addKey(business.shop.account), issued_at: '2020-01-01T00:00:00Z' };
  world.aws.secrets.set(SHOP_SECRET, JSON.stringify(old));
  expect((await start('sweep').invoke(SCHEDULED)).report.results.map(({ outcome }) => outcome)).toContain(
    'renewed',
  );
  expect(await world.logsIn(world.keyInSecret(SHOP_SECRET), ADDRESS.shop)).toBe(true);
});

test("lockdown.zip's heartbeat finishes, in a new process, a lockdown that a CDN turned away", async () => {
  world.noon.fault = ({ name }) => (name === 'remove' ? cdnPage(403) : undefined);
  await start('lockdown')
    .invoke({ action: 'lockdown', accounts: ['outlet'] })
    .catch(() => 'for Lambda to retry');
  world.noon.fault = () => undefined;
  expect(business.outlet.account.keys.size).toBe(1);
  await start('lockdown').invoke({ action: 'heartbeat' });
  expect([business.outlet.account.keys.size, world.notifications.at(-1).subject]).toEqual([
    0,
    expect.stringContaining('outlet is locked'),
  ]);
});

test.each([
  ['lockdown', { action: 'heartbeat' }, 'HeartbeatAlarm'],
  ['sweep', SCHEDULED, 'SweepAlarm'],
])('%s.zip emits the very metric that its alarm watches', async (name, event, alarm) => {
  const { Namespace, MetricName, Dimensions } = JSON.parse(readFileSync(packaged.templatePath, 'utf8'))
    .Resources[alarm].Properties;
  const child = start(name);
  await child.invoke(event);
  await expect.poll(() => child.output).toContain('"_aws"');
  expect(JSON.parse(child.output.split('\n').find((line) => line.includes('"_aws"')))).toMatchObject({
    _aws: { CloudWatchMetrics: [{ Namespace, Dimensions: [Dimensions.map(({ Name }) => Name)] }] },
    [Dimensions[0].Name]: Dimensions[0].Value,
    [MetricName]: 1,
  });
  expect(child.output).not.toMatch(/PRIVATE KEY|_npsid|eyJ/);
});

test('each function is packaged alone', () => {
  for (const name of ['lockdown', 'reissue', 'sweep'])
    expect(readdirSync(join(packaged.folder, name, 'functions'))).toEqual([
      `${name}.js`,
      `${name}.js.map`,
      `${name}.parts`,
    ]);
});

test('an unexpected error is logged with its source file and line, and without the text that it choked on', async () => {
  const path = join(packaged.folder, 'lockdown/.build/accounts.json');
  const accounts = readFileSync(path);
  onTestFinished(() => writeFileSync(path, accounts));
  writeFileSync(path, 'hunter2');
  const child = start('lockdown');
  expect((await child.invoke({ action: 'heartbeat' })).error).toContain('hunter2');
  await expect.poll(() => child.output).toContain('The invocation failed');
  const line =
    readFileSync('lib/policy/baked.ts', 'utf8')
      .split('\n')
      .findIndex((text) => text.includes('JSON.parse')) + 1;
  const { trace } = JSON.parse(
    child.output.split('\n').find((text) => text.includes('The invocation failed')),
  );
  expect([trace[0], trace]).toEqual([
    `lib/policy/baked.ts:${line}`,
    expect.arrayContaining([expect.stringMatching(/^functions\/wiring\/handler.ts:\d+$/)]),
  ]);
  expect(child.output).not.toContain('hunter2');
});
