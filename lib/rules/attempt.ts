import type { Order } from '../core/incident.ts';
import type { Result } from '../core/report.ts';
import type { Hold, Row, Wanted } from '../core/row-schema.ts';
import { describeTarget, type Account } from '../policy/policy.ts';
import { NO_REMOVALS, type Evidence, type Removals } from './judge.ts';
import { belongsTo, countKeys, isKnownDead, keyInUse, misplacedKey, type KeyCount } from './known-keys.ts';

/** A lockdown's standing in the ledger. */
export type Claim = Readonly<{
  state: 'none' | 'held' | 'covered' | 'unavailable';
  hold: Hold;
  wanted: Wanted;
  /** The row as the first claim that landed left it. */
  before?: Row;
  /** The row as last seen. */
  row?: Row;
}>;

/** What became of the responder, where its key was or may have been in the account. */
export interface ResponderNews extends Pick<
  Result,
  'responder' | 'responderSecret' | 'notes' | 'possibleOrphan'
> {
  /** Noon has said that the key was in the account. */
  wasInside: boolean;
  /** The responder's own keys, which Noon's count includes. */
  keys?: Required<KeyCount>;
}

/** One run's lockdown of one account: all that has been gathered so far. Each step gives a new one. */
export type Attempt = Readonly<{
  account: Account;
  order: Order;
  /** Where its result stands in the report. */
  place: number;
  claim: Claim;
  removals: Removals;
  responder?: ResponderNews;
  /** With the ledger away: the version that the account's secret had before the check. */
  secretVersion?: Promise<string | undefined>;
}>;

/** What other deliveries of the same incident, aimed at the same account, had left in the row when we came. */
export function earlierHolds({ before, hold }: Claim): Hold[] {
  return (before?.holds ?? []).filter(
    ({ incident, run, target = hold.target }) =>
      incident === hold.incident && run !== hold.run && target === hold.target,
  );
}

function lastCount(claim: Claim): Hold | undefined {
  return earlierHolds(claim).findLast(({ keysRemoved }) => keysRemoved !== undefined);
}

/** Takes up the count where earlier deliveries left it. */
export function removalsSoFar(claim: Claim): Removals {
  const earlier = earlierHolds(claim);
  const { keysRemoved = 0, answeredAt } = lastCount(claim) ?? {};
  const isUncertain = earlier.some((hold) => hold.countUncertain ?? hold.keysRemoved === undefined);
  const last = earlier.at(-1);
  return last?.awaitsCheck
    ? { ...NO_REMOVALS, counts: [keysRemoved], answeredAt: answeredAt ?? last.at, isUncertain }
    : { ...NO_REMOVALS, earlierCount: keysRemoved, answeredAt, isUncertain };
}

/** A repeat must not empty somebody else's account again. */
export function hasEmptiedWrongAccount({ claim, account, removals }: Attempt): boolean {
  const isWrongAccount = claim.before !== undefined && misplacedKey(claim.before, account) !== undefined;
  return isWrongAccount && removals.answeredAt !== undefined && removals.counts.length === 0;
}

function expectedKeysOf({ account, claim, responder }: Attempt, row: Row): Evidence['expectedKeys'] {
  const { before, hold } = claim;
  if (!before) {
    // With no claim nobody knows what the account held when we came, only which key the row has now.
    const key = keyInUse(row);
    const unplacedKey = key && !belongsTo(key, account) ? key : undefined;
    return (
      key && { keysLive: 1 + (responder?.keys?.keysLive ?? 0), unplacedKey, isShared: false, spareKeys: 0 }
    );
  }
  const earlier = lastCount(claim);
  // An earlier removal has changed the row, so the count that goes with it is the one from before.
  const { keysKnown, keysLive = 0 } =
    earlier && (earlier.keysRemoved || earlier.answeredAt) ? earlier : countKeys(before, account, hold.at);
  const key = keyInUse(before);
  const wasNeverCounted = before.confirmedAt === undefined || before.lock?.inDoubt === true;
  const isUnseen = account.secret !== undefined && !before.key && !key && wasNeverCounted;
  const isAtWork = (other: Hold): boolean => other.run !== hold.run && other.countUncertain !== false;
  const otherRuns =
    row.epoch - before.epoch + before.holds.filter(isAtWork).length + Number(before.lease !== undefined);
  const isUnplaced = key !== undefined && !belongsTo(key, account) && !isKnownDead(row, key);
  return {
    keysKnown: keysKnown === undefined ? undefined : keysKnown + (responder?.keys?.keysKnown ?? 0),
    keysLive: keysLive + (responder?.keys?.keysLive ?? 0),
    unplacedKey: isUnseen ? 'unseen' : isUnplaced ? key : undefined,
    isShared: otherRuns > 0,
    spareKeys: responder?.wasInside ? otherRuns : 0,
  };
}

/** `row` is the row as it stands when the outcome is recorded. */
export function evidenceOf(attempt: Attempt, row: Row, maxChecks: number): Evidence {
  const { account, claim, removals, responder } = attempt;
  const isRefused = removals.failure?.code === 'key-refused' || responder?.responder === 'locked-out';
  return {
    account: account.name,
    target: describeTarget(account),
    removals,
    maxChecks,
    hasSessionDied: responder?.wasInside === true && isRefused,
    expectedKeys: expectedKeysOf(attempt, row),
    misplacedKey: misplacedKey(claim.before ?? row, account),
  };
}
