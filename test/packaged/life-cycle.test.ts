// An integrator's whole time with the product: the installed command and the deployed zips.
// What became of a key is read from the simulator, and everything else from what the command prints.
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DeleteTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { PublishCommand, SNSClient } from '@aws-sdk/client-sns';
import { PurgeQueueCommand, SendMessageCommand, SQSClient } from '@aws-sdk/client-sqs';
import { afterAll, afterEach, beforeAll, beforeEach, expect, inject, test, vi } from 'vitest';
import { parseDocument } from 'yaml';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { ALARM } from '../../drill/businesses.ts';
import { NoonSimulator } from '../../drill/noon/simulator.ts';
import { systemClock } from '../../lib/util/clock.ts';
import { Cloud } from '../rigs/cloud/cloud.ts';
import { makeCertificate } from '../rigs/network/certificate.ts';
import { Link } from '../rigs/network/link.ts';
import { installCommand, packInto } from '../rigs/packaged/install.ts';
import { runProgram } from '../support/command-line.ts';
import { ADDRESS } from '../support/on-moto.ts';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 900_000 });

const EMAIL = 'oncall@example.com';
const STACK = 'noon-lockdown-prod';
const SHOPS = ['riyadh', 'jeddah', 'dubai', 'sharjah', 'cairo'];

const noon = new NoonSimulator(systemClock);
const accounts = {
  owner: noon.directory.addAccount('owner', { isOwner: true }),
  ...Object.fromEntries(SHOPS.map((name) => [name, noon.directory.addAccount(name)])),
};
const firstKeys = Object.fromEntries(
  Object.entries(accounts).map(([name, account]) => [name, noon.directory.addKey(account)]),
);
const folder = mkdtempSync(join(tmpdir(), 'noon-lockdown-test-'));
const desk = join(folder, 'desk');
let cloud, certificate, link, command;

beforeAll(async () => {
  mkdirSync(join(desk, 'keys'), { recursive: true });
  for (const [name, key] of Object.entries(firstKeys))
    writeFileSync(join(desk, name === 'owner' ? '' : 'keys', `${name}.json`), JSON.stringify(key));
  certificate = await makeCertificate();
  link = await Link.to(await noon.doorFrom(ADDRESS), certificate);
  cloud = await Cloud.start({ NODE_EXTRA_CA_CERTS: certificate.path });
  command = await installCommand(await packInto(inject('packFolder')), folder);
});

afterAll(async () => {
  for (const part of [cloud, link, certificate, noon]) await part?.close();
  rmSync(folder, { recursive: true });
});

// Each step builds on the one before, so after a failure the rest would only add noise.
let hasFailed = false;
beforeEach(({ skip, onTestFailed }) => {
  skip(hasFailed, 'An earlier step failed');
  onTestFailed(() => void (hasFailed = true));
});
afterEach(() =>
  expect({ refused: cloud.guard.refused, faults: cloud.faults }).toEqual({ refused: [], faults: [] }),
);

async function attempt(...args) {
  const env = { PATH: process.env.PATH, HOME: folder, ...cloud.environment };
  const result = await runProgram(command, [...args, '--json'], { cwd: desk, env });
  await cloud.topics.settle();
  return result;
}

async function run(...args) {
  const { code, stdout, stderr, json } = await attempt(...args);
  expect(code, `${stderr}\n${stdout}`).toBe(0);
  return { ...json(), said: stderr };
}

const setUpFlags = () => [
  ...['setup', '--key-file', 'owner.json', '--name', 'owner', '--base-url', link.url],
  ...['--allowed-ip', ADDRESS, '--email', EMAIL, '--yes'],
];

function editPolicy(change) {
  const path = join(desk, 'lockdown.yml');
  const policy = parseDocument(readFileSync(path, 'utf8'));
  change(policy);
  writeFileSync(path, String(policy));
}

const keysAtNoon = () =>
  Object.fromEntries(
    Object.entries(accounts).map(([name, { keys }]) => [name, [...keys].map(({ id }) => id)]),
  );

async function keyIdIn(SecretId) {
  const secret = await new SecretsManagerClient(cloud.config).send(new GetSecretValueCommand({ SecretId }));
  return JSON.parse(secret.SecretString).key_id;
}

