import { twinOf } from '../ledger/checks.rules.ts';
import { fingerprint, SECRET_READ, type Order } from '../ledger/incident.ts';
import { belongsTo, describeOwner, keyInUse } from '../ledger/known-keys.rules.ts';
import { duplicateOf, isCovered, isWorthTelling, passedOver } from '../ledger/repeats.rules.ts';
import type { Contained, Contested, Failed, NextKey, Result } from '../ledger/report.ts';
import type { Entry, Hold, Row } from '../ledger/row-schema.ts';
import { hasCondition, withTold } from '../ledger/transitions/conditions.ts';
import { withEntry, withOutbox, withSeen } from '../ledger/transitions/messages.ts';
import {
  withContained,
  withHoldEnded,
  withoutHold,
  withRetry,
  withSecretExposed,
  withUncontained,
} from '../ledger/transitions/status.ts';
import { describeTarget, hasAccessEnded, type Account, type Policy } from '../policy/policy.ts';
import type { FollowUp } from '../run/follow-up.ts';
import { count } from '../util/text.ts';
import { HOUR, isoTime, MINUTE } from '../util/time.ts';
import { evidenceOf, hasEmptiedWrongAccount, type Attempt } from './attempt.rules.ts';
import { coversKnownKeys, judge, needsCheck, totalRemoved, type Evidence } from './judge.rules.ts';

/** Covers one Lambda invocation, plus Lambda's delay before the next. */
const HAND_OVER_MS = 18 * MINUTE;

/** The entry's id and time, fixed before the write so that deciding again gives the same entry. */
export type Stamp = Pick<Entry, 'id' | 'at'>;

export interface DecisionContext extends Stamp {
  policy: Policy;
  canHandOver: boolean;
}

export interface Decision {
  row: Row;
  entry: Entry;
  /** Whether to notify people of the entry. */
  shouldTell: boolean;
  next?: FollowUp['task'];
}

export function nextKeyFor(account: Account, now: number): NextKey {
  if (hasAccessEnded(account, now)) return 'access-ended';
  return account.secret && account.allowedIps ? account.reissue : 'not-configured';
}

/** True if no more calls to Noon are needed for this attempt. */
export function isSettled(attempt: Attempt, maxChecks: number): boolean {
  const { claim, removals } = attempt;
  if (claim.state === 'covered' || hasEmptiedWrongAccount(attempt)) return true;
  return removals.counts.length > 0 && !removals.failure && !needsCheck(removals, maxChecks);
}

/** Time ran out before the attempt had either settled or failed. */
export function isUnfinished(attempt: Attempt, maxChecks: number): boolean {
  const { code = 'out-of-time' } = attempt.removals.failure ?? {};
  return code === 'out-of-time' && !isSettled(attempt, maxChecks);
}

export function entryOf({ id, at }: Stamp, { incident }: Order, result: Result): Entry {
  return { id, at, action: 'lockdown', incident, result };
}

/** An incident that was already dealt with changes nothing at Noon. Notify people only if it may be new. */
export function decideRepeat(row: Row, order: Order, stamp: Stamp): Decision {
  const id = fingerprint(order.incident.id);
  const seen =
    row.seen?.[id] === undefined && !row.handled.includes(id) ? withSeen(row, [id], stamp.at) : row;
  const next =
    row.pendingReissue?.incident.id === order.incident.id && order.task === 'lockdown' ? 'owed' : undefined;
  if (!isWorthTelling(row, order, stamp.at))
    return { row: seen, entry: entryOf(stamp, order, duplicateOf(row.name, row)), shouldTell: false, next };
  const entry = entryOf(stamp, order, passedOver(row, order));
  return {
    row: withEntry(withTold(seen, { type: 'repeat-ignored' }, stamp.at), entry),
    entry,
    shouldTell: true,
  };
}

function responderFields({
  responder,
}: Attempt): Pick<Result, 'responder' | 'responderSecret' | 'possibleOrphan' | 'notes'> {
  const { responder: responderState, responderSecret, possibleOrphan, notes } = responder ?? {};
  return { responder: responderState, responderSecret, possibleOrphan, notes };
}

function decideOvertaken(row: Row, attempt: Attempt, context: DecisionContext): Decision {
  const { order, claim, removals, responder } = attempt;
  const released = withoutHold(row, claim.hold);
  if (removals.requestIds.length === 0 && !responder?.responder) {
    if (order.task !== 'retry') return decideRepeat(released, order, context);
    const result: Result = {
      account: row.name,
      outcome: 'postponed',
      reason: 'Something else is dealing with its lockdown.',
    };
    return { row: released, entry: entryOf(context, order, result), shouldTell: false };
  }
  const note = `This delivery removed ${count(totalRemoved(removals), 'key')} before it learned of that.`;
  const entry = entryOf(context, order, {
    ...duplicateOf(row.name, row),
    responder: responder?.responder,
    responderSecret: responder?.responderSecret,
    requestIds: [...removals.requestIds],
    notes: [note],
  });
  return {
    row: withEntry(released, entry),
    entry,
    shouldTell: true,
    next: decideRepeat(row, order, context).next,
  };
}

