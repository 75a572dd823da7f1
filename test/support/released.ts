// Today's code over a stack that an earlier build left. test/rigs/released/record.sh writes the fixtures.
import { createPublicKey } from 'node:crypto';
import { BatchWriteItemCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { marshall } from '@aws-sdk/util-dynamodb';
import { onTestFinished } from 'vitest';
import { arnOf } from '../../drill/aws/wire.ts';
import { AccountLedger } from '../../lib/ledger/account-ledger.ts';
import { historyOf } from '../../lib/ledger/history.ts';
import { startChannels } from './channels.ts';
import { HEARTBEAT, openScene, SCHEDULED } from './scene.ts';
import { seededKey } from './seeded-keys.ts';
import { fixture } from './table.ts';

/** Oldest first. */
export const RELEASED = ['20e6f4e', 'e2717fa', '33e7cd1', '510932f'];

const TABLE = 'noon-lockdown-prod-ledger';
const BATCH = 25;

export const recordOf = (commit) => fixture(`stack-${commit}`);

/** Newest first, in the form of a fixture's `histories`. */
async function readHistory({ policy, ports }, name) {
  const entries = await historyOf(new AccountLedger(ports.ledger, policy), name, 100);
  return entries.map(({ id, at, action, result }) => `${at} ${id} ${action} ${result.outcome}`);
}

function restoreNoon({ directory }, accounts) {
  for (const { keys, ...traits } of accounts) {
    const account = directory.addAccount('restored', traits);
    for (const { seed, expiresAt = Infinity, ...fields } of keys) {
      const key = { ...fields, account, expiresAt, worksFrom: 0, publicKey: publicKeyOf(seed) };
      directory.keys.set(key.id, key);
      account.keys.add(key);
    }
  }
}

const publicKeys = [];
const publicKeyOf = (seed) => (publicKeys[seed] ??= createPublicKey(seededKey(seed)));

/** Goes round the stand-in's operations, which would date every secret today. Early stand-ins kept no dates. */
function restoreSecrets(standIn, { secrets, steps }) {
  const withKeys = (text) =>
    text.replace(/"SEEDED_KEY_(\d+)"/g, (_placeholder, seed) => JSON.stringify(seededKey(Number(seed))));
  for (const { name, versions, labels, createdAt = steps[0].at, changedAt = createdAt } of secrets) {
    standIn.secrets.set(name, {
      name,
      arn: arnOf('secretsmanager', `secret:${name}-AbCdEf`),
      values: new Map(Object.entries(versions).map(([id, text]) => [id, withKeys(text)])),
      stages: new Map(Object.entries(labels)),
      createdAt,
      changedAt,
      lag: 0,
    });
  }
}

async function restoreTable({ settings }, items) {
  const client = new DynamoDBClient(settings);
  for (let start = 0; start < items.length; start += BATCH) {
    const puts = items.slice(start, start + BATCH).map((item) => ({ PutRequest: { Item: marshall(item) } }));
    await client.send(new BatchWriteItemCommand({ RequestItems: { [TABLE]: puts } }));
  }
  client.destroy();
}

function restoreBusiness(world, record, channels) {
  const { clock, noon, aws } = world;
  const policy = structuredClone(record.policy);
  clock.time = record.now;
  restoreNoon(noon, record.accounts);
  restoreSecrets(aws.secrets, record);
  for (const { alarm } of policy.triggers.filter((trigger) => trigger.alarm)) {
    const AlarmActions = [aws.stack.triggerTopicArn];
    aws.alarms.push({ AlarmName: alarm, StateValue: 'OK', ActionsEnabled: true, AlarmActions });
  }
  if (policy.notifications) {
    const types = policy.notifications.channels.map(({ type }) => type);
    policy.notifications.channels = channels
      .install(aws, 'critical')
      .filter(({ type }) => types.includes(type));
  }
  for (const { key } of record.pages) channels.open.add(key);
  return { policy };
}

/** As after a deploy of the template alone: none of today's code has touched the table. The caller closes it. */
export async function openReleased(commit) {
  const record = recordOf(commit);
  const channels = await startChannels();
  const scene = await openScene({ business: (world) => restoreBusiness(world, record, channels) });
  const { world, noon, policy } = scene;
  await restoreTable(scene.aws, record.items);

  /** A name that has left the policy means the account that first had it. */
  function accountOf(name) {
    const { userCode, channelIdentifier = `${name}@p1234.idp.noon.partners` } = policy.accounts[name] ?? {};
    return userCode
      ? noon.directory.find('user', userCode)
      : noon.directory.find('channel', channelIdentifier);
  }

  /** Invokes a function and delivers all that follows. Gives every result, also of a call that throws for a retry. */
  async function run(name, event) {
    const report = await world.invoke(name, event).catch((error) => JSON.parse(error.message));
    return [report, ...(await world.deliver())].flatMap(({ results }) => results);
  }

  return Object.assign(scene, {
    record,
    channels,
    run,
    accountOf,
    liveKeys: (name) => scene.keyIds(accountOf(name)),
    keyInSecret: (name) => scene.storedKeyId(policy.accounts[name].secret),
    history: (name) => readHistory(world.deployed, name),
    async heartbeats() {
      const results = await run('lockdown', HEARTBEAT);
      return policy.notifications ? [...results, ...(await run('channels', HEARTBEAT))] : results;
    },
    /** All that the stack's schedules do. */
    schedules: async () => [...(await run('sweep', SCHEDULED)), ...(await scene.heartbeats())],
    close: () => (channels.close(), world.close()),
  });
}

export async function startReleased(commit) {
  const scene = await openReleased(commit);
  onTestFinished(scene.close);
  return scene;
}
