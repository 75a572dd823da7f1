import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { json as readJson } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { parse, stringify } from 'yaml';
import { localAwsEnvironment } from '../../drill/aws/isolate.ts';
import { addShop, integrator } from '../../drill/businesses.ts';
import { listenOnLoopback } from '../../drill/http.ts';
import { World } from '../../drill/world.ts';
import { scratchFolder } from '../support/command-line.ts';

const blocks = readFileSync('docs/triggers.md', 'utf8').match(/(?<=^```yaml\n)[^]*?(?=^```)/gm);
const documented = (words) => parse(blocks.find((block) => block.includes(words)));

/** A child route that inherited these would publish nothing while the test runs. */
const SLOW_ROOT = { group_by: ['alertname'], group_wait: '1h', group_interval: '1h' };
/** The usual receiver inherits the root's timing, and must hear within the test. */
const QUICK_ROOT = { group_by: ['alertname'], group_wait: '0s' };

const misuse = (account, labels) => ({ alertname: 'NoonKeyMisuse', account, ...labels });
const eventually = (check) => vi.waitFor(check, { timeout: 60_000 });

const command =
  process.env.ALERTMANAGER ||
  execFileSync('bash', ['test/rigs/install-alertmanager.sh'], { encoding: 'utf8' }).trim();

/** Gives the address of a real Alertmanager, which has no cluster and none of the shell's settings. */
function startAlertmanager(config, awsUrl) {
  const folder = scratchFolder();
  writeFileSync(join(folder, 'config.yml'), stringify(config));
  const child = spawn(
    command,
    [
      `--config.file=${join(folder, 'config.yml')}`,
      `--storage.path=${join(folder, 'data')}`,
      '--web.listen-address=127.0.0.1:0',
      '--cluster.listen-address=',
    ],
    { env: { PATH: process.env.PATH, ...localAwsEnvironment(awsUrl) }, stdio: ['ignore', 'ignore', 'pipe'] },
  );
  onTestFinished(async () => {
    if (child.pid && child.kill('SIGKILL')) await once(child, 'close');
  });
  return new Promise((resolve, reject) => {
    let said = '';
    child.stderr.on('data', (chunk) => {
      said += chunk;
      const [, address] = /"Listening on" address=(127\.0\.0\.1:\d+)\s/.exec(said) ?? [];
      if (address) resolve(`http://${address}`);
    });
    child.on('error', reject).on('close', () => reject(new Error(`Alertmanager did not start:\n${said}`)));
  });
}

/** The page's trigger and recipe, under a root with the user's own settings. Alerts bear real dates, so the clock is real. */
async function start(root, ownRoutes = []) {
  const world = await World.start({ reuseKeyPairs: true });
  onTestFinished(() => world.close());
  const { policy, owner, shop, outlet } = integrator(world);
  const shops = { shop, outlet, kiosk: addShop(world, 'kiosk') };
  for (const [name, { entry }] of Object.entries(shops))
    policy.accounts[name] = { ...entry, groups: ['production'] };
  await world.deploy({ ...policy, triggers: documented('- alert:') });

  const heard = [];
  const people = await listenOnLoopback(async (request, response) => {
    const { receiver, alerts } = await readJson(request);
    heard.push(...alerts.map(({ labels }) => `${receiver} ${labels.alertname}`));
    response.end();
  });
  onTestFinished(() => people.close());

  const config = documented('sns_configs');
  const receiver = (name) => config.receivers.find((one) => one.name === name);
  const { triggerTopicArn } = world.aws.stack;
  Object.assign(receiver('noon-lockdown').sns_configs[0], {
    api_url: world.aws.url,
    topic_arn: triggerTopicArn,
  });
  config.receivers.push(...ownRoutes.map((route) => ({ name: route.receiver })));
  for (const route of [config.route, ...ownRoutes])
    receiver(route.receiver).webhook_configs = [{ url: people.url }];
  Object.assign(config.route, root).routes.splice(1, 0, ...ownRoutes);
  const api = `${await startAlertmanager(config, world.aws.url)}/api/v2/alerts`;

  const published = () =>
    world.aws.sns.published
      .filter(({ topicArn }) => topicArn === triggerTopicArn)
      .map(({ message }) => JSON.parse(message).alerts.map(({ labels }) => labels));
  return {
    world,
    heard,
    published,
    /** The alert starts now: one that is older than group_wait would be sent at once by any route. */
    async fire(labels) {
      const body = JSON.stringify([{ labels, startsAt: new Date() }]);
      const headers = { 'content-type': 'application/json' };
      expect((await fetch(api, { method: 'POST', headers, body })).status).toBe(200);
    },
    /** Where Alertmanager itself says that it routes an alert. */
    async receiversOf(name) {
      const alerts = await (await fetch(api)).json();
      return alerts.find(({ labels }) => labels.alertname === name).receivers.map((one) => one.name);
    },
    /** Delivers once the trigger topic has had so many messages, and names the accounts that have no key at Noon. */
    async emptyAfter(messages) {
      await eventually(() => expect(published()).toHaveLength(messages));
      await world.deliver();
      return Object.entries({ ...shops, owner: { account: owner } })
        .filter(([, { account }]) => account.keys.size === 0)
        .map(([name]) => name);
    },
  };
}