function endedHold({ claim, removals }: Attempt, { expectedKeys }: Evidence): Hold {
  const { keysKnown, keysLive } = expectedKeys ?? {};
  const { answeredAt, isUncertain } = removals;
  return {
    ...claim.hold,
    keysRemoved: totalRemoved(removals),
    keysKnown,
    keysLive,
    answeredAt,
    countUncertain: isUncertain,
  };
}

function decideHandOver(row: Row, attempt: Attempt, evidence: Evidence, context: DecisionContext): Decision {
  const { order, removals, responder } = attempt;
  const isRevoked = removals.counts.length > 0;
  // The next invocation must not resume at the check: it would take a new responder key for an intruder's.
  const awaitsCheck = isRevoked && !responder?.wasInside;
  const reason = `${isRevoked ? 'Revoked, not yet checked' : 'Not yet revoked'}. Another invocation goes on with it.`;
  const result: Result = {
    account: row.name,
    outcome: 'continued',
    reason,
    requestIds: [...removals.requestIds],
  };
  const ended = withHoldEnded(row, { ...endedHold(attempt, evidence), awaitsCheck }, context.at);
  return {
    row: withRetry(ended, { retryAt: context.at + HAND_OVER_MS }),
    entry: entryOf(context, order, result),
    shouldTell: true,
    next: 'lockdown',
  };
}

function notesOnCount({ account, claim }: Attempt, { doubt }: Contained): string[] {
  const key = claim.before && keyInUse(claim.before);
  const isOwnerUnknown = key !== undefined && !belongsTo(key, account) && doubt === undefined;
  const { orphans = [], formerKeys = [] } = claim.before ?? {};
  return [
    ...(isOwnerUnknown
      ? [
          `Only the count suggests that the application's key ${key.id} was in ${describeTarget(account)}. The next sweep tries it, if its IP lock allows.`,
        ]
      : []),
    ...(orphans.length > 0
      ? [
          `The keys that we knew of include ${count(orphans.length, 'possible orphan')}: we asked Noon to make a key, and its answer was lost.`,
        ]
      : []),
    ...formerKeys
      .filter((key) => belongsTo(key, account) === false)
      .map((key) => `Its former key ${key.id} is in ${describeOwner(key)}, and was not revoked.`),
  ];
}

function withContext<R extends Contained | Contested | Failed>(result: R, attempt: Attempt): R {
  const { claim, order } = attempt;
  const fields = responderFields(attempt);
  const hasNoLedger = claim.state === 'unavailable';
  const notes = [
    ...(fields.notes ?? []),
    ...(result.outcome === 'contained' ? notesOnCount(attempt, result) : []),
    ...(hasNoLedger
      ? ['A repeat could not be told from a new incident, so a replacement key may have been revoked.']
      : []),
    ...(order.task === 'retry'
      ? ['This was the heartbeat, trying again a lockdown that had not succeeded.']
      : []),
  ];
  return {
    ...result,
    ...fields,
    ledger: hasNoLedger ? 'unavailable' : undefined,
    notes: notes.length > 0 ? notes : undefined,
  };
}

function sessionOutlivedKey({ responder, removals }: Attempt): boolean | undefined {
  return responder?.wasInside
    ? removals.counts.length > 1 && responder.responder !== 'locked-out'
    : undefined;
}

function decideContained(
  row: Row,
  attempt: Attempt,
  evidence: Evidence,
  result: Contained,
  context: DecisionContext,
): Decision {
  const { account, order, claim, removals } = attempt;
  const outlived = sessionOutlivedKey(attempt);
  const canEmptyAgain =
    outlived !== false && !result.doubt && !twinOf(context.policy, row) && !hasCondition(row, 'leaving');
  const keptEmpty = (canEmptyAgain && context.policy.lockdown.keepEmpty !== false) || undefined;
  const secretExposed = hasCondition(row, 'secret-exposed') || undefined;
  const entry = entryOf(context, order, { ...result, keptEmpty, secretExposed });

  const containment = {
    account,
    at: removals.answeredAt ?? context.at,
    areAllCounted: coversKnownKeys(evidence),
    incident: order.incident,
    hold: claim.hold,
    wasClaimed: claim.state === 'claimed',
    sessionOutlivedKey: outlived,
    inDoubt: result.doubt ? true : undefined,
    needsReissue: result.reissue === 'auto',
  };
  const next = containment.needsReissue ? 'owed' : undefined;
  return {
    row: withEntry(withContained(row, containment, context.at), entry),
    entry,
    shouldTell: true,
    next,
  };
}

/** A heartbeat retry is reported only if it shows something that the last message did not. */
function shouldTellUncontained(row: Row, { order, removals }: Attempt, result: Contested | Failed): boolean {
  const last = row.latest.lockdown;
  if (order.task !== 'retry' || last?.incident !== order.incident.id) return true;
  const hasFirstAnswer =
    removals.counts.length > 0 && !('keysRemoved' in last.result && last.result.keysRemoved !== undefined);
  const kindOf = (told: Result): string => (told.outcome === 'failed' ? told.code : told.outcome);
  // A series of temporary errors is one outage, even if their codes differ.
  const isLasting = result.outcome === 'contested' || !result.retryable;
  return (
    hasFirstAnswer || result.possibleOrphan === true || (isLasting && kindOf(result) !== kindOf(last.result))
  );
}

