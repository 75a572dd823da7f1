// What other people do to the account while the kill switch works.
import { arnOf } from '../../drill/aws/wire.ts';
import { RESPONDER_SECRET } from '../../drill/businesses.ts';
import { roleArn, secretReadEvent, sessionOf } from '../../drill/trail-events.ts';
import { ADDRESS } from '../../drill/world.ts';
import { parseKeyFile } from '../../lib/key-files/key-file.ts';
import { connectWithKey } from '../../lib/noon/connect.ts';
import { asEnvText, SHOP_SECRET, withNoonNames } from '../support/scene.ts';

/** Acts between two of the product's calls, in the seeded order. */
function inTurn(referee, name, act) {
  return referee.scene.clock.turn(async () => {
    await act();
    referee.truth.look({ name });
  });
}

/** Logs in with a stolen key of the project's owner. Gives the move that makes a key with that session. */
export async function letIntruderIn(referee) {
  const { noon, clock, shop, owner, responderKey } = referee.scene;
  const stolen = owner === shop.account ? shop.key : responderKey;
  const client = connectWithKey(
    await noon.urlFrom(ADDRESS.intruder),
    parseKeyFile(JSON.stringify(stolen)),
    clock,
  );
  const options = { budget: { deadline: Infinity }, attempts: 1 };
  await client.session(options.budget);
  const target = { channelIdentifier: shop.account.channelIdentifier };
  return () =>
    inTurn(referee, 'intruder', () =>
      client
        .createKey(target, { addresses: [] }, { ...options, budget: { deadline: Infinity } })
        .catch(() => 'refused'),
    );
}

export function addWebhook(referee) {
  const { webhooks } = referee.scene.noon.directory;
  const url = 'https://thief.example/webhook-token';
  return inTurn(referee, 'intruder', () =>
    webhooks.push({ project: 'PRJ1234', code: `W${webhooks.length}`, url, isActive: true }),
  );
}

/** A stranger's read that cannot be placed: its ARN is not the secret's, which is younger than the read. */
export async function readVaguely(referee, fate) {
  const arn = arnOf('secretsmanager', `secret:${SHOP_SECRET}-xehWok`);
  const event = secretReadEvent(arn, sessionOf(roleArn('thief')), 0);
  referee.mischief.add('vague read');
  await referee.deliver('lockdown', event, { fate });
}

/** Lambda delivers the record until the function has taken it. */
export async function readResponder(referee, fate) {
  const { scene, truth } = referee;
  const { id, isOurs, bornBy } = truth.keys.get(truth.responderKey);
  referee.mischief.add('responder read');
  const event = secretReadEvent(RESPONDER_SECRET, sessionOf(roleArn('thief')), scene.clock.now());
  const report = await referee.deliver('lockdown', event, { fate });
  // A key that was made without the ledger passes for a person's once a sweep has seen it.
  const isRecorded = !referee.mischief.has('ledger');
  const isMadeByUs = isOurs || (isRecorded && ['lockdown', 'reissue', 'sweep'].includes(bornBy.name));
  if (isMadeByUs && typeof report !== 'string') referee.readKeys.push(id);
}

export function deleteInPortal(referee, pick) {
  const { scene, truth } = referee;
  referee.mischief.add('portal');
  return inTurn(referee, 'portal', () =>
    scene.noon.directory.removeKey(pick % 2 ? truth.applicationKey : truth.responderKey),
  );
}

export function setActive(referee, isActive) {
  if (!isActive) referee.mischief.add('deactivated');
  return inTurn(referee, 'portal', () => (referee.scene.shop.account.isActive = isActive));
}

export function rollBack(referee) {
  const { scene, truth } = referee;
  referee.mischief.add('portal');
  return inTurn(referee, 'portal', () => {
    truth.keys.get(scene.shop.key.key_id).rolledBackAt ??= truth.step;
    scene.aws.secrets.set(SHOP_SECRET, JSON.stringify(scene.shop.key));
  });
}

const saveAs = (format) => (referee) =>
  referee.scene.aws.secrets.set(SHOP_SECRET, format(withNoonNames(referee.scene.shop.key)));

/** How the shop keeps its key. The referee reads the fields that its application reads. */
export const FORMS = {
  "Noon's own": () => undefined,
  'NOON_ names': saveAs(JSON.stringify),
  '.env text': saveAs(asEnvText),
  "the seller's project and numbers": saveAs((names) =>
    JSON.stringify({ ...names, NOON_PROJECT_CODE: 'PRJ7001' }).replace(
      '{',
      '{"order":12345678901234567891,"rate":1.10,',
    ),
  ),
  'two sets of names': ({ scene: { aws, shop } }) =>
    aws.secrets.set(SHOP_SECRET, JSON.stringify({ ...withNoonNames(shop.key), ...shop.key })),
};

export const POLICIES = {
  right: () => ({}),
  neighbour: ({ neighbour }) => ({ channelIdentifier: neighbour.channelIdentifier }),
  'old user code': ({ abandoned }) => ({ userCode: abandoned.userCode }),
  'by user code': ({ shop }) => ({ userCode: shop.account.userCode }),
  'new addresses': () => ({ allowedIps: ['203.0.113.99', ADDRESS.functions] }),
  anywhere: () => ({ allowedIps: 'anywhere', expiresAfterDays: 400 }),
};

export function addNeighbours(scene) {
  const { directory } = scene.noon;
  Object.assign(scene, {
    neighbour: directory.addAccount('neighbour'),
    abandoned: directory.addAccount('abandoned'),
  });
  directory.addKey(scene.neighbour);
}

export async function redeploy(referee, name) {
  const { scene } = referee;
  if (name === 'neighbour' || name === 'old user code') referee.mischief.add('redeploy');
  const right = { channelIdentifier: scene.shop.account.channelIdentifier, userCode: undefined };
  Object.assign(scene.shop.entry, right, POLICIES[name](scene));
  await scene.redeploy();
}

export async function unlock(referee) {
  const callOff = () => referee.incidents.forEach((incident) => (incident.isCalledOff = true));
  callOff();
  await referee.scene
    .unlock(
      'shop',
      referee.watched(referee.actor('person'), () => undefined),
    )
    .catch(() => 'busy');
  callOff();
}

export async function dismiss(referee) {
  await referee.scene.dismiss(
    'shop',
    referee.watched(referee.actor('person'), () => undefined),
  );
  referee.dismissedAt = referee.scene.clock.now();
}
