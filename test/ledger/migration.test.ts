// What the recorded stacks of released-stacks.test.ts do not hold, on rows of format 1 that were written for the purpose.
import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { expect, test } from 'vitest';
import { toItem } from '../../lib/ledger/dynamo-items.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOCK, SHOP_SECRET, startScene } from '../support/scene.ts';
import { backUp, store } from '../support/table.ts';

const TARGET = 'shop@p1234.idp.noon.partners';
const INCIDENT = { id: 'INC-1', source: 'A test' };

const oldRow = (fields) => ({
  pk: 'state#shop',
  sk: 'state',
  format: 1,
  name: 'shop',
  about: { target: TARGET, name: 'shop', secret: SHOP_SECRET },
  revision: 4,
  epoch: 1,
  status: 'active',
  ...fields,
});

async function startWith(fields, options) {
  const scene = await startScene(options);
  const key = { id: scene.shop.key.key_id, owner: { channelIdentifier: TARGET }, since: scene.clock.now() };
  const item = oldRow({ key, ...fields(scene, key) });
  await store(scene.aws, [item]);
  return Object.assign(scene, { item });
}

test('reading converts a row, and writes nothing', async () => {
  const scene = await startWith(() => ({ status: 'locked', breakerOpen: true }));
  const before = await backUp(scene.aws);

  expect(await scene.row()).toMatchObject({ status: 'locked', conditions: [{ type: 'breaker-open' }] });
  await scene.history();
  await scene.sweep({ action: 'sweep', dryRun: true });
  expect(await backUp(scene.aws)).toEqual(before);
});

test('a function of the earlier release cannot write a row that it read before the move', async () => {
  const scene = await startWith(() => ({}));
  await scene.lock();

  const write = new PutItemCommand({
    TableName: 'noon-lockdown-prod-ledger',
    Item: toItem({ ...scene.item, revision: 5 }),
    ConditionExpression: 'revision = :read',
    ExpressionAttributeValues: toItem({ ':read': 4 }),
  });
  await expect(new DynamoDBClient(scene.aws.settings).send(write)).rejects.toThrow('conditional');
});

test('what such a function writes between our read and our move is kept', async () => {
  const scene = await startWith(() => ({}));
  let hasWritten = false;
  scene.fault = async ({ name }) => {
    if (name !== 'ledger.write' || hasWritten) return;
    hasWritten = true;
    await store(scene.aws, [{ ...scene.item, revision: 5, autoReissues: [7] }]);
  };

  expect((await scene.lock()).outcome).toBe('contained');
  expect(await scene.row()).toMatchObject({
    status: 'locked',
    autoReissues: [7],
    formerRows: [{ id: 'shop' }],
  });
});

test('a lockdown that an unlocked row still names is not tried, and holds back no other', async () => {
  const wanted = (now) => ({ incident: INCIDENT, since: now, retryAt: now, until: now + DAY });
  const scene = await startWith(({ clock }) => ({ wanted: wanted(clock.now()), trail: 'wanted' }));
  scene.clock.skip(5 * MINUTE);

  expect([await scene.beat(), scene.keyIds().length]).toEqual([[], 1]);
  await scene.lock({ ...LOCK, id: 'INC-2' });
  expect((await scene.row()).status).toBe('locked');
});

test('a message that was never sent goes out', async () => {
  const result = { account: 'shop', outcome: 'reminded', reason: 'It is still locked.' };
  const entry = (at) => ({ id: 'e1', at, action: 'sweep', incident: INCIDENT, result, topic: 'orphans' });
  const scene = await startWith(({ clock }) => ({ outbox: [entry(clock.now())] }));
  expect((await scene.row()).outbox).toMatchObject([{ condition: { type: 'possible-orphans' } }]);

  await scene.after(HOUR);
  expect(scene.world.notifications.map(({ message }) => message).join()).toContain(result.reason);
  expect([(await scene.row()).outbox, (await scene.history()).map(({ id }) => id)]).toEqual([[], ['e1']]);
});

test('a key whose making was cut short is removed', async () => {
  const scene = await startWith(({ noon, shop, clock }, key) => ({
    intent: { epoch: 1, at: clock.now(), key: { ...key, id: noon.directory.addKey(shop.account).key_id } },
  }));
  await scene.after(HOUR);
  expect(scene.keyIds()).toEqual([scene.shop.key.key_id]);
});

test('a leaked key is removed by the first heartbeat', async () => {
  const scene = await startWith(({ noon, shop }, key) => {
    const id = noon.directory.addKey(shop.account).key_id;
    return { formerKeys: [{ id, owner: key.owner }], leakedKeyIds: [id], trail: 'wanted' };
  });
  await scene.beat();
  expect(scene.keyIds()).toEqual([scene.shop.key.key_id]);
});

test('an account that was locked when it could not be unlocked is not emptied again', async () => {
  const scene = await startWith(
    ({ clock }) => ({ status: 'locked', confirmedAt: clock.now(), about: undefined, key: undefined }),
    { shop: { secret: undefined }, policy: { lockdown: { keepEmpty: true } } },
  );
  await scene.after(DAY);
  expect([(await scene.row()).status, scene.keyIds().length]).toEqual(['locked', 1]);
});
