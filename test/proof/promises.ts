// What must hold of each call as it leaves, and of the world once the faults have stopped.
import { RESPONDER_SECRET } from '../../drill/businesses.ts';

/** When the shop's account was first emptied on this incident's behalf. Any emptying serves an alarm. */
function servedAt({ truth, scene }, incident) {
  const serves = ({ actor, at }) =>
    at > incident.firedAt && (incident.kind === 'alarm' || actor.incident === incident);
  return (
    truth.emptyings.find((emptying) => emptying.account === scene.shop.account && serves(emptying))?.at ??
    Infinity
  );
}

function judgeRemoveAll(referee, actor, account) {
  const { truth, scene, incidents, mischief } = referee;
  const begun = [...incidents.values()].filter(({ begunAt }) => begunAt !== undefined);
  const maySweep = actor.name !== 'sweep' || scene.policy.lockdown?.keepEmpty;
  referee.require(
    2,
    begun.length > 0 && maySweep && account === actor.named,
    'a remove-all that nobody asked for',
  );
  if (account !== scene.shop.account) return;

  const key = truth.keys.get(truth.applicationKey);
  const isRepeat = (incident) => key.bornAt > servedAt(referee, incident);
  const killsReplacement =
    truth.exists(key.id) &&
    actor.name === 'lockdown' &&
    (actor.incident ? [actor.incident] : begun).every(isRepeat);
  referee.require(3, !killsReplacement || mischief.has('ledger'), 'a repeat killed the replacement key');
  const wasAnnounced = referee.told.some(({ keyId, outcome }) => keyId === key.id && outcome === 'reissued');
  const isLockedSince = begun.some((incident) => !isRepeat(incident));
  referee.require(
    7,
    actor.name === 'lockdown' || !truth.exists(key.id) || !wasAnnounced || isLockedSince,
    'routine work emptied a working shop',
  );
  const locksOut = account === scene.owner && !scene.noon.switches.sessionOutlivesKey;
  referee.require(7, actor.name === 'lockdown' || !locksOut, 'routine work locked the responder out');
}

export function judgeCall(referee, actor, { name, args }) {
  const { truth, incidents, mischief } = referee;
  if (name === 'noon.create')
    referee.require(6, args[0].body.whitelisted_ips.length > 0, 'a key without an IP lock');
  if (name !== 'noon.remove') return;
  const { key_id: keyId, ...target } = args[0].body;
  if (keyId === undefined) return judgeRemoveAll(referee, actor, truth.accountNamed(target));
  referee.require(2, typeof keyId === 'string' && keyId !== '', 'an empty key id reached Noon');
  const isRoutine =
    actor.name === 'sweep' && truth.exists(keyId) && incidents.size === 0 && !mischief.has('portal');
  const isInUse = [truth.applicationKey, truth.responderKey].includes(keyId);
  referee.require(
    7,
    !isRoutine || (!isInUse && truth.exists(truth.applicationKey)),
    'the sweep removed a key in use, or the last one',
  );
}

/** The application's secret has just been given a key. */
export function judgeStored(referee, actor) {
  const { truth, scene, mischief } = referee;
  const { account } = truth.keys.get(truth.applicationKey);
  referee.require(9, account === scene.shop.account, "the shop was given another account's key");
  referee.require(6, actor.name !== 'lockdown', 'a lockdown gave the shop a key');
  referee.require(
    6,
    actor.name !== 'sweep' || actor.hadLiveKey || mischief.has('portal'),
    'the sweep gave a locked account a key',
  );
}

function judgeIncident(referee, incident, history) {
  const { truth, told, mischief } = referee;
  const since = told.filter(({ account, toldAt }) => account === 'shop' && toldAt > incident.firedAt);
  const survivors = incident.doomed.filter((id) => truth.exists(id));
  const wasLeftToPerson =
    incident.isCalledOff || incident.wasDoubted || since.some(({ code }) => code === 'retries-ended');
  // A key that we have no way to place can hide behind a wrong policy, if nobody knows of it.
  const hidden = (id) => mischief.has('redeploy') && id !== incident.applicationKey;
  referee.require(10, wasLeftToPerson || survivors.every(hidden), 'a wanted lockdown never completed');
  if (servedAt(referee, incident) === Infinity || incident.isCalledOff) return;
  const isAboutIt = ({ action, outcome }) =>
    action === 'lockdown' || outcome === 'contested' || outcome === 'reissued';
  const wasEmptiedByLockdown = truth.emptyings.some(({ actor }) => actor.incident === incident);
  referee.require(4, !wasEmptiedByLockdown || since.some(isAboutIt), 'a lockdown was never told');
  referee.require(
    4,
    mischief.has('ledger') || history.some(({ action }) => action === 'lockdown'),
    'a lockdown is not in the audit trail',
  );
}

function judgeKeys(referee) {
  const { truth, scene, told, mischief, incidents } = referee;
  const key = truth.keys.get(truth.applicationKey);
  const mentioned = JSON.stringify(told);
  const isOurs = ({ bornBy }) => ['lockdown', 'reissue', 'sweep'].includes(bornBy.name);
  const strays = [...truth.keys.values()].filter(
    (made) =>
      isOurs(made) && truth.exists(made.id) && made.id !== truth.responderKey && !mentioned.includes(made.id),
  );
  referee.require(
    5,
    strays.length === 0 || told.some(({ possibleOrphan }) => possibleOrphan),
    'a key was made and never announced',
  );

  const words = told.filter(
    ({ account, outcome }) =>
      account === 'shop' &&
      ['contained', 'contested', 'failed', 'held', 'reissued', 'renewed', 'superseded', 'unlocked'].includes(
        outcome,
      ),
  );
  const last = words.toSorted((a, b) => Date.parse(a.at) - Date.parse(b.at)).at(-1);
  const isBack = last === undefined || last.outcome === 'reissued' || last.outcome === 'renewed';
  referee.require(
    7,
    !isBack || truth.exists(key.id) || key.diedBy.name === 'portal' || mischief.has('ledger'),
    'the last word is that the shop works, but its key is dead',
  );
  referee.require(
    10,
    last?.outcome !== 'contained' ||
      last.reissue !== 'auto' ||
      truth.exists(key.id) ||
      mischief.has('ledger'),
    'a promised re-issue never came',
  );

  const lastLockdown = truth.emptyings.findLast(
    ({ actor, account }) => actor.name === 'lockdown' && account === scene.shop.account,
  );
  const isUnasked = scene.shop.entry.reissue !== 'auto' && lastLockdown?.at > referee.askedAt;
  referee.require(6, !isUnasked || !truth.exists(key.id), 'a locked account has an application key');
  const canKeepEmpty =
    scene.policy.lockdown?.keepEmpty &&
    (scene.owner !== scene.shop.account || scene.noon.switches.sessionOutlivesKey);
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
    if (incident.begunAt !== undefined) judgeIncident(referee, incident, history);
  judgeKeys(referee);

  const published = scene.aws.sns.published.map(({ message }) => message);
  const written = [...referee.written, ...scene.world.logs, JSON.stringify(history), ...published].join('\n');
  const cookies = [...scene.noon.api.sessions.values()].flatMap((session) =>
    session.cookies.map((cookie) => cookie.split('=')[1]),
  );
  const tokens = scene.noonCalls('login').map(({ body }) => body.token.split('.')[2]);
  referee.require(
    8,
    ![...cookies, ...tokens, 'PRIVATE KEY', 'MIIE'].some((secret) => written.includes(secret)),
    'a secret was written down',
  );
}
