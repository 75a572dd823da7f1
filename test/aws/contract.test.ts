// Holds the stand-ins to the same contract as another implementation: set CONTRACT_ENDPOINT to run it there,
// or LEDGER_ENDPOINT for one that has DynamoDB alone.
import { CreateTopicCommand, SNSClient } from '@aws-sdk/client-sns';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { createLedgerTable } from '../../drill/aws/create-table.ts';
import { LocalAws } from '../../drill/aws/local-aws.ts';
import { countSubscribers } from '../../lib/aws/monitoring.ts';
import { SecretsManagerStore } from '../../lib/aws/secrets.ts';
import { SnsTopics } from '../../lib/aws/topics.ts';
import { DynamoLedger } from '../../lib/ledger/dynamo-table.ts';
import { fingerprint } from '../../lib/ledger/incident.ts';
import { isCovered } from '../../lib/ledger/repeats.rules.ts';
import { accountRowId, emptyRow } from '../../lib/ledger/row.ts';
import { withRemoved } from '../../lib/ledger/transitions/account.ts';
import { withClaim } from '../../lib/ledger/transitions/status.ts';

const endpoint = process.env.CONTRACT_ENDPOINT;
// Not seeded, since another emulator may still hold the last run's names.
const unique = () => `contract-${crypto.randomUUID()}`;
let aws, settings, ledger, secrets, topicArn;

beforeAll(async () => {
  aws = await LocalAws.start();
  settings = { ...aws.settings, endpoint: endpoint ?? aws.url };
  const table = unique();
  const ledgerSettings = { ...settings, endpoint: process.env.LEDGER_ENDPOINT ?? settings.endpoint };
  await createLedgerTable(table, ledgerSettings);
  ledger = new DynamoLedger(table, ledgerSettings);
  secrets = new SecretsManagerStore(settings);
  topicArn = endpoint
    ? (await new SNSClient(settings).send(new CreateTopicCommand({ Name: unique() }))).TopicArn
    : aws.stack.notificationTopicArn;
});
afterAll(() => aws.close());

