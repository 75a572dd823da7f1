import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { addFleet, seller } from '../../drill/businesses.ts';
import { withinSizeLimit } from '../../functions/wiring/invocation.ts';
import { countOutcomes } from '../../lib/ledger/report.ts';
import { describePage } from '../../lib/policy/description.ts';
import { packFollowUp, unpackFollowUp } from '../../lib/run/follow-up.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { startScene } from '../support/scene.ts';

const ALL = { action: 'lockdown', all: true, id: 'fleet' };
const LIMIT = 40;

function fleetOf(size, settings, options) {
  const arrange = (scene) => (scene.fleet = addFleet(scene.world, scene, size, settings));
  const policy = { noon: { requestsPerMinute: LIMIT }, lockdown: { concurrency: 8 } };
  return startScene({ switches: { requestsPerWindow: LIMIT }, policy, arrange, ...options });
}

const accepted = (scene) => scene.noonCalls('remove').filter(({ status }) => status === 200);
const targets = (calls) => calls.map(({ body }) => body.channel_identifier);
const busiestMinute = (calls) =>
  Math.max(
    ...calls.map(({ at }) => calls.filter((other) => other.at >= at && other.at < at + MINUTE).length),
  );

test("all first revocations go before any check, the responder's account last, and a 429 pauses every worker", async () => {
  const scene = await fleetOf(100, {}, { business: seller });
  const { results } = await scene.world.invoke('lockdown', ALL);
  expect(countOutcomes(results)).toEqual({ contained: 101 });
  expect(new Set(targets(accepted(scene).slice(0, 100))).size).toBe(100);
  expect(targets(accepted(scene)).indexOf(scene.shop.account.channelIdentifier)).toBe(200);
  // Five windows run out, and only the calls already in flight meet each refusal.
  expect(scene.noonCalls('remove').length - accepted(scene).length).toBeLessThanOrEqual(5 * 8);
  expect(accepted(scene)[99].at - accepted(scene)[0].at).toBeLessThan(2.05 * MINUTE);
  expect(scene.world.notifications.map(({ subject }) => subject.slice(16))).toEqual([
    'lockdown: work goes on',
    'Lockdown: 101 contained',
  ]);
});

test('the next batch is claimed while one is at Noon, and no more are sent than the policy allows', async () => {
  const scene = await fleetOf(30);
  const calls = [];
  const before = ({ name }) => (calls.push(name), name === 'noon.remove' ? 'hang' : undefined);
  void scene.cold('lockdown', ALL, { before });
  await scene.clock.sleep(MINUTE);
  expect(countOutcomes(calls.map((outcome) => ({ outcome })))).toMatchObject({
    'ledger.claim': 16,
    'noon.remove': 8,
  });
});

test('work that does not fit goes on in further invocations, from what the ledger has recorded', async () => {
  const scene = await fleetOf(100);
  scene.world.lambdaTimeoutMs = 2 * MINUTE;
  const first = await scene.world.invoke('lockdown', ALL);
  expect(countOutcomes(first.results)).toEqual({ continued: 102 });
  const results = (await scene.world.deliver())
    .flatMap((report) => report.results)
    .filter(({ outcome }) => outcome === 'contained');
  expect([results.length, accepted(scene).length]).toEqual([102, 204]);
  expect(results.filter(({ keysRemoved, countUncertain }) => keysRemoved !== 1 || countUncertain)).toEqual(
    [],
  );
});

test("an invocation that gets nothing done passes the last one's counts on", async () => {
  const scene = await fleetOf(0, {}, { switches: { requestsPerWindow: 2 } });
  scene.world.lambdaTimeoutMs = MINUTE;
  await scene.world.invoke('lockdown', ALL);
  scene.world.lambdaTimeoutMs = 0;
  await scene.world.invoke('lockdown', scene.world.undelivered.shift().event);
  scene.world.lambdaTimeoutMs = 15 * MINUTE;
  expect((await scene.world.deliver())[0].results).toMatchObject(
    Array(2).fill({ outcome: 'contained', keysRemoved: 1 }),
  );
});

test('a chain that gets nowhere ends in a failure that is told, before Lambda would cut it', async () => {
  const scene = await fleetOf(1);
  scene.world.lambdaTimeoutMs = MINUTE;
  scene.failNoon('remove', { status: 429, body: '', headers: { 'retry-after': '60' } }, Infinity);
  await scene.world.invoke('lockdown', ALL);
  expect((await scene.world.deliver()).length).toBeLessThan(14);
  expect([scene.aws.failureQueue.length, scene.world.notifications.at(-1).subject]).toEqual([
    1,
    expect.stringContaining('3 failed'),
  ]);
});

test.each([30, 130])(
  'stopped at its removal number %i and redelivered, it loses no account and kills no replacement key',
  async (stopAt) => {
    const scene = await fleetOf(100, { reissue: 'auto' });
    let removals = 0;
    await new Promise((onCrash) =>
      scene.cold('lockdown', ALL, {
        onCrash,
        before: ({ name }) => (name === 'noon.remove' && ++removals === stopAt ? 'crash-after' : undefined),
      }),
    );
    await scene.clock.sleep(30 * MINUTE);
    await scene.sweep();
    await scene.world.deliver();
    const replacements = scene.fleet.flatMap(({ account, key }) =>
      scene.keyIds(account).filter((id) => id !== key.key_id),
    );
    expect(replacements.length > 0).toBe(stopAt > 102);

    await scene.world.invoke('lockdown', ALL);
    await scene.world.deliver();
    expect(replacements.filter((id) => !scene.noon.directory.isLive(id))).toEqual([]);
    expect(
      scene.fleet.filter(
        ({ account, key, entry }) =>
          scene.keyIds(account).join() !== scene.storedKeyId(entry.secret) ||
          scene.keyIds(account).includes(key.key_id),
      ),
    ).toEqual([]);
  },
);

