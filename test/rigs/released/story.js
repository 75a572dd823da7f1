// A month in the life of one stack. record.sh runs this inside an earlier build, so the imports are that build's.
import { createPublicKey } from 'node:crypto';
import { existsSync, writeFileSync } from 'node:fs';
import { env } from 'node:process';
import { DynamoDBClient, paginateScan } from '@aws-sdk/client-dynamodb';
import { unmarshall } from '@aws-sdk/util-dynamodb';
import { expect, onTestFinished, test } from 'vitest';
import { alarmEvent } from '../drill/alarm-events.ts';
import { addShop, integrator } from '../drill/businesses.ts';
import { BAD_GATEWAY } from '../drill/noon/simulator.ts';
import { SCHEDULED, startScene } from '../test/support/scene.ts';
import { seededKey } from './seeded-keys.ts';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
/** Above those that a test's own scene makes. */
const FIRST_SEEDED_KEY = 10;

const load = async (path) => (existsSync(path) ? import(/* @vite-ignore */ `../${path}`) : undefined);
const chat = await load('test/support/channels.ts');
const trail = await load('drill/trail-events.ts');
const movedRows = await load('lib/workflows/renames.ts');
const register = await load('lib/workflows/accounts/register.ts');
const changes = await load('lib/workflows/accounts/change-policy.ts');
const hasRenames = Boolean(movedRows ?? register);

const AUTO = { reissue: 'auto' };
const MONTHLY = { rotateAfterDays: 30 };
/** Beside `shop`, which an alarm leaves waiting for a person, and `outlet`, to which nothing happens. */
const SHOPS = {
  requested: {},
  reissued: {},
  'by-code': {},
  failed: {},
  contested: {},
  due: AUTO,
  breaker: AUTO,
  flapping: AUTO,
  signed: {},
  dismissed: {},
  renewed: MONTHLY,
  stuck: MONTHLY,
  refused: MONTHLY,
  faulty: {},
  'old-name': {},
  gone: {},
  reused: {},
  ...(trail && { exposed: AUTO }),
  ...(hasRenames && { 'old-locked': {} }),
};
const ALARMED = ['reissued', 'failed', 'due', 'breaker', 'flapping', 'signed', ...(trail ? ['exposed'] : [])];

/** Gives every key a pair of its own that a test can make again, so that the ledger's hashes stay true. */
function seedKeys(directory) {
  const seeds = new Map();
  const addKey = directory.addKey.bind(directory);
  directory.addKey = (...args) => {
    const file = addKey(...args);
    const seed = FIRST_SEEDED_KEY + seeds.size;
    seeds.set(file.key_id, seed);
    directory.keys.get(file.key_id).publicKey = createPublicKey(seededKey(seed));
    return { ...file, private_key: seededKey(seed) };
  };
  return seeds;
}

function business(world, channels) {
  const seeds = seedKeys(world.noon.directory);
  const base = integrator(world);
  const { policy } = base;
  const shops = { shop: base.shop, outlet: base.outlet };
  for (const [name, settings] of Object.entries(SHOPS)) {
    const { key, entry } = (shops[name] = addShop(world, name, settings));
    policy.accounts[name] = entry;
    if (settings === MONTHLY)
      world.aws.secrets.set(entry.secret, JSON.stringify({ ...key, whitelisted_ips: entry.allowedIps }));
  }
  delete shops['by-code'].entry.channelIdentifier;
  shops['by-code'].entry.userCode = shops['by-code'].account.userCode;
  for (const name of ALARMED) {
    policy.triggers.push({ alarm: `misuse-${name}`, accounts: [name], mode: 'enforce' });
    world.aws.alarms?.push({ ...world.aws.alarms[0], AlarmName: `misuse-${name}` });
  }
  if (trail) {
    const secretRead = { allow: [trail.roleArn('shop-*')] };
    policy.triggers.push({ secretRead, accounts: ['exposed'], mode: 'enforce' });
  }
  if (channels) {
    const all = channels.install(world.aws, 'critical');
    policy.notifications = { channels: all.filter(({ type }) => ['slack', 'pagerDuty'].includes(type)) };
  }
  return { ...base, shops, seeds };
}

