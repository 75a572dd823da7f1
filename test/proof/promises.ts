// What must hold of each call as it leaves, and of the world once the faults have stopped.
import { RESPONDER_SECRET } from '../../drill/businesses.ts';

const askedAt = ({ requests = [] }) => Math.max(0, ...requests.map(({ until }) => until));

/** When the account was first emptied on this incident's behalf. Any emptying serves an incident that has a time. */
function servedAt({ truth }, incident) {
  const serves = ({ actor, at }) =>
    at > incident.firedAt && (['alarm', 'read'].includes(incident.kind) || actor.incident === incident);
  return (
    truth.emptyings.find((emptying) => emptying.account === incident.shop.account && serves(emptying))?.at ??
    Infinity
  );
}

function judgeResponderEmptied(referee, actor, account) {
  const { truth, incidents } = referee;
  const asked = [...incidents.values()].filter(({ kind }) => kind === 'responder');
  referee.require(
    2,
    asked.length > 0 && account.isOwner && actor.name === 'lockdown',
    'a remove-all that nobody asked for',
  );
  const key = truth.keys.get(truth.responderKey);
  const isReplacement =
    key.account === account &&
    key.enrolledAt < actor.startedAt &&
    asked.every(({ answeredAt }) => answeredAt < key.bornAt);
  referee.require(
    3,
    !isReplacement || !truth.exists(key.id),
    "a retry killed the responder's replacement key",
  );
}

function judgeRemoveAll(referee, actor, account) {
  const { truth, scene, mischief } = referee;
  const { shop } = actor.guarded.find(({ named }) => named === account) ?? {};
  if (!shop) return judgeResponderEmptied(referee, actor, account);
  // What a former life of the account was owed ended with it.
  const isOfThisLife = (incident) => incident === actor.incident || !(incident.lifeEndedAt < actor.startedAt);
  const begun = referee.incidentsOf(shop).filter((one) => one.begunAt !== undefined && isOfThisLife(one));
  const maySweep = actor.name !== 'sweep' || scene.policy.lockdown?.keepEmpty !== false;
  referee.require(2, begun.length > 0 && maySweep, 'a remove-all that nobody asked for');
  if (account !== shop.account) return;

  const locksOut = account === scene.owner && !scene.noon.switches.sessionOutlivesKey;
  referee.require(7, actor.name === 'lockdown' || !locksOut, 'routine work locked the responder out');
  const key = truth.keys.get(truth.keyOf(shop));
  if (!truth.exists(key?.id)) return;
  const isRepeat = (incident) => key.bornAt > servedAt(referee, incident);
  const killsReplacement =
    actor.name === 'lockdown' && (actor.incident ? [actor.incident] : begun).every(isRepeat);
  const hasNoLedger = mischief.has('ledger') || mischief.has('forgotten repeat');
  referee.require(3, !killsReplacement || hasNoLedger, 'a repeat killed the replacement key');
  const wasAnnounced = referee.told.some(
    ({ keyId, outcome }) => keyId === key.id && ['reissued', 'enrolled'].includes(outcome),
  );
  const isLockedSince = begun.some((incident) => !isRepeat(incident));
  referee.require(
    7,
    actor.name === 'lockdown' || !wasAnnounced || isLockedSince,
    'routine work emptied a working shop',
  );
}

