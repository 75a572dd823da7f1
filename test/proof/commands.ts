// What people do from a laptop. Each runs the workflows behind its command, call by call in the seeded order.
import { createPublicKey } from 'node:crypto';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { ADDRESS } from '../../drill/world.ts';
import { createServices } from '../../functions/wiring/services.ts';
import { endEarlierStays, findNameReuse, recordLeaving } from '../../lib/accounts/change-policy.ts';
import { endResponderKeys } from '../../lib/accounts/end-responder.ts';
import { findOpenIncident } from '../../lib/accounts/open-incidents.ts';
import { revokeToRemove } from '../../lib/accounts/revoke-to-remove.ts';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { enrollKey } from '../../lib/keys/enroll.ts';
import { storeFirstKey, whyTaken } from '../../lib/keys/first-key.ts';
import { applyLabels } from '../../lib/keys/missed-lockdowns.ts';
import { gatewayFor } from '../../lib/noon/connect.ts';
import { announce } from '../../lib/notify/announce.ts';
import { comparePolicies } from '../../lib/policy/changes.ts';
import { parsePolicy } from '../../lib/policy/load.ts';
import { managedSecretOf, managedSecretOfResponder } from '../../lib/policy/managed-secret.ts';
import { findAccount } from '../../lib/policy/policy.ts';
import { responderAccountIn } from '../../lib/policy/responder-names.ts';
import { startRun, told } from '../../lib/run/run.ts';
import { KeyIdentifier } from '../../lib/scan/identify-keys.ts';
import { Problem } from '../../lib/util/problem.ts';
import { searchBytes } from '../support/search.ts';
import { seededKeys } from '../support/seeded-keys.ts';

const LOG = { info() {}, warn() {}, count() {} };
const CAUSE = { id: 'command', source: 'A command' };
const PAIRS = seededKeys(105).map((pem) => ({ pem, publicKey: createPublicKey(pem) }));
const SERVICE = 'prod/web';

function policyWith(scene, shops) {
  const accounts = Object.fromEntries(shops.map(({ name, shop }) => [name, shop.entry]));
  const triggers = [
    ...shops.map(({ name, shop }) => ({ alarm: shop.alarm, accounts: [name], mode: 'enforce' })),
    { secretRead: { allow: [] }, accounts: Object.keys(accounts), mode: 'enforce' },
  ];
  return { ...scene.policy, accounts, triggers };
}

/** Three customers, of which the last is not guarded yet. One service runs on all their keys. Every key differs. */
export function arrangeFleet(scene) {
  const { directory } = scene.noon;
  const addKey = directory.addKey.bind(directory);
  scene.keyFiles = [];
  directory.nextPair = () => PAIRS[scene.keyFiles.length % PAIRS.length];
  directory.addKey = (...args) => scene.keyFiles[scene.keyFiles.push(addKey(...args)) - 1];
  const settings = { ...scene.shop.entry, restart: [{ ecsService: SERVICE }] };
  scene.outlet ??= { account: directory.addAccount('outlet') };
  scene.newcomer = { account: directory.addAccount('newcomer') };
  const shops = ['shop', 'outlet', 'newcomer'].map((name) => ({ name, shop: scene[name] }));
  for (const id of [...directory.keys.keys()]) directory.removeKey(id);
  const store = (secret, account) => scene.aws.secrets.set(secret, JSON.stringify(directory.addKey(account)));
  store(RESPONDER_SECRET, scene.owner);
  for (const { name, shop } of shops) {
    // The outlet's keys cannot be tried from the functions' address.
    const allowedIps = name === 'outlet' ? [ADDRESS.shop] : settings.allowedIps;
    const { channelIdentifier } = shop.account;
    Object.assign(shop, {
      alarm: `misuse-${name}`,
      entry: { ...settings, channelIdentifier, allowedIps, secret: `noon/shops/${name}` },
    });
    if (name !== 'newcomer') store(shop.entry.secret, shop.account);
  }
  Object.assign(scene.policy, policyWith(scene, shops.slice(0, 2)));
  scene.service = scene.aws.ecs.add(SERVICE, () =>
    shops.map(({ shop }) => scene.world.keyInSecret(shop.entry.secret).key_id),
  );
}

/** A crash or an error ends it, as Ctrl-C or an outage would. True if it came to its end. */
function command(referee, fate, work) {
  const { world } = referee.scene;
  const actor = referee.actor('person');
  return new Promise((resolve, reject) => {
    const ports = referee.watched(actor, fate, () => resolve(false))(world.deployed.ports);
    const runWith = (policy = world.deployed.policy) =>
      startRun(createServices(policy, world.aws.stack, ports, LOG), 300_000);
    work({ actor, ports, runWith }).then(
      (isDone) => resolve(isDone !== false),
      (error) => ('cure' in error ? resolve(false) : reject(error)),
    );
  });
}