describe('the ledger', () => {
  const hold = { run: 'r', incident: 'i', target: 'shop', at: 1, until: 2 };

  test('writes a row only if it is unchanged since it was read', async () => {
    const row = await ledger.read(unique());
    const first = await ledger.write({ ...row, status: 'locked' });
    expect(await ledger.write(row)).toBeUndefined();
    const second = await ledger.write({ ...first, orphans: [5] });
    expect(await ledger.write(first)).toBeUndefined();
    expect(await ledger.read(row.name)).toMatchObject(second);
  });

  const wanting = (incident) => ({
    incident: { source: 'A test', ...incident },
    since: 1,
    retryAt: 2,
    until: 3,
  });

  test('a claim makes the change that the state machine names, and makes earlier reads stale', async () => {
    const name = unique();
    const pendingLockdown = wanting({ id: 'a', firedAt: 5 });
    const first = await ledger.claim({ id: name, name }, pendingLockdown, hold);
    expect(first).toEqual({ ...withClaim(emptyRow(name), pendingLockdown, hold), revision: 1 });
    expect(first).toMatchObject({ status: 'revoking', epoch: 1, holds: [hold] });
    expect((await ledger.claim({ id: name, name }, wanting({ id: 'b' }), hold)).holds).toHaveLength(2);
    expect(await ledger.write(first)).toBeUndefined();
  });

  test.each([
    [{ id: 'a' }, true],
    [{ id: 'a', firedAt: 200 }, true],
    [{ id: 'b', firedAt: 100 }, true],
    [{ id: 'b', firedAt: 101 }, false],
    [{ id: 'b' }, false],
  ])('a claim for %j is covered: %s', async (incident, covered) => {
    const row = await ledger.write({ ...emptyRow(unique()), handled: [fingerprint('a')], confirmedAt: 100 });
    const claimed = await ledger.claim(row, wanting(incident), hold);

    expect(claimed === undefined).toBe(covered);
    expect(isCovered(row, incident)).toBe(covered);
    expect((await ledger.read(row.id)).revision).toBe(covered ? 1 : 2);
  });

  test('a row that has moved takes no claim', async () => {
    const row = await ledger.write({ ...emptyRow(unique()), movedTo: 'elsewhere' });
    expect(await ledger.claim(row, wanting({ id: 'a' }), hold)).toBeUndefined();
  });

  test('lists a row as wanted, as guarded, and then as removed', async () => {
    const id = accountRowId(unique());
    const isIn = async (listing) => (await ledger.list(listing)).some((row) => row.id === id);
    const claimed = await ledger.claim({ id, name: 'shop' }, wanting({ id: 'a' }), hold);
    expect(await isIn('wanted')).toBe(true);

    const inPolicy = { since: 1, secret: 'app' };
    await ledger.write({ ...claimed, inPolicy, status: 'locked', pendingLockdown: undefined });
    expect(await isIn('wanted')).toBe(false);
    expect(await ledger.listGuarded()).toContainEqual({ id, name: 'shop', target: claimed.target, inPolicy });

    for (const secret of [undefined, 'other'])
      expect(await ledger.claim({ id, name: 'shop', secret }, wanting({ id: 'b' }), hold)).toBeUndefined();
    const again = await ledger.claim({ id, name: 'shop', secret: 'app' }, wanting({ id: 'b' }), hold);

    await ledger.write(withRemoved(again, 5));
    expect(await ledger.claim({ id, name: 'shop' }, wanting({ id: 'c' }), hold)).toBeUndefined();
    expect(await isIn('guarded')).toBe(false);
    expect(await isIn('removed')).toBe(true);
  });

  test('looks up rows and notes in one batch', async () => {
    const [row, noteId] = [await ledger.write(emptyRow(unique())), unique()];
    await ledger.writeNotes('account', new Map([[noteId, { row: 'there' }]]));
    const { rows, pointers } = await ledger.lookUp([row.id, 'unwritten'], [noteId, unique()]);

    expect([...rows.values()]).toEqual([row, emptyRow('unwritten')]);
    expect(pointers).toEqual(['there']);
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

  test('gives a name to one member alone, and lists that member at once', async () => {
    const member = { name: 'riyadh', stage: 'prod', group: 'g', secret: 'g/riyadh', userCode: 'a', since: 1 };
    expect([await ledger.addMember(member), await ledger.addMember({ ...member, userCode: 'b' })]).toEqual([
      true,
      false,
    ]);
    expect((await ledger.listMembers()).members).toEqual([member]);

    await ledger.putMember({ ...member, removal: 'left' });
    expect((await ledger.readMembers(['riyadh', 'nobody'])).members).toEqual([
      { ...member, removal: 'left' },
    ]);
    await ledger.deleteMember('riyadh');
    expect((await ledger.listMembers()).members).toEqual([]);
  });

  test('gives the audit trail newest first, by account or for all, and takes an entry twice as once', async () => {
    const entries = Array.from({ length: 60 }, (_, at) => ({
      id: `e${at}`,
      at,
      action: 'lockdown',
      incident: { id: 'x', source: 'A test' },
      result: { account: `a${at % 2}`, outcome: 'healthy' },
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
      (await secrets.describe(unique())).stages.size,
    ]).toEqual([undefined, undefined, 0]);
  });

  test('moving the current stage is a compare-and-swap', async () => {
    const { name, first, second } = await staged();
    await secrets.moveStage(name, 'AWSCURRENT', { from: first, to: second });
    await expect(secrets.moveStage(name, 'AWSCURRENT', { from: first, to: first })).rejects.toMatchObject({
      mayHaveLanded: false,
    });
    expect([
      (await secrets.read(name)).value,
      (await secrets.describe(name)).stages.get('AWSPREVIOUS'),
    ]).toEqual(['two', first]);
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

  test('gives the current version and the time of the last change, without a value', async () => {
    const before = Date.now() - 2000;
    const { name, first } = await staged();
    const { stages, changedAt, replicaOf } = await secrets.describe(name);
    expect([stages.get('AWSCURRENT'), changedAt > before, replicaOf]).toEqual([first, true, undefined]);
  });

  test('a write that repeats the current version leaves it current', async () => {
    const { name, first } = await staged();
    const { value } = await secrets.read(name);
    await secrets.put(name, value, first, 'AWSCURRENT');
    expect(await secrets.read(name)).toMatchObject({ value, versionId: first });
  });

  test('a write says whether it is current, as only a first version is', async () => {
    const name = unique();
    const put = () => secrets.put(name, 'value', crypto.randomUUID(), 'STAGED');
    expect([await put(), await put()]).toEqual([true, false]);
  });

  test('a secret is made with its tags, and keeps them while it is scheduled for deletion', async () => {
    const prefix = `${unique()}/`;
    const name = `${prefix}a`;
    await secrets.put(name, 'one', unique(), 'AWSCURRENT', { 'x:a': '1', 'x:b': '2' });
    await secrets.tag(name, { 'x:b': '' });
    const tags = { 'x:a': '1', 'x:b': '' };
    aws.secrets.listLagMs = 0;
    expect((await secrets.list(prefix)).secrets).toMatchObject([{ name, tags }]);

    await secrets.scheduleDeletion(name);
    expect(await secrets.describe(name)).toMatchObject({ tags, isDeleted: true });
    await secrets.restore(name);
    expect((await secrets.read(name)).value).toBe('one');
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
