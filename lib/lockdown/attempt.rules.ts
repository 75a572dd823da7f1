import type { Order } from '../ledger/incident.ts';
import {
  belongsTo,
  countKeys,
  isKnownDead,
  keyInUse,
  misplacedKey,
  type KeyCount,
} from '../ledger/known-keys.rules.ts';
import type { Result } from '../ledger/report.ts';
import type { Hold, Row, PendingLockdown } from '../ledger/row-schema.ts';
import { describeTarget, type Account } from '../policy/policy.ts';
import { NO_REMOVALS, type Evidence, type Removals } from './judge.rules.ts';

/** The status of a lockdown's claim in the ledger. */
export type Claim = Readonly<{
  state: 'none' | 'claimed' | 'covered' | 'unavailable';
  hold: Hold;
  pendingLockdown: PendingLockdown;
  /** The row as our first successful claim left it. */
  before?: Row;
  /** The row as last seen. */
  row?: Row;
}>;

/** What happened to the responder, if its key was or may have been in the account. */
export interface ResponderNews extends Pick<
  Result,
  'responder' | 'responderSecret' | 'notes' | 'possibleOrphan'
> {
  /** Noon has confirmed that the responder's key was in the account. */
  wasInside: boolean;
  /** The responder's own keys, which Noon's count includes. */
  keys?: Required<KeyCount>;
}

/** The evidence gathered so far in one run's lockdown of one account. Each step returns a new copy. */
export type Attempt = Readonly<{
  account: Account;
  order: Order;
  /** The index of its result in the report. */
  index: number;
  claim: Claim;
  removals: Removals;
  responder?: ResponderNews;
  /** Set if the ledger is down: the version that the account's secret had before the check. */
  secretVersion?: Promise<string | undefined>;
}>;

/** The holds that other deliveries of this incident, for the same account, had left before our claim. */
export function earlierHolds({ before, hold }: Claim): Hold[] {
  return (before?.holds ?? []).filter(
    ({ incident, run, target }) => incident === hold.incident && run !== hold.run && target === hold.target,
  );
}

function lastCount(claim: Claim): Hold | undefined {
  return earlierHolds(claim).findLast(({ keysRemoved }) => keysRemoved !== undefined);
}

/** Continues the count of removed keys from where earlier deliveries left it. */
export function removalsSoFar(claim: Claim): Removals {
  const earlier = earlierHolds(claim);
  const { keysRemoved = 0, answeredAt } = lastCount(claim) ?? {};
  const isUncertain = earlier.some((hold) => hold.countUncertain ?? hold.keysRemoved === undefined);
  const last = earlier.at(-1);
  return last?.awaitsCheck
    ? { ...NO_REMOVALS, counts: [keysRemoved], answeredAt: answeredAt ?? last.at, isUncertain }
    : { ...NO_REMOVALS, earlierCount: keysRemoved, answeredAt, isUncertain };
}

/** True if an earlier delivery emptied an account that the application's key is not in. Do not empty it again. */
export function hasEmptiedWrongAccount({ claim, account, removals }: Attempt): boolean {
  const isWrongAccount = claim.before !== undefined && misplacedKey(claim.before, account) !== undefined;
  return isWrongAccount && removals.answeredAt !== undefined && removals.counts.length === 0;
}

function expectedKeysOf({ account, claim, responder }: Attempt, row: Row): Evidence['expectedKeys'] {
  const { before, hold } = claim;
  if (!before) {
    // Without a claim there is no snapshot from before the removal, so use the key that the row has now.
    const key = keyInUse(row);
    const keyOfUnknownOwner = key && !belongsTo(key, account) ? key : undefined;
    return (
      key && {
        keysLive: 1 + (responder?.keys?.keysLive ?? 0),
        keyOfUnknownOwner,
        isShared: false,
        spareKeys: 0,
      }
    );
  }
  const earlier = lastCount(claim);
  // An earlier removal has already changed the row, so use the expected keys saved in its hold.
  const { keysKnown, keysLive = 0 } =
    earlier && (earlier.keysRemoved || earlier.answeredAt) ? earlier : countKeys(before, account, hold.at);
  const key = keyInUse(before);
  const wasNeverCounted = before.confirmedAt === undefined || before.lock?.inDoubt === true;
  const isUnseen = account.secret !== undefined && !before.key && !key && wasNeverCounted;
  const isAtWork = (other: Hold): boolean => other.run !== hold.run && other.countUncertain !== false;
  const otherRuns =
    row.epoch - before.epoch + before.holds.filter(isAtWork).length + Number(before.lease !== undefined);
  const isOwnerUnknown = key !== undefined && !belongsTo(key, account) && !isKnownDead(row, key);
  return {
    keysKnown: keysKnown === undefined ? undefined : keysKnown + (responder?.keys?.keysKnown ?? 0),
    keysLive: keysLive + (responder?.keys?.keysLive ?? 0),
    keyOfUnknownOwner: isUnseen ? 'unseen' : isOwnerUnknown ? key : undefined,
    isShared: otherRuns > 0,
    spareKeys: responder?.wasInside ? otherRuns : 0,
  };
}

/** `row` is the latest row, at the time when the outcome is recorded. */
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