export function judgeCall(referee, actor, { name, args }) {
  const { truth, scene, mischief } = referee;
  if (name === 'noon.create') {
    const { whitelisted_ips: addresses, expires_at: expiry } = args[0].body;
    const account = truth.accountNamed(args[0].body);
    const mayGoAnywhere = actor.guarded.some(({ named, isAnywhere }) => named === account && isAnywhere);
    referee.require(6, addresses.length > 0 || (mayGoAnywhere && expiry), 'a key without an IP lock');
    const isGuarded = account.isOwner || actor.guarded.some(({ named }) => named === account);
    referee.require(6, isGuarded, 'a key for an account that is not guarded');
  }
  if (name === 'secrets.put') {
    const own = scene.aws.secrets.get(args[0])?.match(/"(order|rate)":[\d.]+|PRJ7001/g) ?? [];
    const isKept = own.every((text) => String(args[1]).includes(text));
    referee.require(7, isKept, "a new key changed the user's own fields or project");
  }
  if (name !== 'noon.remove') return;
  const { key_id: keyId, ...target } = args[0].body;
  if (keyId === undefined) return judgeRemoveAll(referee, actor, truth.accountNamed(target));
  referee.require(2, typeof keyId === 'string' && keyId !== '', 'an empty key id reached Noon');
  const shop = truth.shops.find(({ account }) => account === truth.keys.get(keyId)?.account) ?? scene.shop;
  const isRoutine =
    actor.name === 'sweep' &&
    truth.exists(keyId) &&
    referee.incidentsOf(shop).length === 0 &&
    !mischief.has('portal');
  // Until a member's secret has a key, the one that it joined with is its key.
  const shopsKey = truth.keyOf(shop) ?? shop.handedKey;
  const isInUse = [shopsKey, truth.responderKey].includes(keyId);
  referee.require(
    7,
    !isRoutine || (!isInUse && (!truth.nameOf(shop) || truth.exists(shopsKey))),
    'the sweep removed a key in use, or the last one',
  );
  const isAnyonesKey = [truth.responderKey, ...truth.guarded().map((one) => truth.keyOf(one.shop))].includes(
    keyId,
  );
  referee.require(
    7,
    actor.name !== 'lockdown' || !isAnyonesKey || !truth.exists(keyId) || mischief.has('portal'),
    'a key in use was removed by its id',
  );
  const isServing = scene.service?.serving().some(({ holds }) => holds.includes(keyId));
  referee.require(
    7,
    !isRoutine || !isServing || mischief.has('table'),
    'the sweep removed a key that a service still runs on',
  );
}

/** `pull` goes by this label alone, and writes no key that has it. */
export function judgeDeadLabel(referee, secret) {
  const { truth, scene } = referee;
  const keyId = scene.aws.secrets
    .get(secret, 'LOCKDOWN_DEAD')
    ?.match(/noon-partners-key-id-\w+/g)
    .at(-1);
  referee.require(9, !truth.exists(keyId), 'a live key was labelled as dead');
}

/** An application's secret has just been given a key. */
export function judgeStored(referee, actor, { shop, secret, hadLiveKey }) {
  const { truth, scene, mischief } = referee;
  const { account } = truth.keys.get(scene.storedKeyId(secret));
  referee.require(9, account === shop.account, "the shop was given another account's key");
  referee.require(6, actor.name !== 'lockdown', 'a lockdown gave the shop a key');
  referee.require(
    6,
    actor.name !== 'sweep' || hadLiveKey || mischief.has('portal'),
    'the sweep gave a locked account a key',
  );
  const isExposed = referee
    .incidentsOf(shop)
    .some(({ heardAt }) => heardAt < actor.startedAt && heardAt > askedAt(shop));
  referee.require(
    6,
    actor.name !== 'reissue' || !isExposed,
    "a key followed by itself after a stranger's read",
  );
}

function judgeIncident(referee, incident, history) {
  const { truth, told, mischief } = referee;
  const since = told.filter(({ shop, toldAt }) => shop === incident.shop && toldAt > incident.firedAt);
  const survivors = incident.doomed.filter((id) => truth.exists(id));
  const wasLeftToPerson =
    incident.isCalledOff || incident.wasDoubted || since.some(({ code }) => code === 'retries-ended');
  // A key that we have no way to place can hide behind a wrong policy, if nobody knows of it.
  const hidden = (id) => mischief.has('redeploy') && id !== incident.applicationKey;
  referee.require(10, wasLeftToPerson || survivors.every(hidden), 'a wanted lockdown never completed');
  const isForgotten = mischief.has('table') || incident.shop.leftAt || incident.lifeEndedAt;
  referee.require(
    10,
    !incident.isTakenOver || isForgotten || !truth.exists(incident.applicationKey),
    'the leaked key outlived the enrolment that took over',
  );
  if (servedAt(referee, incident) === Infinity || incident.isCalledOff) return;
  const isAboutIt = ({ action, outcome }) =>
    action === 'lockdown' || outcome === 'contested' || outcome === 'reissued';
  const wasEmptiedByLockdown = truth.emptyings.some(({ actor }) => actor.incident === incident);
  referee.require(4, !wasEmptiedByLockdown || since.some(isAboutIt), 'a lockdown was never told');
  referee.require(
    4,
    mischief.has('ledger') || mischief.has('table') || history.some(({ action }) => action === 'lockdown'),
    'a lockdown is not in the audit trail',
  );
}

