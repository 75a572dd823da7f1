// Holds the stand-ins to the same contract as another implementation: set CONTRACT_ENDPOINT to run it there.
import { randomUUID } from 'node:crypto';
import { CreateTopicCommand, SNSClient } from '@aws-sdk/client-sns';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createLedgerTable } from '../../drill/aws/create-table.ts';
import { LocalAws } from '../../drill/aws/local-aws.ts';
import { DynamoLedger } from '../../lib/aws/ledger.ts';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { SnsTopics } from '../../lib/aws/topics.ts';
import { countSubscribers } from '../../lib/aws/wiring.ts';
import { fingerprint } from '../../lib/core/incident.ts';
import { emptyRow } from '../../lib/core/row.ts';

const endpoint = process.env.CONTRACT_ENDPOINT;
const unique = () => `contract-${randomUUID()}`;
let aws, settings, ledger, secrets, topicArn;

beforeAll(async () => {
  aws = await LocalAws.start();
  settings = { ...aws.settings, endpoint: endpoint ?? aws.url };
  const table = unique();
  await createLedgerTable(table, settings);
  ledger = new DynamoLedger(table, settings);
  secrets = new SecretsManagerStore(settings);
  topicArn = endpoint
    ? (await new SNSClient(settings).send(new CreateTopicCommand({ Name: unique() }))).TopicArn
    : aws.stack.notificationTopicArn;
});
afterAll(() => aws.close());

describe('the ledger', () => {
  const hold = { run: 'r', incident: 'i', at: 1, until: 2 };

  test('writes a row only if it is unchanged since it was read', async () => {
    const row = await ledger.read(unique());
    const first = await ledger.write({ ...row, status: 'locked' });
    expect(await ledger.write(row)).toBeUndefined();
    const second = await ledger.write({ ...first, orphans: [5] });
    expect(await ledger.write(first)).toBeUndefined();
    expect(await ledger.read(row.name)).toMatchObject(second);
  });

  test('a claim adds its hold, and makes earlier reads stale', async () => {
    const name = unique();
    const first = await ledger.claim(name, { id: 'a', firedAt: 5 }, hold);
    expect(first).toMatchObject({
      ...emptyRow(name),
      status: 'revoking',
      revision: 1,
      epoch: 1,
      holds: [hold],
    });
    expect((await ledger.claim(name, { id: 'b' }, hold)).holds).toHaveLength(2);
    expect(await ledger.write(first)).toBeUndefined();
  });

  test('a claim on a covered incident changes nothing', async () => {
    const row = await ledger.write({ ...emptyRow(unique()), handled: [fingerprint('a')], confirmedAt: 100 });
    for (const incident of [{ id: 'a' }, { id: 'a', firedAt: 200 }, { id: 'b', firedAt: 100 }])
      expect(await ledger.claim(row.name, incident, hold)).toBeUndefined();
    expect((await ledger.read(row.name)).revision).toBe(1);
    expect(await ledger.claim(row.name, { id: 'b', firedAt: 101 }, hold)).toBeDefined();
  });

  test('reads more rows than one batch holds', async () => {
    const names = Array.from({ length: 230 }, unique);
    await ledger.write({ ...emptyRow(names[229]), status: 'locked' });
    const rows = await ledger.readMany([...names, names[0]]);
    expect([rows.size, rows.get(names[0]).status, rows.get(names[229]).status]).toEqual([
      230,
      'active',
      'locked',
    ]);
  });

  test('gives the audit trail newest first, by account or for all, and takes an entry twice as once', async () => {
    const entries = Array.from({ length: 60 }, (_, at) => ({
      id: `e${at}`,
      at,
      action: 'lockdown',
      incident: { id: 'x' },
      result: { account: `a${at % 2}` },
    }));
    await ledger.appendAudit(entries, 4e12);
    await ledger.appendAudit(entries, 4e12);
    expect(await ledger.history('a0', 2)).toEqual([entries[58], entries[56]]);
    expect(await ledger.history(undefined, 100)).toEqual(entries.toReversed());
  });
});

describe('secrets', () => {
  async function staged() {
    const [name, first, second] = [unique(), unique(), unique()];
    await secrets.put(name, 'one', first, 'STAGED');
    await secrets.put(name, 'two', second, 'STAGED');
    return { name, first, second };
  }

  test('a first version creates the secret and is current, and a staged one is not', async () => {
    const { name, first, second } = await staged();
    expect(await secrets.read(name)).toMatchObject({ value: 'one', versionId: first });
    expect(await secrets.read(name, 'STAGED')).toMatchObject({ value: 'two', versionId: second });
  });

  test('a missing secret or stage is nothing, not an error', async () => {
    const { name } = await staged();
    expect([
      await secrets.read(unique()),
      await secrets.read(name, 'OTHER'),
      (await secrets.stages(unique())).size,
    ]).toEqual([undefined, undefined, 0]);
  });

  test('moving the current stage is a compare-and-swap', async () => {
    const { name, first, second } = await staged();
    await secrets.moveStage(name, 'AWSCURRENT', { from: first, to: second });
    await expect(secrets.moveStage(name, 'AWSCURRENT', { from: first, to: first })).rejects.toMatchObject({
      mayHaveLanded: false,
    });
    expect([(await secrets.read(name)).value, (await secrets.stages(name)).get('AWSPREVIOUS')]).toEqual([
      'two',
      first,
    ]);
  });

  test('a label can be added beside the current one, and taken off', async () => {
    const { name, first, second } = await staged();
    await secrets.moveStage(name, 'MARK', { to: first });
    await secrets.moveStage(name, 'STAGED', { from: second });
    expect([(await secrets.read(name)).stages.toSorted(), await secrets.read(name, 'STAGED')]).toEqual([
      ['AWSCURRENT', 'MARK'],
      undefined,
    ]);
  });

  test('reads more secrets than one batch holds, and tells the missing ones', async () => {
    const { name } = await staged();
    const found = new Map();
    await secrets.readEach([...Array.from({ length: 24 }, unique), name], (secret, version) =>
      found.set(secret, version?.value),
    );
    expect([found.size, [...found.values()].filter(Boolean)]).toEqual([25, ['one']]);
  });
});

describe('topics', () => {
  const message = {
    subject: 'Subject',
    body: 'Body <&>',
    attributes: { severity: 'high', account: ['a', 'b'] },
  };
  const topicsAt = (arn) => new SnsTopics({ notificationTopicArn: arn, followUpTopicArn: arn }, settings);

  test('take a notification and a follow-up', async () => {
    await expect(
      Promise.all([topicsAt(topicArn).notify(message), topicsAt(topicArn).followUp('reissue', '{}')]),
    ).resolves.toHaveLength(2);
    expect((await countSubscribers(settings, topicArn)).pending).toBe(0);
  });

  test('refuse a missing topic, a long subject and a large message', async () => {
    const refused = { code: 'topic-failed', retryable: false };
    await expect(topicsAt(`${topicArn}-gone`).notify(message)).rejects.toMatchObject(refused);
    await expect(topicsAt(topicArn).notify({ ...message, subject: 'x'.repeat(101) })).rejects.toMatchObject(
      refused,
    );
    await expect(topicsAt(topicArn).notify({ ...message, body: 'x'.repeat(270_000) })).rejects.toMatchObject(
      refused,
    );
  });
});
