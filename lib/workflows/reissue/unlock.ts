import { failed, hasCode, Problem } from '../../core/problem.ts';
import type { Result } from '../../core/report.ts';
import { count } from '../../core/text.ts';
import { isSameAccount } from '../../noon/session.ts';
import type { Account } from '../../policy/policy.ts';
import { Eviction } from '../eviction.ts';
import { issueKey, resultOfError, settleIntent, type Purpose } from '../keys/issue-key.ts';
import type { Lease } from '../keys/lease.ts';
import { isLostCreate } from '../keys/new-key.ts';
import type { Slot } from '../keys/slot.ts';
import type { Run } from '../run.ts';
import { recentAutoReissues, withUnlocked } from './standing.ts';

const MAX_CREATES = 3;

export interface Unlocking {
  run: Run;
  lease: Lease;
  slot: Slot;
  account: Account;
  /** A person has just asked, knowing what was reported before. */
  isFreshRequest: boolean;
}

async function tripBreaker({ run, lease, slot }: Unlocking): Promise<Result | undefined> {
  const { maxAutomaticPerDay } = run.policy.reissue;
  const { row } = lease;
  const isSpent = row.breakerOpen ?? recentAutoReissues(row, run.clock.now()).length >= maxAutomaticPerDay;
  if (row.owed?.byPerson || !isSpent) return undefined;
  const result: Result = {
    account: slot.name,
    outcome: 'held',
    reason: `No key was issued: the account used up its ${count(maxAutomaticPerDay, 'automatic re-issue')} in 24 hours. Either the alarm flaps, or someone can read ${slot.secret}.`,
    cure: `Find out which, then run \`noon-lockdown reissue ${slot.name}\`.`,
  };
  await lease.commit(result, (current) => ({ ...current, breakerOpen: true, owed: undefined }));
  return result;
}

/** The account must be empty, but for creates of our own whose answers were lost. */
async function checkEmpty(
  { run, lease, slot, account }: Unlocking,
  requestIds: string[],
  notes: string[],
): Promise<Result | number> {
  const eviction = new Eviction(run.responder(slot.responder), account, {
    budget: run,
    beforeSend: () => lease.proceed(),
  });
  const ours = lease.row.orphans.length;
  const removed = await eviction.removeAll();
  requestIds.push(...eviction.requestIds);
  if (eviction.countUncertain)
    notes.push(
      'An answer was lost while checking that the account was empty, so keys made since the lockdown may have gone unnoticed.',
    );
  if (removed <= ours) return removed;
  await lease.proceed((row) => ({ ...row, status: 'contested', owed: undefined, orphans: [] }));
  await eviction.checkEmpty(run.policy.lockdown.maxChecks).catch(() => undefined);
  return { account: slot.name, outcome: 'contested', ...eviction.tally(), keysKnown: ours };
}

async function clearAndIssue(unlocking: Unlocking, purpose: Purpose): Promise<Result> {
  const { run, lease, slot } = unlocking;
  const requestIds: string[] = [];
  const notes: string[] = [];
  let mayLandLate = false;
  for (let creates = 1; ; creates++) {
    const hadOrphans = lease.row.orphans.length > 0;
    const cleared = await checkEmpty(unlocking, requestIds, notes);
    if (typeof cleared !== 'number') return cleared;
    // A create that timed out may still be on its way through Noon.
    const possibleOrphan = (mayLandLate && cleared === 0) || undefined;
    if (hadOrphans && !possibleOrphan) await lease.proceed((row) => ({ ...row, orphans: [] }));
    if (hadOrphans)
      notes.push(
        `The answer to an earlier create was lost; clearing the account removed ${count(cleared, 'key')}.`,
      );
    try {
      return await issueKey(
        run,
        lease,
        slot,
        { ...purpose, extras: { requestIds, notes: notes.length > 0 ? notes : undefined, possibleOrphan } },
        await run.secrets.read(slot.secret),
      );
    } catch (error) {
      if (!isLostCreate(error)) throw error;
      if (creates === MAX_CREATES || lease.row.intent)
        return { ...failed(slot.name, error), retryable: true, possibleOrphan: true };
      mayLandLate = hasCode(error, 'create-timed-out');
    }
  }
}

/** Clearing would take the responder's key, so a lost create stops the work until a person asks. */
async function issueBesideResponder(unlocking: Unlocking, purpose: Purpose): Promise<Result> {
  const { run, lease, slot, isFreshRequest } = unlocking;
  if (lease.row.status === 'contested') {
    const message = 'The account is contested, and cannot be checked without revoking the responder';
    throw new Problem('lockdown-unfinished', message, `Run \`noon-lockdown lock ${slot.name}\` first.`);
  }
  const possibleOrphan = lease.row.orphans.length > 0 || undefined;
  try {
    if (!isFreshRequest && lease.row.orphans.some((at) => at >= (lease.row.owed?.at ?? 0))) {
      throw new Problem('create-lost', 'An earlier attempt may have created a key that nobody holds', '');
    }
    return await issueKey(
      run,
      lease,
      slot,
      { ...purpose, extras: { possibleOrphan } },
      await run.secrets.read(slot.secret),
    );
  } catch (error) {
    if (!isLostCreate(error)) throw error;
    const cure = `Run \`noon-lockdown reissue ${slot.name}\` to create another, or \`noon-lockdown lock ${slot.name}\` to clear the account first.`;
    return { ...failed(slot.name, error), cure, possibleOrphan: true };
  }
}

/** Under the lease: gives a locked account one new key. */
export async function unlock(unlocking: Unlocking): Promise<Result> {
  const { run, lease, slot, account } = unlocking;
  const purpose: Purpose = {
    outcome: 'reissued',
    onCommit: (row) => withUnlocked(row, run.clock.now(), !row.owed?.byPerson),
  };
  try {
    if (lease.row.intent) {
      const settled = await settleIntent(run, lease, slot, purpose, await run.secrets.read(slot.secret));
      if (settled.kind === 'committed') return settled.result;
    }
    const held = await tripBreaker(unlocking);
    if (held) return held;
    const identity = await run.responder(slot.responder).identify({ budget: run });
    return await (isSameAccount(identity, account) ? issueBesideResponder : clearAndIssue)(
      unlocking,
      purpose,
    );
  } catch (error) {
    return resultOfError(slot.name, error);
  }
}