/** Deploys the policy, with what this build's `deploy` does to the ledger before and after. */
async function deploy(scene, renames = new Map()) {
  const { world, clock } = scene;
  const before = world.deployed.policy;
  await movedRows?.noteRenames(world.deployed.ports.ledger, renames, clock.now());
  await scene.redeploy();
  const { policy, ports } = world.deployed;
  await movedRows?.finishRenames(ports.ledger, policy, clock.now());
  if (!changes) return;
  const { comparePolicies } = await load('lib/policy/changes.ts');
  const { createServices } = await load('lib/lambda/services.ts');
  const { announce } = await load('lib/workflows/run/announce.ts');
  const { startRun } = await load('lib/workflows/run/run.ts');
  const log = { info() {}, warn() {}, count() {} };
  const change = {
    ...comparePolicies(before, policy, clock.now()),
    table: ports.ledger,
    clock,
    log,
    before,
    policy,
  };
  const incident = { id: `deploy-${clock.now()}`, source: 'A deploy', byPerson: true };
  const left = await changes.finishChange(change, await changes.prepareChange(change, incident), incident);
  const services = createServices(policy, world.aws.stack, world.wrapPorts(ports), log);
  await announce(startRun(services, 300_000), left);
  await world.deliver();
}

async function play(scene, channels) {
  const { world, clock, noon, shops, policy } = scene;
  const [events, causes, steps] = [{}, new Map(), []];

  /** Steps are far enough apart for each to get a page of its own. */
  async function run(label, name, event, { isFollowUpLost = false } = {}) {
    const { results } = await world.invoke(name, event).catch((error) => JSON.parse(error.message));
    if (isFollowUpLost) {
      const index = world.undelivered.findIndex(({ to }) => to === 'reissue');
      events[`${label} follow-up`] = world.undelivered.splice(index, 1)[0].event;
    }
    const later = (await world.deliver()).flatMap((report) => report.results);
    const said = [...results, ...later].map(({ account, outcome, code, check }) =>
      [account, outcome, code ?? check].filter(Boolean).join(' '),
    );
    steps.push({ at: clock.now(), label, results: said });
    for (const key of channels?.open ?? []) if (!causes.has(key)) causes.set(key, label);
    if (!isFollowUpLost) clock.skip(20 * MINUTE);
  }
  const trigger = (name, event, options) => run(name, 'lockdown', (events[name] = event), options);
  const alarm = (name, options) => trigger(name, alarmEvent('sns', `misuse-${name}`, clock.now()), options);
  const lock = (name) => trigger(name, { action: 'lockdown', accounts: [name], id: `INC-${name}` });
  const reissue = (name) => run(name, 'reissue', { action: 'reissue', accounts: [name] });
  const sweep = () => run('sweep', 'sweep', SCHEDULED);
  const intrude = (name) => noon.directory.addKey(shops[name].account);

  await run('heartbeat', 'lockdown', { action: 'heartbeat' });
  await sweep();
  const start = clock.now();
  const skipTo = (time) => clock.skip(start + time - clock.now());

  skipTo(DAY);
  for (const name of ['old-name', 'reused', 'by-code']) {
    await lock(name);
    await reissue(name);
  }
  await lock('gone');
  const renames = new Map([['new-name', 'old-name']]);
  if (hasRenames) {
    await lock('old-locked');
    renames.set('new-locked', 'old-locked');
  }
  for (const [name, former] of renames) {
    policy.accounts[name] = policy.accounts[former];
    events[name] = { ...events[former], accounts: [name] };
    delete policy.accounts[former];
    delete events[former];
  }
  delete policy.accounts.gone;
  delete policy.accounts.reused;
  await deploy(scene, renames);
  await sweep();

  skipTo(2 * DAY);
  policy.accounts.reused = addShop(world, 'newcomer').entry;
  await deploy(scene);
  await sweep();

  skipTo(28 * DAY);
  await lock('requested');
  await trigger('shop', scene.alarm());
  await alarm('reissued');
  await reissue('reissued');
  for (let turn = 0; turn < 3; turn++) await alarm('breaker');
  intrude('signed');
  await alarm('signed');
  await reissue('signed');
  intrude('dismissed');
  await lock('dismissed');
  await reissue('dismissed');
  await scene.dismiss?.('dismissed');
  await world.deliver();
  if (trail) {
    const thief = trail.sessionOf(trail.roleArn('build'), 'shop-web');
    await trigger('exposed', trail.secretReadEvent(shops.exposed.entry.secret, thief, clock.now()));
  }

  skipTo(30 * DAY + HOUR);
  shops.stuck.account.quota = 1;
  noon.directory.removeKey(shops.refused.key.key_id);
  world.aws.secrets.set(shops.faulty.entry.secret, JSON.stringify({ key_id: shops.faulty.key.key_id }));
  await sweep();
  for (let turn = 0; turn < 2; turn++) await alarm('flapping');
  await sweep();
  await run('heartbeat', 'lockdown', { action: 'heartbeat' });

  noon.afterCall = ({ name }) => name === 'remove' && intrude('contested');
  await lock('contested');
  noon.afterCall = () => undefined;
  noon.fault = ({ name }) => (name === 'remove' ? BAD_GATEWAY : undefined);
  await alarm('failed');
  noon.fault = () => undefined;
  await alarm('due', { isFollowUpLost: true });
  clock.skip(MINUTE);

  const summaryOf = (key) =>
    channels.heard.pagerDuty.find(({ dedup_key }) => dedup_key === key).payload.summary;
  const pages = [...(channels?.open ?? [])].map((key) => ({
    key,
    cause: causes.get(key),
    summary: summaryOf(key),
  }));
  return { events, steps, pages };
}