function decideUncontained(
  row: Row,
  attempt: Attempt,
  evidence: Evidence,
  result: Contested | Failed,
  context: DecisionContext,
): Decision {
  const { account, order, claim, removals, responder } = attempt;
  const ended = withHoldEnded(row, endedHold(attempt, evidence), context.at);
  const entry = entryOf(context, order, { ...result, retriedUntil: isoTime(claim.pendingLockdown.until) });
  // Each new responder key is a new version of its secret, and Secrets Manager keeps about 100 a day.
  const pauseMs = order.task === 'retry' && responder?.responder === 'restored' ? HOUR : 0;
  const answeredAt = removals.counts.length > 0 ? removals.answeredAt : undefined;
  const changed = withUncontained(ended, {
    status: result.outcome,
    pendingLockdown: { ...claim.pendingLockdown, retryAt: context.at + pauseMs },
    emptying:
      answeredAt === undefined
        ? undefined
        : { account, at: answeredAt, areAllCounted: coversKnownKeys(evidence) },
    sessionOutlivedKey: sessionOutlivedKey(attempt),
  });
  const shouldTell = shouldTellUncontained(row, attempt, result);
  return { row: shouldTell ? withEntry(changed, entry) : changed, entry, shouldTell };
}

/** Another lockdown, or a person, has dealt with the incident, and we cannot have removed a newer key. */
function isOvertaken(row: Row, { order, claim, removals }: Attempt): boolean {
  if (order.task === 'retry') return row.pendingLockdown === undefined;
  const mayHaveHitNewKey = removals.wasSent && claim.state !== 'claimed' && row.status === 'active';
  const isDone = isCovered(row, order.incident) || (row.confirmedAt ?? 0) > claim.pendingLockdown.since;
  return isDone && !mayHaveHitNewKey;
}

/** For a secret read that arrives after a lockdown. That key is gone, but the reader could read the next one too. */
function decideLateRead(row: Row, order: Order, stamp: Stamp): Decision {
  const entry = entryOf(stamp, order, {
    account: row.name,
    outcome: 'held',
    ...(row.status === 'active'
      ? {
          reason:
            'A stranger read its secret before it was last locked. That key is gone, but they may be able to read the present one. Automatic re-issues have stopped.',
          cure: `Take away the reader's access in AWS. If they may have the present key, run \`noon-lockdown lock ${row.name}\`. If not, \`noon-lockdown unlock ${row.name}\` lets automatic re-issues go on.`,
        }
      : {
          reason:
            'A stranger read its secret before it was locked. No new key follows by itself, since they could read that too.',
          cure: `Take away the reader's access in AWS, then run \`noon-lockdown reissue ${row.name}\`.`,
        }),
  });
  // Not `withEntry`, so that `latest.lockdown` stays the lockdown that really ran.
  return {
    row: withOutbox(withSeen(row, [fingerprint(order.incident.id)], stamp.at), entry),
    entry,
    shouldTell: true,
  };
}

/** Turns the evidence and the latest row into the outcome, the next row, and whether to notify. */
export function decide(found: Row, attempt: Attempt, context: DecisionContext): Decision {
  const { account, order, claim } = attempt;
  const { incident } = claim.hold;
  // A read that was already recorded must not flag the secret as exposed again after a person's unlock.
  const isKnown = found.seen?.[incident] !== undefined || found.handled.includes(incident);
  const isNewRead = order.incident.id.startsWith(SECRET_READ) && !(claim.state === 'covered' && isKnown);
  const row = isNewRead ? withSecretExposed(found, context.at) : found;
  if (claim.state === 'covered')
    return row === found || attempt.removals.wasSent
      ? decideOvertaken(row, attempt, context)
      : decideLateRead(withoutHold(row, claim.hold), order, context);
  const evidence = evidenceOf(attempt, row, context.policy.lockdown.maxChecks);
  const next = hasCondition(row, 'leaving') ? 'leaving' : nextKeyFor(account, context.at);
  // No automatic re-issue after a contested lockdown: the intruder may only have paused.
  const wasContested = order.task === 'retry' && row.latest.lockdown?.result.outcome === 'contested';
  const needsPerson = wasContested || hasCondition(row, 'secret-exposed');
  const result = withContext(judge(evidence, next === 'auto' && needsPerson ? 'manual' : next), attempt);
  if (result.outcome === 'contained') return decideContained(row, attempt, evidence, result, context);
  if (result.outcome === 'contested') return decideUncontained(row, attempt, evidence, result, context);
  if (isOvertaken(row, attempt)) return decideOvertaken(row, attempt, context);
  if (result.code === 'out-of-time' && context.canHandOver)
    return decideHandOver(row, attempt, evidence, context);
  return decideUncontained(row, attempt, evidence, result, context);
}