const inTurn = (referee, act) => referee.scene.clock.turn(act);

/** Nothing if the policy would not pass its checks. */
async function parsed({ world }, file) {
  const text = await world.policyText(file);
  try {
    return parsePolicy(text).policy;
  } catch (error) {
    if (error.code !== 'bad-policy') throw error;
  }
}

async function deploy(referee, { actor, ports, runWith }, shops, onInstall) {
  const { scene, truth } = referee;
  const file = policyWith(scene, shops);
  const [before, policy] = [scene.world.deployed.policy, await parsed(scene, file)];
  if (!policy) return false;
  const change = {
    ...comparePolicies(before, policy, 0),
    table: ports.ledger,
    clock: ports.clock,
    before,
    policy,
  };
  if (findNameReuse(change) ?? (await findOpenIncident(change))) return false;
  await endEarlierStays(change, CAUSE);
  await inTurn(referee, () => {
    for (const { shop } of truth.guarded().filter((old) => !shops.some((kept) => kept.shop === old.shop)))
      shop.leftAt = ++truth.step;
    onInstall?.();
    Object.assign(scene.policy, file);
    scene.world.install(policy);
    actor.guarded = referee.actor('person').guarded;
  });
  const run = runWith();
  await announce(run, await recordLeaving(run, change, CAUSE));
}

async function portalKey(referee, account, isUntold) {
  const { scene, truth } = referee;
  const file = await inTurn(referee, () => {
    const made = scene.noon.directory.addKey(account);
    truth.look({ name: 'portal', isUntold });
    return made;
  });
  return {
    ...parseKeyFile(JSON.stringify(file)),
    provenAs: { channelIdentifier: account.channelIdentifier, userCode: account.userCode },
  };
}

/** As the command does: it logs in with the key first. */
async function store(referee, run, managed, key) {
  if (managed.account) await applyLabels(run, managed.account, 'laptop');
  const rowBeforeLogin = await run.ledger.read(managed.name);
  const logIn = async () => {
    if (!(await inTurn(referee, () => referee.truth.exists(key.keyId))))
      throw new Problem('bad-key-file', 'Refused', '');
  };
  await logIn();
  return enrollKey(run, managed, { ...key, rowBeforeLogin, logInAgain: logIn }, CAUSE);
}

const managedOf = ({ policy }, name) => managedSecretOf(policy, findAccount(policy, name));

export async function add(referee, shop, name, fate) {
  const { scene, truth } = referee;
  if (truth.nameOf(shop) || scene.policy.accounts[name]) return;
  const key = await portalKey(referee, shop.account, true);
  const entry = { ...shop.entry, secret: `noon/shops/${name}` };
  const work = async (laptop) => {
    if (!truth.nameOf(shop)) {
      const shops = [...truth.guarded(), { name, shop: { ...shop, entry } }];
      const policy = await parsed(scene, policyWith(scene, shops));
      const look = policy && laptop.runWith(policy);
      if (!look || (await whyTaken(look, managedOf(look, name), key))) return;
      const outcome = await deploy(referee, laptop, shops, () => {
        for (const incident of referee.incidentsOf(shop)) incident.lifeEndedAt ??= truth.step;
        Object.assign(shop, { entry, leftAt: undefined });
      });
      if (outcome === false) return;
    }
    const run = laptop.runWith();
    const done = await storeFirstKey(run, managedOf(run, name), key, CAUSE, () =>
      store(referee, run, managedOf(run, name), key),
    );
    if (typeof done === 'object') await announce(run, [told(done)]);
    return done?.result?.outcome !== 'failed';
  };
  // The command's advice after any failure is to run it again.
  await referee.asking(
    shop,
    async () => (await command(referee, fate, work)) || command(referee, () => undefined, work),
  );
}

/** `keys` is `revoke`, or else the account is only taken out of the file. */
export function remove(referee, shop, keys, fate) {
  const { truth } = referee;
  const [name, rest] = [truth.nameOf(shop), truth.guarded().filter((one) => one.shop !== shop)];
  if (!name || rest.length === 0) return undefined;
  return command(referee, fate, async (laptop) => {
    const lock = async () => {
      const incident = referee.incident('request', shop);
      const report = await referee.request(incident);
      return typeof report === 'string' ? { results: [] } : report;
    };
    if (keys === 'revoke') {
      if ((await revokeToRemove(laptop.runWith(), name, lock)).keysRemoved === undefined) return;
    }
    await deploy(referee, laptop, rest, () => (shop.wasRevoked = keys === 'revoke'));
  });
}