test("an alert locks its account alone, without the root's wait, and no later one is held behind it", async () => {
  const { fire, emptyAfter, published } = await start(SLOW_ROOT);
  await fire(misuse('shop'));
  expect(await emptyAfter(1)).toEqual(['shop']);
  await fire(misuse('outlet'));
  expect(await emptyAfter(2)).toEqual(['shop', 'outlet']);
  await fire(misuse('shop', { instance: 'second' }));
  expect(await emptyAfter(3)).toEqual(['shop', 'outlet']);
  // An alert that had waited in another's group would have come with that one.
  expect(published()).toEqual([[misuse('shop')], [misuse('outlet')], [misuse('shop')]]);
});

test('the usual receiver hears every alert, and the trigger topic only ours', async () => {
  const { fire, emptyAfter, published, heard, receiversOf } = await start(QUICK_ROOT);
  await fire({ alertname: 'DiskFull', account: 'outlet' });
  await fire(misuse('shop'));
  await eventually(() => expect(heard.toSorted()).toEqual(['on-call DiskFull', 'on-call NoonKeyMisuse']));
  expect(await receiversOf('DiskFull')).toEqual(['on-call']);
  expect(await emptyAfter(1)).toEqual(['shop']);
  expect(published()).toEqual([[misuse('shop')]]);
});

test("a route of the user's own still takes the alert, in the root's place", async () => {
  const own = { matchers: ['severity="critical"'], receiver: 'pager' };
  const { fire, emptyAfter, heard, receiversOf } = await start(QUICK_ROOT, [own]);
  await fire(misuse('shop', { severity: 'critical' }));
  expect(await receiversOf('NoonKeyMisuse')).toEqual(['noon-lockdown', 'pager']);
  await eventually(() => expect(heard).toEqual(['pager NoonKeyMisuse']));
  expect(await emptyAfter(1)).toEqual(['shop']);
});

test("a refused publish is tried again without the root's interval", async () => {
  const { world, fire, emptyAfter } = await start(SLOW_ROOT);
  let refusals = 0;
  world.aws.fault = ({ service }) => (service === 'sns' && refusals++ === 0 ? 'denied' : undefined);
  await fire(misuse('shop'));
  expect(await emptyAfter(1)).toEqual(['shop']);
});

test("Grafana's nested policy has the settings of the route that is run here", () => {
  const [route] = documented('sns_configs').route.routes;
  const object_matchers = [['alertname', '=', documented('- alert:')[0].alert]];
  const [root] = documented('object_matchers').policies;
  expect(root.routes).toEqual([
    { ...route, matchers: undefined, object_matchers },
    { object_matchers, receiver: root.receiver },
  ]);
});