async function itemsOf({ aws }) {
  const [items, client] = [[], new DynamoDBClient(aws.settings)];
  for await (const { Items } of paginateScan({ client }, { TableName: 'noon-lockdown-prod-ledger' }))
    items.push(...Items.map((item) => unmarshall(item)));
  const place = ({ pk, sk }) => `${pk} ${sk}`;
  return items
    .map(({ pk, sk, ...fields }) => ({ pk, sk, ...fields }))
    .sort((a, b) => (place(a) < place(b) ? -1 : 1));
}

function accountsOf({ noon, seeds }) {
  return [...new Set(noon.directory.accounts.values())].map(({ keys, ...traits }) => ({
    ...traits,
    keys: [...keys].map(({ id, addresses, expiresAt }) => ({
      id,
      seed: seeds.get(id),
      addresses,
      expiresAt: Number.isFinite(expiresAt) ? expiresAt : undefined,
    })),
  }));
}

/** Without the channels' secrets, which hold tokens. */
function secretsOf({ aws, seeds }) {
  const withoutKeys = (text) =>
    [...seeds.values()].reduce(
      (rest, seed) => rest.replaceAll(JSON.stringify(seededKey(seed)), `"SEEDED_KEY_${seed}"`),
      text,
    );
  return [...aws.secrets.secrets.values()]
    .filter(({ name }) => /^noon\/(shops|responder)/.test(name))
    .map(({ name, createdAt, changedAt, values, stages }) => ({
      name,
      createdAt,
      changedAt,
      versions: Object.fromEntries([...values].map(([id, text]) => [id, withoutKeys(text)])),
      labels: Object.fromEntries(stages),
    }));
}

/** As this build's `history` command reads it, newest first. */
async function historiesOf({ world, shops }) {
  const { policy, ports } = world.deployed;
  const { AccountLedger } = (await load('lib/workflows/ledger/account-ledger.ts')) ?? {};
  const read = (name) =>
    register?.historyOf(new AccountLedger(ports.ledger, policy), name, 100) ??
    movedRows?.historyOf(ports.ledger, name, 100) ??
    ports.ledger.history(name, 100);
  const names = [...policy.accounts.map(({ name }) => name), 'gone', 'old-name'];
  if (register) names.push(shops.reused.account.channelIdentifier);
  const histories = {};
  for (const name of names) {
    histories[name] = (await read(name)).map(
      ({ id, at, action, result }) => `${at} ${id} ${action} ${result.outcome}`,
    );
  }
  return histories;
}

/** JSON with each member of a list or map on a line of its own. */
function compact(fixture) {
  const member = ([name, value]) => `${JSON.stringify(name)}: ${JSON.stringify(value)}`;
  const section = (value) => {
    if (typeof value !== 'object') return JSON.stringify(value);
    return Array.isArray(value)
      ? `[\n${value.map((one) => JSON.stringify(one)).join(',\n')}\n]`
      : `{\n${Object.entries(value).map(member).join(',\n')}\n}`;
  };
  const sections = Object.entries(fixture).map(([name, value]) => `"${name}": ${section(value)}`);
  return `{\n${sections.join(',\n')}\n}\n`;
}

test('records the stack', { timeout: 300_000 }, async () => {
  const channels = await chat?.startChannels();
  onTestFinished(() => channels?.close());
  const scene = await startScene({ business: (world) => business(world, channels) });
  const story = await play(scene, channels);
  const text = compact({
    commit: env.COMMIT,
    now: scene.clock.now(),
    policy: JSON.parse(
      JSON.stringify(scene.policy, (name, value) => (name === 'baseUrl' ? undefined : value)),
    ),
    ...story,
    accounts: accountsOf(scene),
    secrets: secretsOf(scene),
    histories: await historiesOf(scene),
    items: await itemsOf(scene),
  });
  expect(text).not.toMatch(/PRIVATE KEY|MII[A-Za-z0-9+/]{20}|cookie/i);
  expect(channels?.tokens.filter((token) => text.includes(token)) ?? []).toEqual([]);
  writeFileSync(env.FIXTURE, text);
});