test('a hung ledger costs a whole fleet one time-out', async () => {
  const scene = await fleetOf(100, {}, { switches: {} });
  scene.fault = ({ port }) => (port === 'ledger' ? 'hang' : undefined);
  const startedAt = scene.clock.now();
  expect(countOutcomes((await scene.world.invoke('lockdown', ALL)).results)).toEqual({ contained: 102 });
  expect(accepted(scene)[101].at - startedAt).toBeLessThan(2 * 900);
});

test("a fleet's re-issue shares one session, leaves room under the limit, goes on across invocations and sends digests", async () => {
  const scene = await fleetOf(100, { reissue: 'auto', allowedIps: ['203.0.113.10'] });
  await scene.world.invoke('lockdown', ALL);
  scene.clock.skip(MINUTE);
  scene.noon.calls.length = scene.aws.sns.published.length = 0;
  scene.world.lambdaTimeoutMs = 3 * MINUTE;
  const reports = (await scene.world.deliver()).filter(({ results }) => results.length > 0);
  // Each look at the webhooks has a session of its own.
  const logins = scene.noonCalls('login').length - scene.noonCalls('destinations').length;
  expect(countOutcomes(reports.flatMap(({ results }) => results)).reissued).toBe(100);
  expect([logins, scene.world.notifications.length, reports.length > 1]).toEqual([1, reports.length, true]);
  expect(busiestMinute(scene.noonCalls('remove'))).toBeLessThanOrEqual(0.8 * LIMIT);
  expect(scene.fleet.every(({ account }) => account.keys.size === 1)).toBe(true);
});

test('a sweep keeps to its share of the limit, does the most urgent first and stops cleanly', async () => {
  const scene = await fleetOf(100, { rotateAfterDays: 30, allowedIps: ['203.0.113.10'] });
  const urgent = scene.fleet.at(-1);
  scene.aws.secrets.set(
    urgent.entry.secret,
    JSON.stringify({ ...urgent.key, expires_at: '2027-02-03T00:00:00Z' }),
  );
  await scene.sweep();
  scene.aws.sns.published.length = 0;
  scene.clock.skip(31 * DAY);
  scene.world.lambdaTimeoutMs = 3 * MINUTE;
  const startedAt = scene.clock.now();
  const results = await scene.sweep();
  expect([results[0].account, countOutcomes(results)]).toEqual([
    'shop-00099',
    { renewed: 60, postponed: 40 },
  ]);
  expect([
    busiestMinute(scene.noonCalls('create')),
    scene.clock.now() - startedAt < 3 * MINUTE,
    scene.world.notifications.length,
  ]).toEqual([LIMIT / 2, true, 1]);
  scene.clock.skip(60 * MINUTE);
  expect(countOutcomes(await scene.sweep())).toEqual({ renewed: 40 });
});

test('a sweep over 10,000 accounts that it has never seen reads in batches', async () => {
  const scene = await fleetOf(10_000, { rotateAfterDays: 30 });
  scene.clock.skip(31 * DAY);
  expect((await scene.sweep({ dryRun: true })).filter(({ step }) => step === 'renew')).toHaveLength(10_000);
  expect(countOutcomes(scene.aws.calls.map(({ operation }) => ({ outcome: operation })))).toEqual({
    // The rows, and four other places for each account that has none.
    BatchGetItem: 101 + 401,
    BatchGetSecretValue: 501,
    GetItem: 1,
    // For members.
    Query: 1,
  });
});

test('reports, follow-ups and descriptions stay within their limits, and lose nothing unsaid', () => {
  const accounts = Array.from({ length: 20_000 }, () => randomBytes(32).toString('hex'));
  const results = accounts.map((account, index) => ({
    account,
    outcome: index === 19_999 ? 'failed' : 'contained',
    notes: ['x'.repeat(400)],
  }));
  const report = withinSizeLimit({ id: 'x', results });
  expect(JSON.stringify(report).length).toBeLessThan(6e6);
  expect([report.results[0].outcome, report.results.length + report.omitted, report.counts]).toEqual([
    'failed',
    20_000,
    { contained: 19_999, failed: 1 },
  ]);

  const messages = packFollowUp({
    task: 'lockdown',
    hop: 1,
    work: [{ incident: { id: 'x', source: 'x' }, accounts }],
  });
  expect(Math.max(...messages.map(({ length }) => length))).toBeLessThan(256 * 1024);
  expect(
    messages.flatMap((message) => unpackFollowUp(JSON.parse(message).followUp).work[0].accounts),
  ).toEqual(accounts);

  const policy = {
    accounts: results.map(({ account, notes }) => ({ name: account, notes })),
    triggers: [{ mode: 'enforce' }],
  };
  const pages = [describePage(policy, {}, 0)];
  while (pages.at(-1).nextOffset) pages.push(describePage(policy, {}, pages.at(-1).nextOffset));
  expect([
    pages.length,
    pages.flatMap((page) => page.policy.accounts).length,
    pages.at(-1).policy.triggers.length,
  ]).toEqual([3, 20_000, 1]);
});
