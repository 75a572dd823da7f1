import { readFileSync } from 'node:fs';
import { parse } from 'dotenv';
import { onTestFinished } from 'vitest';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { lambdaContext } from '../../drill/aws/lambda-context.ts';
import { ALARM, integrator } from '../../drill/businesses.ts';
import { World } from '../../drill/world.ts';
import { createServices } from '../../functions/wiring/services.ts';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { enrollKey, enrollSeparateResponder } from '../../lib/keys/enroll.ts';
import { NO_SUCH_KEY } from '../../lib/keys/owner-role.ts';
import { AccountLedger } from '../../lib/ledger/account-ledger.ts';
import { historyOf } from '../../lib/ledger/history.ts';
import { dismiss } from '../../lib/lockdown/dismiss.ts';
import { unlock } from '../../lib/lockdown/unlock.ts';
import { storeAsMember } from '../../lib/members/move.ts';
import { announce } from '../../lib/notify/announce.ts';
import { managedSecretOf, managedSecretOfResponder } from '../../lib/policy/managed-secret.ts';
import { withMembers } from '../../lib/policy/members.ts';
import { findAccount, openGroups } from '../../lib/policy/policy.ts';
import { unpackFollowUp } from '../../lib/run/follow-up.ts';
import { startRun, told } from '../../lib/run/run.ts';
import { DAY } from '../../lib/util/time.ts';
import { instrument } from './instrument.ts';
import { VirtualClock } from './virtual-clock.ts';

export const SHOP_SECRET = 'noon/shops/shop';
export const SHOP_ROW = 'account:shop@p1234.idp.noon.partners';
export const LOCK = { action: 'lockdown', accounts: ['shop'] };
export const REISSUE = { action: 'reissue', accounts: ['shop'] };
export const RENEW = { action: 'renew', accounts: ['shop'] };
export const HEARTBEAT = { action: 'heartbeat' };
export const SCHEDULED = { 'detail-type': 'Scheduled Event', detail: {} };

export const isRoleTest = ({ body }) => body?.key_id === NO_SUCH_KEY;

export const withNoonNames = ({ key_id, private_key, project_code }) => ({
  NOON_KEY_ID: key_id,
  NOON_PRIVATE_KEY: private_key,
  NOON_PROJECT_CODE: project_code,
  DB_PASSWORD: 'must-be-kept',
});
export const asEnvText = (fields) =>
  Object.entries(fields)
    .map(([name, value]) => `${name}=${JSON.stringify(value)}\n`)
    .join('');

/** As a key of ours does, so that only its age makes it due. One from the portal is replaced within a week. */
export function stateIpLock({ world }, ...shops) {
  for (const { key, entry } of shops)
    world.aws.secrets.set(entry.secret, JSON.stringify({ ...key, whitelisted_ips: entry.allowedIps }));
}

export const sampleEvent = (name) => JSON.parse(readFileSync(`events/${name}.json`, 'utf8'));