/** If another has the name, the two swap. */
export function rename(referee, shop, name, fate) {
  const old = referee.truth.nameOf(shop);
  const nameFor = (one) => (one.shop === shop ? name : one.name === name ? old : one.name);
  const shops = referee.truth.guarded().map((one) => ({ ...one, name: nameFor(one) }));
  return old && command(referee, fate, (laptop) => deploy(referee, laptop, shops));
}

export async function enroll(referee, shop, fate) {
  const name = referee.truth.nameOf(shop);
  const callOff = () => referee.incidentsOf(shop).forEach((incident) => (incident.isCalledOff = true));
  const known = referee.incidentsOf(shop).filter((one) => one.isClaimed && !one.isCalledOff);
  const work = async ({ runWith }) => {
    const run = runWith();
    const key = await portalKey(referee, shop.account, true);
    const entry = await store(referee, run, managedOf(run, name), key);
    if (entry.result.outcome === 'enrolled') for (const incident of known) incident.isTakenOver = true;
    await announce(run, [told(entry)]);
  };
  if (name) await referee.asking(shop, () => command(referee, fate, work).then(callOff));
}

export function enrollResponder(referee, isMoving) {
  const { scene, truth } = referee;
  if (isMoving) scene.owner = scene.noon.directory.addAccount(`owner-${truth.step}`, { isOwner: true });
  return command(
    referee,
    () => undefined,
    async ({ runWith }) => {
      const run = runWith();
      const key = await portalKey(referee, scene.owner, true);
      await announce(run, [
        told(await store(referee, run, managedSecretOfResponder(run.policy.responder), key)),
      ]);
      truth.keys.get(key.keyId).enrolledAt = truth.step;
    },
  );
}

/** What `destroy` does once the stack has gone. */
export function endResponder(referee, fate) {
  return command(referee, fate, async ({ runWith }) => {
    const run = runWith();
    return (await endResponderKeys(run, managedSecretOfResponder(run.policy.responder), CAUSE)).length === 0;
  });
}

export async function lockResponder(referee, fate, owner) {
  const id = `responder-${referee.incidents.size}`;
  const incident = {
    id,
    kind: 'responder',
    firedAt: ++referee.truth.step,
    doomed: referee.scene.keyIds(referee.scene.owner),
  };
  referee.incidents.set(id, incident);
  const event = { action: 'lockdown', accounts: [responderAccountIn(RESPONDER_SECRET, owner)], id };
  const report = await referee.attempt('lockdown', event, { incident, fate });
  incident.answeredAt = referee.truth.step;
  return report;
}

/** `scan --lock` on any key that was ever made, or on a new one from the portal, from an address that no IP lock allows. */
export async function scanAndLock(referee, pick, fate) {
  const { scene, truth } = referee;
  const { account } = truth.shops[pick % 2];
  if (pick % 5 === 0) await portalKey(referee, account, true);
  const file = scene.keyFiles.at(-1 - (pick % 5 < 2 ? 0 : pick % scene.keyFiles.length));
  const keys = [...(await searchBytes(JSON.stringify(file))).keys.values()];
  const outside = await scene.noon.urlFrom(ADDRESS.intruder);
  return command(referee, fate, async ({ actor, ports }) => {
    const gateway = gatewayFor(outside, ports.clock);
    const inOrder = Object.assign(Object.create(gateway), {
      call: (...args) => inTurn(referee, () => gateway.call(...args)),
    });
    const judged = async (...more) => {
      const [found] = await new KeyIdentifier(ports.ledger, LOG, ...more).identify(keys);
      const isKnown = !found.basis.includes('check in the portal');
      referee.require(
        9,
        found.state !== 'dead' || !isKnown || !truth.exists(file.key_id),
        `a working key was called dead: ${found.basis}`,
      );
      return found;
    };
    // Without more, it is a pipeline's role, which has only the ledger.
    await judged();
    const found = await judged(scene.world.deployed.policy, inOrder);
    if (found.tried) {
      await referee.attempt('lockdown', { action: 'note-keys', keys: [found.tried] }, { fate });
      await judged();
    }
    if (found.state !== 'live' || !found.account) return;
    const shop = referee.shopIn(actor, found);
    const incident = shop && referee.incident('request', shop);
    const report = await (incident
      ? referee.request(incident)
      : lockResponder(referee, undefined, found.owner));
    const isContained = report.results?.[0].outcome === 'contained';
    referee.require(
      9,
      !isContained || !truth.exists(file.key_id),
      'a scan reported success, and its key works',
    );
  });
}