async function keysButResponders() {
  const [keys, responder] = [keysAtNoon(), await keyIdIn('noon/responder')];
  return { ...keys, owner: keys.owner.filter((id) => id !== responder) };
}

const physicalId = async (id) => (await cloud.stacks.named(STACK)).physicalIds.get(id);

async function states() {
  const { accounts: listed } = (await attempt('status')).json();
  const guarded = listed.filter(({ account }) => !account.includes(':'));
  return Object.fromEntries(guarded.map(({ account, state }) => [account, state]));
}

const outcomesOf = async (name) => (await run('history', name)).entries.map(({ result }) => result.outcome);

test("setup goes from the owner's key file to a guarded account", async () => {
  expect(await run(...setUpFlags())).toMatchObject({
    ready: true,
    todo: expect.arrayContaining([expect.stringContaining('confirmation e-mail')]),
  });
  cloud.topics.confirmed.add(EMAIL);
  expect(keysAtNoon().owner).toEqual([firstKeys.owner.key_id, await keyIdIn('noon/responder')]);
  expect(await keyIdIn('noon/owner')).toBe(firstKeys.owner.key_id);
});

test('add takes on a folder of shops, and leaves their keys as they are', async () => {
  const before = keysAtNoon();
  const add = ['add', 'keys', '--allowed-ip', ADDRESS, '--yes'];
  await run(...add, '--policy-only');
  editPolicy((policy) => {
    for (const name of ['dubai', 'sharjah']) policy.setIn(['accounts', name, 'groups'], ['emirates']);
    policy.setIn(['accounts', 'sharjah', 'reissue'], 'auto');
  });
  expect(await run(...add)).toMatchObject({ deployed: true });
  editPolicy((policy) => policy.set('triggers', [{ alarm: ALARM, accounts: ['riyadh'], mode: 'enforce' }]));
  expect((await attempt(...add)).json().error.message).toContain('was not asked to change');
  await run('deploy', '--yes');
  for (const name of SHOPS) expect(await keyIdIn(`noon/shops/${name}`)).toBe(firstKeys[name].key_id);
  expect(keysAtNoon()).toEqual(before);
});

test('an alarm on the trigger topic locks its shop and no other, and people are told', async () => {
  const before = keysAtNoon();
  const TopicArn = await physicalId('TriggerTopic');
  cloud.alarms.push({ AlarmName: ALARM, StateValue: 'OK', ActionsEnabled: true, AlarmActions: [TopicArn] });
  cloud.topics.mail.length = 0;
  const { Message } = alarmEvent('sns', ALARM, Date.now()).Records[0].Sns;
  await new SNSClient(cloud.config).send(new PublishCommand({ TopicArn, Message }));
  await cloud.topics.settle();
  expect(keysAtNoon()).toEqual({ ...before, riyadh: [] });
  expect(await states()).toMatchObject({ riyadh: 'locked', jeddah: 'active' });
  expect(cloud.topics.mail).toMatchObject([{ to: EMAIL, subject: expect.stringContaining('riyadh') }]);
});

test('reissue puts a new key, locked to its address, into the secret', async () => {
  const before = keysAtNoon();
  await run('reissue', 'riyadh');
  const id = await keyIdIn('noon/shops/riyadh');
  expect(keysAtNoon()).toEqual({ ...before, riyadh: [id] });
  expect(noon.directory.keys.get(id).addresses).toEqual([ADDRESS]);
});

test('lock --group empties its members, and the follow-up topic brings one of them a new key', async () => {
  const before = keysAtNoon();
  await run('lock', '--group', 'emirates', '--yes');
  expect(keysAtNoon()).toEqual({ ...before, dubai: [], sharjah: [await keyIdIn('noon/shops/sharjah')] });
  expect(noon.directory.isLive(firstKeys.sharjah.key_id)).toBe(false);
});

