import { factsOf } from '../keys/gather.ts';
import { finishOrUndoKey, issueKey, type Purpose } from '../keys/issue-key.ts';
import { refuseConflict } from '../keys/secret-key.ts';
import { refuseWrongAccount } from '../ledger/conditions.rules.ts';
import { goneWithAccount, holdsPersonsKey, personsKeyCure } from '../ledger/known-keys.rules.ts';
import { isLostCreate, type Lease } from '../ledger/lease.ts';
import { failed, type Result } from '../ledger/report.ts';
import { hasCondition, withCondition } from '../ledger/transitions/conditions.ts';
import { withDeadKeys } from '../ledger/transitions/keys.ts';
import { withoutPendingReissue, withSecretExposed, withUnlocked } from '../ledger/transitions/status.ts';
import { emptyAgain, type Emptied } from '../lockdown/empty-again.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import type { Account } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { hasCode, Problem } from '../util/problem.ts';
import { count } from '../util/text.ts';
import { tripsBreaker } from './key-requests.rules.ts';

const MAX_CREATES = 3;

export interface Reissue {
  run: Run;
  lease: Lease;
  managed: ManagedSecret;
  account: Account;
  /** A person has just asked, knowing what was reported before. */
  isFreshRequest: boolean;
}

async function holdForPerson({ run, lease, managed }: Reissue): Promise<Result> {
  const result: Result = {
    account: managed.name,
    outcome: 'held',
    reason: `No key was issued: the account used up its ${count(run.policy.reissue.maxAutomaticPerDay, 'automatic re-issue')} in 24 hours. Either the alarm flaps, or someone can read ${managed.secret}.`,
    cure: `Find out which, then run \`noon-lockdown reissue ${managed.name}\`.`,
  };
  await lease.commit(result, (row) =>
    withCondition(withoutPendingReissue(row), { type: 'breaker-open' }, run.clock.now()),
  );
  return result;
}

async function holdForReader({ run, lease, managed }: Reissue): Promise<Result> {
  const result: Result = {
    account: managed.name,
    outcome: 'held',
    reason: `No key was issued: a stranger has read ${managed.secret}, and could read a new key too.`,
    cure: `Take away the reader's access in AWS, then run \`noon-lockdown reissue ${managed.name}\`.`,
  };
  await lease.commit(result, (row) => withSecretExposed(row, run.clock.now()));
  return result;
}

function extrasOf(
  emptied: Extract<Emptied, { kind: 'empty' }>,
  hadOrphans: boolean,
  mayLandLate: boolean,
): Purpose['extras'] {
  const { news, orphansRemoved, isUncertain } = emptied;
  const notes = [
    ...(news.notes ?? []),
    ...(isUncertain
      ? [
          'An answer was lost while checking that the account was empty, so keys made since the lockdown may have gone unnoticed.',
        ]
      : []),
    ...(hadOrphans
      ? [
          `The answer to an earlier create was lost; clearing the account removed ${count(orphansRemoved, 'key')}.`,
        ]
      : []),
  ];
  // A create that timed out may still take effect at Noon.
  const possibleOrphan = news.possibleOrphan ?? ((mayLandLate && orphansRemoved === 0) || undefined);
  return { ...news, notes: notes.length > 0 ? notes : undefined, possibleOrphan };
}

/** Issues without emptying, which would lock the responder out. After a lost create, only a person may try again. */
async function issueBesideResponder(
  { run, lease, managed, isFreshRequest }: Reissue,
  purpose: Purpose,
): Promise<Result> {
  const { status, orphans, pendingReissue } = lease.row;
  if (status === 'contested') {
    const message = 'The account is contested, and cannot be checked without revoking the responder';
    throw new Problem('lockdown-unfinished', message, `Run \`noon-lockdown lock ${managed.name}\` first.`);
  }
  const notes = [
    'The account was not emptied first, since that could lock the responder out. Look in the portal for keys that are not yours.',
  ];
  try {
    if (!isFreshRequest && orphans.some((at) => at >= (pendingReissue?.at ?? 0)))
      throw new Problem('create-lost', 'An earlier attempt may have created a key that nobody holds', '');
    const extras = { possibleOrphan: orphans.length > 0 || undefined, notes };
    return await issueKey(
      run,
      lease,
      managed,
      { ...purpose, extras },
      await run.secrets.read(managed.secret),
    );
  } catch (error) {
    if (!isLostCreate(error)) throw error;
    const cure = `Run \`noon-lockdown reissue ${managed.name}\` to create another, or \`noon-lockdown lock ${managed.name}\` to clear the account first.`;
    return { ...failed(managed.name, error), cure, possibleOrphan: true };
  }
}

async function emptyAndIssue(reissue: Reissue, purpose: Purpose): Promise<Result> {
  const { run, lease, managed, account } = reissue;
  let mayLandLate = false;
  for (let creates = 1; ; creates++) {
    const hadOrphans = lease.row.orphans.length > 0;
    const emptied = await emptyAgain(run, lease, account);
    if (emptied.kind === 'impossible') return issueBesideResponder(reissue, purpose);
    if (emptied.kind === 'stopped') return emptied.result;
    try {
      const extras = extrasOf(emptied, hadOrphans, mayLandLate);
      return await issueKey(
        run,
        lease,
        managed,
        { ...purpose, extras },
        await run.secrets.read(managed.secret),
      );
    } catch (error) {
      if (!isLostCreate(error)) throw error;
      if (creates === MAX_CREATES || lease.row.keyBeingCreated)
        return { ...failed(managed.name, error), retryable: true, possibleOrphan: true };
      mayLandLate = hasCode(error, 'create-timed-out');
    }
  }
}

/** Under the lease: gives a locked account one new key. */
export async function giveKey(reissue: Reissue): Promise<Result> {
  const { run, lease, managed, account } = reissue;
  const current = await run.secrets.read(managed.secret);
  const facts = factsOf(run, { name: account.name, account, managed }, lease.row, current);
  // A key first seen now that predates the emptying was revoked by it. Record it as dead, so it is never adopted.
  const revoked = goneWithAccount(facts.row, account);
  const purpose: Purpose = {
    outcome: 'reissued',
    onCommit: (row) =>
      withUnlocked(withDeadKeys(row, revoked), run.clock.now(), !row.pendingReissue?.byPerson),
  };
  const settled = await finishOrUndoKey(run, lease, managed, purpose, current);
  if (settled.kind === 'committed') return settled.result;
  refuseWrongAccount(facts);
  if (!reissue.isFreshRequest && holdsPersonsKey(facts.row)) {
    const reason = `No key was issued: someone has put a newer key into ${managed.secret}, and a re-issue would revoke it.`;
    return { account: managed.name, outcome: 'held', reason, cure: personsKeyCure(managed.name) };
  }
  if (hasCondition(facts.row, 'secret-exposed') && !lease.row.pendingReissue?.byPerson)
    return holdForReader(reissue);
  if (tripsBreaker(lease.row, run.policy.reissue.maxAutomaticPerDay, run.clock.now()))
    return holdForPerson(reissue);
  // Check before emptying, which may revoke the responder's key for nothing if the secret cannot be written.
  refuseConflict(managed, current);
  return emptyAndIssue(reissue, purpose);
}
