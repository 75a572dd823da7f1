// What users have stored. These fixtures are never edited: a new format gets a new file and a migration.
import { expect, test } from 'vitest';
import { addShop, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { channelRowSchema } from '../../lib/channels/channel-row.ts';
import { AccountLedger } from '../../lib/ledger/account-ledger.ts';
import { restartNoteId, serviceRowSchema } from '../../lib/restarts/service-row.ts';
import { LOCK, startScene } from '../support/scene.ts';
import { fixture, store } from '../support/table.ts';

const RENAMED = { wanted: 'pendingLockdown', owed: 'pendingReissue', intent: 'keyBeingCreated' };
const NOW_CONDITIONS = ['remindedAt', 'signs', 'breakerOpen', 'leavingAt', 'secretFaults', 'twin'];
const RESHAPED = ['name', 'revision', 'about', 'dismissedAt', ...NOW_CONDITIONS];

/** What a row of format 1 must still have, field for field. */
const whole = (row) =>
  Object.fromEntries(
    Object.entries(row)
      .filter(([field]) => !RESHAPED.includes(field))
      .map(([field, value]) => [RENAMED[field] ?? field, value]),
  );

test('rows with a wanted lockdown and a lock open whole, and the heartbeat goes on from them', async () => {
  const scene = await startScene();
  const rows = await store(scene.aws, fixture('ledger-format-1-wanted'));
  expect([await scene.row(), await scene.row('outlet')]).toMatchObject(rows.map(whole));
  scene.clock.skip(300_000);
  expect([await scene.beat(), scene.keyIds()]).toMatchObject([
    [{ account: 'shop', outcome: 'contained', keysKnown: 2 }],
    [],
  ]);
});

test('ledger rows of format 1 open whole, and still tell a repeat from a new incident', async () => {
  const scene = await startScene();
  const [row, entry] = await store(scene.aws, fixture('ledger-format-1'));

  expect([await scene.row(), await scene.history()]).toMatchObject([whole(row), [entry]]);
  expect(await scene.lock({ ...LOCK, id: 'INC-42' })).toMatchObject({ outcome: 'duplicate' });
  expect(await scene.lock({ ...LOCK, id: 'INC-43' })).toMatchObject({ outcome: 'contained', keysKnown: 3 });
});

test.each(['failed', 'revoking', 'contested', 'locked'])(
  'an upgrade by itself revokes nothing of an account that is %s',
  async (status) => {
    const scene = await startScene();
    const [row] = fixture('ledger-format-1');
    await store(scene.aws, [{ ...row, status, holds: [{ run: 'r', incident: 'i', at: 1, until: 2 }] }]);
    for (const waitMs of [0, 86_400_000]) {
      await scene.after(waitMs);
      await scene.beat();
      await scene.world.deliver();
    }
    expect([scene.noonCalls('remove'), await scene.row()]).toMatchObject([
      [],
      { status, handled: row.handled, latest: row.latest },
    ]);
  },
);

test('a session that was parked in format 1 still gives the responder a key', async () => {
  const scene = await startScene({ business: seller });
  await scene.lock({ action: 'heartbeat' });
  const [{ cookies }] = scene.noon.api.sessions.values();
  const session = {
    cookie: cookies.join('; '),
    projectCode: 'PRJ1234',
    openedAt: 1,
    identity: {},
    keyWorkedFor: 'P6ZifUMs1X9o',
  };
  const parked = JSON.stringify({ format: 1, session, account: 'shop' });
  await scene.world.deployed.ports.secrets.put(RESPONDER_SECRET, parked, 'a'.repeat(32), 'LOCKDOWN_SESSION');
  scene.noon.directory.removeKey(scene.responderKey.key_id);
  await scene.beat();
  expect(scene.keyIds()).toEqual([scene.shop.key.key_id, scene.storedKeyId(RESPONDER_SECRET)]);
});

test('notes of keys and passes open whole', async () => {
  const scene = await startScene();
  const notes = await store(scene.aws, fixture('ledger-format-1-notes'));
  const read = async (kind, id) => (await scene.world.deployed.ports.ledger.readNotes(kind, [id])).get(id);
  expect([await read('key', '5f2c'), await read('pass', '0a1b')]).toEqual(notes);
});

test('the note of a rename opens whole', async () => {
  const scene = await startScene();
  const [note] = await store(scene.aws, fixture('ledger-format-1-renamed'));
  expect((await scene.world.deployed.ports.ledger.readNotes('renamed', ['souq'])).get('souq')).toEqual(note);
});

test("a channel's and a service's rows open whole", async () => {
  const scene = await startScene();
  const [channel, service, note] = await store(scene.aws, fixture('ledger-format-1-helpers'));
  const id = restartNoteId('prod/web', { id: 'noon-partners-key-id-a', replaced: { at: 1798761500000 } });
  const { ledger } = scene.world.deployed.ports;
  const [alert] = channel.mailbox.alerts;
  const waiting = alert.waiting.map((wait) => ({
    ...wait,
    row: wait.name,
    type: 'locked',
    level: alert.level,
  }));

  expect((await ledger.read('channel:slack:AbCdEfGhIjKl', channelRowSchema)).mailbox).toMatchObject({
    ...channel.mailbox,
    alerts: [{ ...alert, waiting }],
  });
  expect((await ledger.read('restart:prod/web', serviceRowSchema)).rollout).toEqual(service.rollout);
  expect((await ledger.readNotes('restart', [id])).get(id)).toEqual(note);
});

async function startWith(release, [first, second]) {
  const arrange = ({ world, policy }) =>
    Object.assign(policy.accounts, {
      [first]: addShop(world, 'souq').entry,
      [second]: addShop(world, 'bazaar').entry,
    });
  const scene = await startScene({ arrange });
  const { policy, ports } = scene.world.deployed;
  const rows = await store(scene.aws, fixture(`ledger-format-1-${release}`));
  return {
    scene,
    rows,
    read: async () => [...(await new AccountLedger(ports.ledger, policy).readMany([first, second])).values()],
  };
}

test.each(['20e6f4e', 'e2717fa'])(
  'rows that the release %s wrote open whole, and keep their lock',
  async (release) => {
    const { scene, rows, read } = await startWith(release, ['souq', 'bazaar']);
    expect(await read()).toMatchObject(rows.map(whole));
    await scene.sweep();
    expect((await read()).map(({ status, inPolicy }) => [status, inPolicy.secret])).toEqual([
      ['locked', 'noon/shops/souq'],
      ['active', 'noon/shops/bazaar'],
    ]);
  },
);

test('rows that an earlier release wrote are found after a rename that it did not finish', async () => {
  const { scene, read } = await startWith('e2717fa', ['market', 'stall']);
  const pending = { formerNames: [{ name: 'bazaar', until: 1 }], isPending: true };
  await scene.world.deployed.ports.ledger.writeNotes('renamed', new Map([['stall', pending]]));
  await scene.sweep();
  expect(await read()).toMatchObject([
    { status: 'locked', formerRows: [{ id: 'souq' }] },
    { formerRows: [{ id: 'bazaar' }] },
  ]);
});

test('rows that say whom they are about open whole, with the notes that lead to them', async () => {
  const scene = await startScene();
  const [present, former] = await store(scene.aws, fixture('ledger-format-1-about'));

  const [{ code, message, cure }] = present.secretFaults;
  const conditions = [
    { type: 'shared-key', words: { code, message, cure } },
    { type: 'two-names', subject: present.twin },
    { type: 'leaving', since: present.leavingAt },
  ];

  expect(await scene.row()).toMatchObject({ ...whole(present), conditions, formerRows: [{ id: 'shop~2' }] });
  expect(await scene.world.deployed.ports.ledger.read('shop')).toMatchObject(whole(former));
});

test('a row with signs and webhook destinations opens whole, and a known address is still known', async () => {
  const scene = await startScene();
  const [row] = await store(scene.aws, fixture('ledger-format-1-signs'));
  const signs = row.signs.map(({ at, what }) => ({ type: 'intruder-sign', subject: what, since: at }));
  const conditions = [{ type: 'step-failing', subject: 'renew' }, ...signs];
  expect(await scene.row(row.name)).toMatchObject({ ...whole(row), conditions });
  const url = 'https://shop.example/orders';
  scene.noon.directory.webhooks.push({ project: 'PRJ1234', code: 'ORDERS', url, isActive: true });
  expect((await scene.sweep()).filter(({ step }) => step !== 'adopt')).toEqual([]);
  expect(await scene.row(row.name)).toMatchObject({ conditions: signs, webhooks: row.webhooks });
});