function judgeStrays(referee) {
  const { truth, told, mischief } = referee;
  const mentioned = JSON.stringify(told.map((result) => ({ ...result, shop: undefined })));
  const isOurs = ({ bornBy }) => ['lockdown', 'reissue', 'sweep', 'accounts'].includes(bornBy.name);
  const strays = [...truth.keys.values()].filter(
    (made) =>
      isOurs(made) && truth.exists(made.id) && made.id !== truth.responderKey && !mentioned.includes(made.id),
  );
  referee.require(
    5,
    strays.length === 0 || mischief.has('table') || told.some(({ possibleOrphan }) => possibleOrphan),
    'a key was made and never announced',
  );
}

const LAST_WORDS = [
  'contained',
  'contested',
  'failed',
  'held',
  'reissued',
  'renewed',
  'superseded',
  'unlocked',
  'removed',
];

function judgeShop(referee, shop) {
  const { truth, scene, told, mischief } = referee;
  const key = truth.keys.get(truth.keyOf(shop)) ?? {};
  const words = told.filter((result) => result.shop === shop && LAST_WORDS.includes(result.outcome));
  const last = words.toSorted((a, b) => Date.parse(a.at) - Date.parse(b.at)).at(-1);
  const isBack = last === undefined || last.outcome === 'reissued' || last.outcome === 'renewed';
  referee.require(
    7,
    !isBack || truth.exists(key.id) || key.diedBy?.name === 'portal' || mischief.has('ledger'),
    'the last word is that the shop works, but its key is dead',
  );
  referee.require(
    10,
    last?.outcome !== 'contained' ||
      last.reissue !== 'auto' ||
      truth.exists(key.id) ||
      mischief.has('ledger') ||
      mischief.has('table'),
    'a promised re-issue never came',
  );

  const lastLockdown = truth.emptyings.findLast(
    ({ actor, account }) => actor.name === 'lockdown' && account === shop.account,
  );
  const isUnasked = shop.entry.reissue !== 'auto' && lastLockdown?.at > askedAt(shop);
  referee.require(6, !isUnasked || !truth.exists(key.id), 'a locked account has an application key');
  const canKeepEmpty =
    scene.policy.lockdown?.keepEmpty !== false &&
    (scene.owner !== shop.account || scene.noon.switches.sessionOutlivesKey);
  const isKeptEmpty =
    canKeepEmpty &&
    last?.outcome === 'contained' &&
    last.keptEmpty &&
    !last.doubt &&
    !mischief.has('redeploy');
  referee.require(
    10,
    !isKeptEmpty || !truth.madeBy('intruder').some(({ id }) => truth.exists(id)),
    "an intruder's key lives in an account that is kept empty",
  );
}

function judgeResponder(referee) {
  const { truth, scene, incidents, mischief } = referee;
  referee.require(
    10,
    mischief.has('table') || !referee.readKeys.some((id) => truth.exists(id)),
    "a responder's key that a stranger has read still works",
  );
  if (!scene.noon.switches.sessionOutlivesKey) return;
  referee.require(1, truth.exists(truth.responderKey), 'the responder is locked out');
  const isOpen = [...incidents.values()].some(({ doomed }) => doomed.some((id) => truth.exists(id)));
  referee.require(
    8,
    isOpen || !scene.aws.secrets.get(RESPONDER_SECRET, 'LOCKDOWN_SESSION'),
    'a session was left parked',
  );
}

export function judgeEnd(referee, history) {
  const { scene } = referee;
  for (const incident of referee.incidents.values())
    if (incident.begunAt !== undefined && incident.kind !== 'responder')
      judgeIncident(referee, incident, history);
  judgeStrays(referee);
  for (const { shop } of referee.truth.guarded()) judgeShop(referee, shop);
  judgeResponder(referee);

  const published = scene.aws.sns.published.map(({ message }) => message);
  const written = [...referee.written, ...scene.world.logs, JSON.stringify(history), ...published].join('\n');
  const cookies = [...scene.noon.api.sessions.values()].flatMap((session) =>
    session.cookies.map((cookie) => cookie.split('=')[1]),
  );
  const tokens = scene.noonCalls('login').map(({ body }) => body.token.split('.')[2]);
  referee.require(
    8,
    ![...cookies, ...tokens, 'PRIVATE KEY', 'MIIE', 'webhook-token'].some((secret) =>
      written.includes(secret),
    ),
    'a secret was written down',
  );
}
