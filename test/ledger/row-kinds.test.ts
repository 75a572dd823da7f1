import { unmarshall } from '@aws-sdk/util-dynamodb';
import { expect, test } from 'vitest';
import { cdnPage } from '../../drill/noon/simulator.ts';
import { channelRowSchema } from '../../lib/channels/channel-row.ts';
import { emptyBaseRow } from '../../lib/ledger/row.ts';
import { serviceRowSchema } from '../../lib/restarts/service-row.ts';
import { readerRowSchema } from '../../lib/secret-reads/reader-row.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { LOCK, RENEW, startScene, startSwept } from '../support/scene.ts';
import { backUp, store } from '../support/table.ts';

const item = (name, fields) => ({
  pk: `state#${name}`,
  sk: 'state',
  format: 2,
  name,
  revision: 1,
  ...fields,
});
const SHOP = 'account:shop@p1234.idp.noon.partners';
const ledgerOf = (scene) => scene.world.deployed.ports.ledger;

test.each([
  ['shop', undefined, { status: 'lokced' }, 'status'],
  ['shop', undefined, { key: { id: 'a', since: '2027-01-01' } }, 'key.since'],
  ['responder:r', undefined, { formerKeys: [{ removeAt: 1 }] }, 'formerKeys.0.id'],
  [
    'channel:slack:a',
    channelRowSchema,
    { mailbox: { queue: [{ id: 'a', at: 1, kind: 'page' }], alerts: [], taken: [] } },
    'mailbox.queue.0.key',
  ],
  ['restart:prod/web', serviceRowSchema, { rollout: { serial: '1' } }, 'rollout.serial'],
  ['reader:a', readerRowSchema, { seen: { a: 'today' } }, 'seen.a'],
])('a damaged row %s is refused, with the field to correct', async (name, schema, fields, field) => {
  const scene = await startScene();
  await store(scene.aws, [item(name, fields)]);
  const problem = {
    code: 'ledger-failed',
    message: `The ledger item state#${name} has a missing or wrong ${field}`,
    cure: expect.stringContaining('Correct that field'),
  };
  await expect(ledgerOf(scene).read(name, schema)).rejects.toMatchObject(problem);
  const marked = (await ledgerOf(scene).readMany([name], schema)).get(name);
  await expect(ledgerOf(scene).write(marked)).rejects.toMatchObject(problem);
});

test('so is a damaged note', async () => {
  const scene = await startScene();
  await store(scene.aws, [{ pk: 'account#name:shop', sk: 'note', format: 1, row: 5 }]);
  await expect(ledgerOf(scene).readNotes('account', ['name:shop'])).rejects.toThrow('wrong row');
});

test("a damaged row stops neither its account's lockdown nor another's retry, and the sweep names it", async () => {
  const scene = await startSwept();
  await store(scene.aws, [item(SHOP, { ...(await scene.row()), orphans: 'none' })]);
  expect([await scene.lock(), scene.keyIds()]).toMatchObject([
    { outcome: 'contained', ledger: 'unavailable' },
    [],
  ]);

  scene.failNoon('remove', cdnPage(403), Infinity);
  await scene.thrown('lockdown', { ...LOCK, accounts: ['outlet'] });
  scene.noon.fault = () => undefined;
  scene.clock.skip(10 * MINUTE);
  expect([await scene.beat(), scene.keyIds(scene.outlet.account)]).toMatchObject([
    [{ account: 'outlet', outcome: 'contained' }],
    [],
  ]);

  await scene.sweep();
  expect(scene.lastMessage()).toContain(`state#${SHOP} has a missing or wrong orphans`);
});

test('a damaged row keeps no other account from its audit trail, its new key or its renewal', async () => {
  const scene = await startSwept({
    shop: { rotateAfterDays: 30 },
    arrange: ({ outlet }) => (outlet.entry.rotateAfterDays = 30),
  });
  await store(scene.aws, [item(SHOP, { ...(await scene.row()), conditions: 'none' })]);
  const before = scene.keyIds();
  expect(await scene.after(31 * DAY)).toEqual(['shop ledger-failed', 'outlet renewed']);
  expect([(await scene.result('reissue', RENEW)).code, scene.keyIds()]).toEqual(['ledger-failed', before]);

  await scene.lock({ action: 'lockdown', all: true });
  expect((await scene.history('outlet'))[0].result.outcome).toBe('contained');
  const { results } = await scene.world.invoke('reissue', { action: 'reissue', all: true });
  expect(results.map(({ account, code, outcome }) => `${account} ${code ?? outcome}`)).toEqual([
    'outlet reissued',
    'shop ledger-failed',
  ]);
});

test("a later release's fields and codes survive this one's writes, at any depth", async () => {
  const scene = await startScene();
  const later = {
    label: 'x',
    key: { id: 'a', since: 1, origin: 'x' },
    conditions: [{ type: 'new-type', since: 1, toldAt: 1 }],
  };
  await store(scene.aws, [item(SHOP, later)]);
  await scene.ledger().write(await scene.row());
  expect(await scene.row()).toMatchObject({ ...later, revision: 2 });

  await scene.sweep();
  expect((await scene.row()).conditions).toEqual(later.conditions);
});

test("a channel's row is stored with its own fields alone", async () => {
  const scene = await startScene();
  await ledgerOf(scene).write(emptyBaseRow('channel:slack:a'));
  expect((await backUp(scene.aws)).map((stored) => unmarshall(stored))).toEqual([
    item('channel:slack:a', { conditions: [] }),
  ]);
});

test.each([
  [{ remindedAt: { locked: 'today' } }, 'remindedAt.locked'],
  [{ holds: 'none' }, 'holds'],
  [{ orphans: 'none' }, 'orphans'],
])('a damaged row of format 1 is not migrated, and its account can be locked: %j', async (fields, field) => {
  const scene = await startScene();
  await store(scene.aws, [item('shop', { format: 1, ...fields })]);
  expect(await scene.lock()).toMatchObject({ outcome: 'contained', ledger: 'unavailable' });

  await scene.sweep();
  expect(scene.lastMessage()).toContain(`state#shop has a missing or wrong ${field}`);
});