test('a rename by deploy takes the lock and the history along', async () => {
  const [before, history] = [keysAtNoon(), await outcomesOf('dubai')];
  editPolicy((policy) => {
    policy.setIn(['accounts', 'deira'], policy.getIn(['accounts', 'dubai']));
    policy.deleteIn(['accounts', 'dubai']);
  });
  expect((await run('deploy', '--yes')).changes).toMatchObject([
    { kind: 'renamed', subject: 'account deira' },
  ]);
  expect(history).toContain('contained');
  expect([(await states()).deira, await outcomesOf('deira'), keysAtNoon()]).toEqual([
    'locked',
    history,
    before,
  ]);
});

test('remove --keys revoke empties a shop and lets it go', async () => {
  const before = keysAtNoon();
  await run('remove', 'cairo', '--keys', 'revoke', '--yes');
  expect(keysAtNoon()).toEqual({ ...before, cairo: [] });
  expect(await states()).toEqual({
    owner: 'active',
    riyadh: 'active',
    jeddah: 'active',
    deira: 'locked',
    sharjah: 'active',
  });
});

test('doctor finds an event in the failure queue, and nothing once that is purged', async () => {
  const [sqs, QueueUrl] = [new SQSClient(cloud.config), await physicalId('FailureQueue')];
  await sqs.send(new SendMessageCommand({ QueueUrl, MessageBody: '{}' }));
  const { findings } = (await attempt('doctor')).json();
  expect(findings.filter(({ status }) => status === 'failed')).toMatchObject([
    { check: `queue ${STACK}-failures`, detail: expect.stringContaining('1 event') },
  ]);
  await sqs.send(new PurgeQueueCommand({ QueueUrl }));
  expect((await run('doctor')).findings.filter(({ check }) => check.startsWith('queue'))).toMatchObject([
    { status: 'ok' },
    { status: 'ok' },
  ]);
});

test('after destroy, setup brings the kept table back with its locks and history, and replaces only its own key', async () => {
  const whole = async () => ({
    keys: await keysButResponders(),
    states: await states(),
    histories: [await run('history', 'riyadh'), await run('history', 'deira')],
  });
  const before = await whole();
  const responder = await keyIdIn('noon/responder');
  expect(await run('destroy', '--yes')).toMatchObject({
    kept: expect.arrayContaining([expect.stringContaining(`${STACK}-ledger`)]),
    revoked: [responder],
  });
  expect(keysAtNoon()).toEqual(before.keys);
  const deleting = new DynamoDBClient(cloud.config).send(
    new DeleteTableCommand({ TableName: `${STACK}-ledger` }),
  );
  await expect(deleting).rejects.toThrow('DeletionProtectionEnabled');
  expect([await cloud.stacks.all(), (await attempt('status')).code]).toEqual([[], 4]);

  // This leaves a stack in review for the next run to get past.
  cloud.isDenied = ({ action }) => action === 'ExecuteChangeSet';
  const denied = await attempt(...setUpFlags());
  expect(denied.stdout + denied.stderr).toMatch(
    /Not authorized to perform ExecuteChangeSet[^]*IAM permissions/,
  );
  cloud.isDenied = () => false;

  expect(await run(...setUpFlags())).toMatchObject({
    ready: true,
    said: expect.stringContaining(`The kept table ${STACK}-ledger comes back`),
  });
  expect(await whole()).toEqual(before);
});

test('the stack that came back locks a shop, and its destroy revokes only its own key', async () => {
  const before = await keysButResponders();
  await run('lock', 'jeddah', '--yes');
  await run('destroy', '--yes');
  expect([await cloud.stacks.all(), keysAtNoon()]).toEqual([[], { ...before, jeddah: [] }]);
  expect((await run('deploy', '--dry-run')).said).toContain('comes back');
});

test('every process was guarded, and the functions ran on the Node that was named and logged no key', async () => {
  expect(cloud.guard.programs).toEqual(expect.arrayContaining(['python', 'noon-lockdown', 'host.js']));
  const { stdout } = await runProgram(process.env.LAMBDA_NODE ?? process.execPath, ['--version']);
  expect([...cloud.functions.nodeVersions]).toEqual([stdout.trim()]);
  expect(cloud.functions.logs).toContain('riyadh');
  expect(cloud.functions.logs).not.toContain('PRIVATE KEY');
});
