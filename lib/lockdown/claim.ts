import { fingerprint } from '../ledger/incident.ts';
import { isCovered } from '../ledger/repeats.rules.ts';
import type { Hold, Row } from '../ledger/row-schema.ts';
import { hasHold } from '../ledger/row.ts';
import { RETRY_FOR_MS, withClaim, withRestoring } from '../ledger/transitions/status.ts';
import { DUPLICATE_GRACE_MS, updateRow, watchRow } from '../ledger/update.ts';
import { targetId } from '../policy/policy.ts';
import type { AccountOrder } from '../run/resolve-accounts.ts';
import type { Run } from '../run/run.ts';
import { withTimeout } from '../util/clock.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { earlierHolds, removalsSoFar, type Attempt, type Claim } from './attempt.rules.ts';
import { NO_REMOVALS } from './judge.rules.ts';
import { currentVersion } from './lock-labels.ts';
import { isRetryDue } from './retries.rules.ts';

const HOLD_MS = 60 * SECOND;
/** A remove-all is sent only with this much of its hold left, which is more than the longest time-out. */
const HOLD_MARGIN_MS = 25 * SECOND;
const ASK_AGAIN_MS = 5 * SECOND;

/** The heartbeat will not retry before `busyUntil`, even if the hold expires while the account waits its turn. */
export function begin(run: Run, { account, order }: AccountOrder, index: number, busyUntil: number): Attempt {
  const { incident, isForResponder } = order;
  const at = run.clock.now();
  const hold = {
    run: run.id,
    incident: fingerprint(incident.id),
    target: targetId(account),
    at,
    until: 0,
    isForResponder,
  };
  const pendingLockdown = {
    incident,
    since: at,
    retryAt: busyUntil,
    until: at + RETRY_FOR_MS,
    isForResponder,
  };
  return { account, order, index, claim: { state: 'none', hold, pendingLockdown }, removals: NO_REMOVALS };
}

/** The heartbeat's claim: succeeds only if the lockdown is still pending, and does not extend the retry deadline. */
async function claimAgain(
  run: Run,
  { account, order, claim }: Attempt,
  hold: Hold,
): Promise<Row | undefined> {
  const row = await updateRow(run.ledger, account.name, (current) => {
    const { pendingLockdown } = current;
    const isFree = claim.state !== 'none' || isRetryDue(current, hold.at);
    if (pendingLockdown?.incident.id !== order.incident.id || !isFree || hasHold(current, hold))
      return current;
    return withClaim(current, { ...pendingLockdown, retryAt: claim.pendingLockdown.retryAt }, hold);
  });
  return hasHold(row, hold) ? row : undefined;
}

/** Never throws: a broken ledger must not stop a revocation. */
async function addHold(run: Run, attempt: Attempt): Promise<Claim> {
  const { account, order, claim } = attempt;
  const at = run.clock.now();
  const hold = { ...claim.hold, at, until: at + HOLD_MS };
  const claiming =
    order.task === 'retry'
      ? claimAgain(run, attempt, hold)
      : run.ledger.claim(account.name, claim.pendingLockdown, hold);
  const answer = await tolerate(
    run.log,
    `claim ${account.name}`,
    claiming.then((row) => ({ row })),
  );
  if (!answer) return { ...claim, state: 'unavailable', hold };
  const { row } = answer;
  if (!row) return { ...claim, state: 'covered', row };
  // Only the first attempt to claim sets `before`. A later one may come after a removal.
  const before = claim.state === 'none' ? row : claim.before;
  return {
    state: 'claimed',
    hold,
    pendingLockdown: row.pendingLockdown ?? claim.pendingLockdown,
    before,
    row,
  };
}

/** Claims the account, and continues the count of removed keys from earlier deliveries. */
export async function claim(run: Run, attempt: Attempt): Promise<Attempt> {
  if (attempt.claim.state !== 'none') return attempt;
  const taken = await addHold(run, attempt);
  const hasNoLedger = taken.state === 'unavailable' && attempt.order.task !== 'retry';
  const secretVersion = hasNoLedger ? currentVersion(run, attempt.account) : undefined;
  return { ...attempt, claim: taken, removals: removalsSoFar(taken), secretVersion };
}

/** Renews a hold that is about to expire, or retries a ledger that was down. The incident may be covered by now. */
export function renewClaim(run: Run, attempt: Attempt): Promise<Claim> | Claim {
  const { state, hold } = attempt.claim;
  const ageMs = run.clock.now() - hold.at;
  const isDue =
    state === 'claimed' ? ageMs > HOLD_MS - HOLD_MARGIN_MS : state === 'unavailable' && ageMs > ASK_AGAIN_MS;
  return isDue ? addHold(run, attempt) : attempt.claim;
}

/** Without the ledger a new incident goes ahead, but a heartbeat retry waits, since a person may have taken over. */
export function mayRemove({ claim, order }: Attempt): boolean {
  return claim.state === 'claimed' || (claim.state === 'unavailable' && order.task !== 'retry');
}

/** If a duplicate delivery of this incident is running, gives it a moment to finish. */
export async function waitForDuplicate(run: Run, attempt: Attempt): Promise<Attempt> {
  const { claim, order } = attempt;
  const duplicate = earlierHolds(claim).find((hold) => hold.until > claim.hold.at);
  if (!duplicate || !claim.row) return attempt;
  const isDone = (row: Row): boolean => isCovered(row, order.incident);
  const restorerIn = (row: Row): Hold | undefined =>
    row.holds.find((hold) => hold.incident === duplicate.incident && hold.isRestoring);
  const watching = watchRow(
    run,
    claim.row,
    duplicate.at + DUPLICATE_GRACE_MS,
    (row) => isDone(row) || restorerIn(row) !== undefined,
  );
  const soon =
    (await tolerate(
      run.log,
      'wait for a duplicate delivery',
      withTimeout(run.clock, DUPLICATE_GRACE_MS, watching),
    )) ?? claim.row;
  // If it is restoring the responder, the keys are already revoked and checked, so a longer wait is safe.
  const row = await watchRow(run, soon, restorerIn(soon)?.until ?? 0, isDone);
  return { ...attempt, claim: { ...claim, row, state: isDone(row) ? 'covered' : claim.state } };
}

export async function noteRestoring(run: Run, { claim }: Attempt): Promise<void> {
  if (claim.state !== 'claimed' || !claim.row) return;
  await tolerate(
    run.log,
    'ask duplicate deliveries to wait',
    updateRow(run.ledger, claim.row, (row) => withRestoring(row, claim.hold)),
  );
}