/** A deployed business on a virtual clock. The caller closes its world. */
export async function openScene({
  business = integrator,
  shop = {},
  switches = {},
  policy = {},
  arrange,
  random,
  hasPortalKey = false,
  isMember = false,
} = {}) {
  const clock = new VirtualClock(random);
  const world = await World.start({ reuseKeyPairs: true, ...switches }, clock);
  const scene = {
    world,
    clock,
    noon: world.noon,
    aws: world.aws,
    ...business(world, shop),
    calls: [],
    fault: () => undefined,
  };
  world.wrapPorts = (ports) =>
    instrument(ports, clock, {
      before: (call) => scene.fault(call),
      sending: ({ name }) => scene.calls.push(name),
    });
  if (shop.rotateAfterDays && !hasPortalKey) stateIpLock(scene, scene.shop);
  Object.assign(scene.policy, policy);
  arrange?.(scene);
  await world.deploy(scene.policy);
  clock.skip(1000);

  let members = [];
  const policyNow = () => withMembers(world.deployed.policy, members);

  function startLocalRun(wrap) {
    const [policy, { ports }] = [policyNow(), world.deployed];
    const log = { info() {}, warn() {}, count() {} };
    return startRun(createServices(policy, world.aws.stack, wrap(ports), log), 300_000);
  }

  Object.assign(scene, {
    /** Opens the group `shops` on the shop's terms, and has the shop's triggers cover it too. */
    openShops() {
      const shops = { ...scene.shop.entry, secretPrefix: 'noon/shops/' };
      for (const own of ['channelIdentifier', 'secret']) Reflect.deleteProperty(shops, own);
      scene.policy.groups = { shops };
      for (const trigger of scene.policy.triggers)
        if (trigger.accounts?.includes('shop')) trigger.groups = ['shops'];
      return scene.redeploy();
    },
    /** The first half of `move`. */
    async storeShopAsMember(wrap = world.wrapPorts) {
      const run = startLocalRun(wrap);
      const incident = { id: 'move', source: 'A test' };
      const entry = await storeAsMember(
        run,
        findAccount(run.policy, 'shop'),
        openGroups(run.policy)[0],
        incident,
      );
      await announce(run, [told(entry)]);
      return entry.result;
    },
    /** Its second half. */
    async unlistShop() {
      scene.shop.memberName = 'shop';
      delete scene.policy.accounts.shop;
      for (const trigger of scene.policy.triggers)
        trigger.accounts = trigger.accounts?.filter((name) => name !== 'shop');
      await scene.redeploy();
      members = (await world.deployed.ports.ledger.listMembers()).members;
    },
    redeploy: () => world.deploy(scene.policy),
    /** Deploys a change to the shop's entry. */
    change: (settings) => (Object.assign(scene.shop.entry, settings), scene.redeploy()),
    /** Sweeps after so long, and gives each result in two words. */
    async after(milliseconds) {
      clock.skip(milliseconds);
      return (await scene.sweep()).map(({ account, outcome, code }) => `${account} ${code ?? outcome}`);
    },
    alarm: (route = 'sns', at = clock.now()) => alarmEvent(route, ALARM, at),
    /** The first result of a direct call. */
    result: async (name, event) => (await world.invoke(name, event)).results[0],
    lock: (event = LOCK) => scene.result('lockdown', event),
    reissue: (event = REISSUE) => scene.result('reissue', event),
    sweep: async (event = SCHEDULED) => (await world.invoke('sweep', event)).results,
    /** The results of a heartbeat on a new instance, but for its logins. */
    beat: async () =>
      (await scene.cold('lockdown', HEARTBEAT, { before: (call) => scene.fault(call) })).results.filter(
        ({ account }) => !account.startsWith('responder:'),
      ),
    /** What the command does on a laptop, here on the virtual clock. */
    async unlock(name = 'shop', wrap = world.wrapPorts) {
      const run = startLocalRun(wrap);
      const incident = { id: 'unlock', source: 'A test' };
      const entry = await unlock(run, findAccount(run.policy, name), incident, async () => {});
      await announce(run, [told(entry)]);
      return entry.result;
    },
    /** Stores a key that has just logged in, as the command does before it calls the heartbeat. */
    async enroll(file, name = 'shop') {
      const run = startLocalRun(world.wrapPorts);
      const account = findAccount(run.policy, name);
      const managed = account
        ? managedSecretOf(run.policy, account)
        : managedSecretOfResponder(run.policy.responder);
      const { channelIdentifier, userCode } = world.noon.directory.keys.get(file.key_id).account;
      const key = { ...parseKeyFile(JSON.stringify(file)), provenAs: { channelIdentifier, userCode } };
      const entry = await enrollKey(run, managed, key, { id: 'enroll', source: 'A test' });
      await announce(run, [told(entry)]);
      return entry.result;
    },
    /** Gives the responder a key that we have made, as `setup` does, and lets the first one go. */
    async makeResponderKey() {
      await scene.sweep();
      const run = startLocalRun((ports) => ports);
      const incident = { id: 'setup', source: 'A test' };
      await announce(run, [
        told(
          await enrollSeparateResponder(run, managedSecretOfResponder(run.policy.responder), incident, ''),
        ),
      ]);
      await scene.after(DAY);
      await world.deliver();
    },
    /** What `doctor` has a function find, and fails for. */
    failures: async () =>
      (await world.invoke('reissue', { action: 'diagnose' })).results.flatMap(({ outcome, code }) =>
        outcome === 'failed' ? code : [],
      ),
    /** As the command does. */
    async dismiss(name = 'shop', wrap = world.wrapPorts) {
      const run = startLocalRun(wrap);
      const entry = await dismiss(run, await run.ledger.read(name), { id: 'dismiss', source: 'A test' });
      await announce(run, [told(entry)]);
      return entry.result;
    },
    lastSeverity: () => world.notifications.at(-1)?.attributes.severity,
    /** The report of a call that must throw, so that Lambda retries. */
    thrown: (name, event) =>
      world.invoke(name, event).then(
        (report) => Promise.reject(new Error(`Expected a throw, got ${JSON.stringify(report)}`)),
        (error) => JSON.parse(error.message),
      ),
    /** Invokes a new instance, with hooks of its own. */
    cold: (name, event, hooks) =>
      world.newInstance(name, (ports) => instrument(ports, clock, hooks))(event, lambdaContext(name)),
    row: (name = 'shop') => scene.ledger().read(name),
    history: (name = 'shop') => historyOf(scene.ledger(), name, 100),
    ledger: () => new AccountLedger(world.deployed.ports.ledger, policyNow(), clock),
    /** Without the daily test of the owner role, which names no key that exists. */
    noonCalls: (name) => world.noon.calls.filter((call) => call.name === name && !isRoleTest(call)),
    /** The calls that make or remove a key. */
    keyCalls: () =>
      world.noon.calls.filter((call) => ['create', 'remove'].includes(call.name) && !isRoleTest(call)),
    /** The tasks of the follow-ups that are on their way. */
    followUps: () =>
      world.undelivered.map(({ to, event }) => {
        const { followUp } = JSON.parse(event.Records[0].Sns.Message);
        return followUp ? unpackFollowUp(followUp).task : to;
      }),
    lastMessage: () => world.notifications.at(-1)?.message,
    storedKeyId: (secret = SHOP_SECRET) => scene.applicationsKey(secret).key_id,
    /** What an application reads there: NOON_ names if it has them, from JSON or a .env. */
    applicationsKey(secret = SHOP_SECRET) {
      const text = world.aws.secrets.get(secret) ?? '{}';
      const fields = text.startsWith('{') ? JSON.parse(text) : parse(text);
      const { NOON_KEY_ID: key_id, NOON_PRIVATE_KEY: private_key, NOON_PROJECT_CODE: project_code } = fields;
      return key_id === undefined ? fields : { key_id, private_key, project_code };
    },
    keyIds: (account = scene.shop.account) => [...account.keys].map(({ id }) => id),
    /** Applies a fault to the next calls of one name at Noon. */
    failNoon(name, fault, times = 1) {
      world.noon.fault = (call) => (call.name === name && times-- > 0 ? fault : undefined);
    },
  });

  if (isMember) {
    await scene.openShops();
    await scene.storeShopAsMember();
    await scene.unlistShop();
    clock.skip(1000);
  }
  return scene;
}

export async function startScene(options) {
  const scene = await openScene(options);
  onTestFinished(() => scene.world.close());
  return scene;
}

/** A scene whose keys the sweep has seen once. */
export async function startSwept(options) {
  const scene = await startScene(options);
  await scene.sweep();
  return scene;
}
