// Promises 4 and 9: each result, in a report or a message, is held against what really happened.

export const admitsBlindness = ({ notes = [] }) =>
  notes.some((note) => note.includes("cannot tell whether the application's key"));

function contained({ truth, scene, mischief }, result, incident, shop) {
  const isItsOwn = ({ account }) =>
    mischief.has('redeploy') || (shop ? account === shop.account : account.isOwner);
  const since = truth.emptyings.filter((one) => one.wasHeard && one.at > incident.firedAt && isItsOwn(one));
  const isChecked = (first, index) =>
    since.slice(index + 1).some((later) => later.account === first.account && later.removed.length === 0);
  const endedSession = ({ account }) =>
    account === scene.owner && (!scene.noon.switches.sessionOutlivesKey || mischief.has('deactivated'));
  const shown = since.filter((emptying, index) => isChecked(emptying, index) || endedSession(emptying));
  const wasAlive = incident.applicationKey !== undefined && truth.exists(incident.applicationKey);
  const removed = truth.emptyings
    .filter(({ at }) => at > incident.firedAt)
    .flatMap((emptying) => emptying.removed);
  const strange = removed.some(({ bornBy }) => bornBy.name === 'intruder' || bornBy.isUntold);
  const seen = truth.keys.size - truth.madeBy('intruder').length;
  const isUnsettling = ['portal', 'redeploy', 'ledger', 'table'].some((kind) => mischief.has(kind));
  return [
    [shown.length > 0, 'contained was said with no answered removal and check'],
    [
      result.doubt || !wasAlive || (mischief.has('redeploy') && admitsBlindness(result)),
      "contained was said while the application's key lives",
    ],
    [result.keysRemoved <= removed.length, 'more keys were counted than went'],
    [!(result.keysKnown > seen + scene.noonCalls('create').length + 1), 'keys were known that we never saw'],
    [
      !(result.keysRemoved > result.keysKnown) ||
        strange ||
        mischief.has('ledger') ||
        mischief.has('table') ||
        mischief.has('redeploy'),
      'strange keys were reported, and there were none',
    ],
    [
      !(result.keysMissing || (result.doubt && !result.countUncertain)) || isUnsettling,
      'missing keys were reported, and none was missing',
    ],
  ];
}

function newKey({ truth }, { keyId, proof }, _incident, shop) {
  const key = truth.keys.get(keyId);
  return [
    [shop ? key.account === shop.account : key.account.isOwner, 'a key of another account was handed out'],
    [!shop || key.storedAt !== undefined, 'a key was announced that its secret never held'],
    [proof !== 'proven' || truth.logins.has(keyId), 'a key was called proven that never logged in'],
  ];
}

const BY_OUTCOME = {
  contained,
  reissued: newKey,
  renewed: newKey,
  removed: ({ truth }, { keys }, _incident, shop) => [
    [
      keys !== 'revoked' || !truth.exists(truth.keyOf(shop)) || truth.nameOf(shop) !== undefined,
      'a removed account was called revoked, and its key works',
    ],
  ],
  retired: ({ truth }, { keyId }) => [[!truth.exists(keyId), 'a live key was called removed']],
  adopted: ({ truth }, { keyId }) => [
    [!(truth.keys.get(keyId).diedAt < truth.keys.get(keyId).rolledBackAt), 'a dead key was adopted'],
  ],
  contested: ({ truth, mischief }) => [
    [
      truth.madeBy('intruder').length > 0 || mischief.has('ledger') || mischief.has('overlap'),
      'contested was said with no intruder',
    ],
  ],
  duplicate: ({ truth }, { reason }, incident) => [
    [
      !incident ||
        reason.startsWith('This re') ||
        incident.isCalledOff ||
        !truth.exists(incident.applicationKey) ||
        incident.wasDoubted,
      "an incident was called dealt with while the application's key lives",
    ],
  ],
};

/** Pairs of whether a claim is true, and what it would mean if not. */
export function claimsIn(referee, result, incident, shop) {
  const { truth } = referee;
  const words = [result.reason, ...(result.notes ?? [])].join(' ');
  const calledGone = [...words.matchAll(/key (noon-\S+) (?:was removed again|is gone\.)/g)].map(
    ([, keyId]) => keyId,
  );
  const since = incident?.firedAt ?? 0;
  return [
    ...(BY_OUTCOME[result.outcome]?.(referee, result, incident, shop) ?? []),
    [!calledGone.some((keyId) => truth.exists(keyId)), 'a live key was called removed'],
    [
      result.responder !== 'restored' || truth.responderWorkedAt > since,
      'a dead responder was called restored',
    ],
    [
      result.responder !== 'locked-out' || truth.responderWasDownAt > 0,
      'a working responder was called locked out',
    ],
  ];
}
