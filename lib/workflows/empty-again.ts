import { Problem, problemOf } from '../core/problem.ts';
import { isNewKey, type Contested, type Result } from '../core/report.ts';
import { tolerate } from '../core/tolerate.ts';
import { isSameAccount } from '../noon/session.ts';
import { responderOf, type Account } from '../policy/policy.ts';
import { isCheckedEmpty, NO_REMOVALS, tally, totalRemoved, type Removals } from '../rules/judge.ts';
import { canEmptyOwnAccount } from '../rules/standing.ts';
import { withEmptiedAgain, withKeyFound } from '../rules/state/status.ts';
import type { Lease } from './keys/lease.ts';
import { parkOnce, readParked, unpark } from './keys/parked-session.ts';
import { describeFate, fateOf, noteResponderRevoked, restoreResponder } from './keys/restore-responder.ts';
import { checkEmpty, removeAll } from './remove-all.ts';
import type { Run } from './run.ts';

export type Emptied =
  | { kind: 'impossible' }
  | { kind: 'contested'; result: Contested }
  | {
      kind: 'empty';
      orphansRemoved: number;
      isUncertain: boolean;
      news: Pick<Result, 'requestIds' | 'responder' | 'possibleOrphan' | 'notes'>;
    };

async function restoreAfterwards(run: Run, lease: Lease, account: Account): Promise<Result> {
  const responder = responderOf(run.policy, account);
  const parked = await tolerate(
    run.log,
    'read the parked session',
    readParked(run.secrets, responder.secret),
  );
  const { result } = await restoreResponder(run, responder, { ...lease.cause, toldElsewhere: true });
  if (fateOf(result) !== 'pending') await unpark(run, responder, parked, lease.holder);
  return result;
}

function notRestored(result: Result): Problem {
  const why =
    result.outcome === 'failed' ? result : { error: 'a lockdown overtook that', cure: 'Try again.' };
  const message = `Emptying the account took the responder's key, and it has no new one yet: ${why.error}`;
  return new Problem('responder-not-restored', message, why.cure, fateOf(result) === 'pending');
}

/**
 * Under the lease: empties a locked account once more. A key that neither the responder nor a lost create of
 * ours explains makes it contested. Throws if Noon has not shown the account to be empty.
 */
export async function emptyAgain(run: Run, lease: Lease, account: Account): Promise<Emptied> {
  const responder = responderOf(run.policy, account);
  const client = run.responder(responder);
  const isOwn = isSameAccount(await client.identify({ budget: run }), account) === true;
  if (isOwn && !canEmptyOwnAccount(lease.row)) return { kind: 'impossible' };
  const park = parkOnce(run, responder, false);
  const options: Parameters<typeof removeAll>[3] = {
    budget: run,
    // This is no emergency, so it does not go ahead with a session that could not be parked.
    beforeSend: (session) =>
      (isOwn ? park(session, account.name) : Promise.resolve()).then(() => lease.proceed()),
  };
  const orphans = lease.row.orphans.length;
  const first = await removeAll(client, account, NO_REMOVALS, options);
  const own =
    isOwn && first.counts.length > 0 ? await noteResponderRevoked(run, responder, account) : undefined;
  const keysKnown = orphans + (own?.keysKnown ?? 0);
  const isStrange = (removals: Removals): boolean =>
    (removals.counts[0] ?? 0) > keysKnown || totalRemoved(removals) > (removals.counts[0] ?? 0);

  let removals = first;
  let restored: Result | undefined;
  try {
    if (isStrange(first)) await lease.proceed(withKeyFound);
    if (totalRemoved(first) > 0)
      removals = await checkEmpty(client, account, first, run.policy.lockdown.maxChecks, options);
  } finally {
    if (isOwn && first.wasSent) restored = await restoreAfterwards(run, lease, account);
  }

  const { failure, answeredAt, isUncertain, requestIds } = removals;
  const isEmpty = answeredAt !== undefined && (totalRemoved(removals) === 0 || isCheckedEmpty(removals));
  const confirmed = isEmpty ? { account, at: answeredAt, areAllCounted: false } : undefined;
  const fate =
    restored && restored.outcome !== 'healthy' && first.counts.length > 0
      ? describeFate(restored, responder)
      : undefined;
  if (isStrange(removals)) {
    await lease.proceed((row) => withEmptiedAgain(withKeyFound(row), run.clock.now(), confirmed));
    const counted = tally({ removals, belief: { keysKnown, keysLive: 0, isShared: false, spareKeys: 0 } });
    const notes = isEmpty ? undefined : ['No check has found the account empty since.'];
    return {
      kind: 'contested',
      result: { account: account.name, outcome: 'contested', ...counted, ...fate, notes },
    };
  }
  if (failure) throw problemOf(failure);
  await lease.proceed((row) => withEmptiedAgain(row, run.clock.now(), confirmed));
  if (restored && fateOf(restored) !== 'restored') throw notRestored(restored);
  const notes =
    restored && isNewKey(restored)
      ? [`The responder's new key is ${restored.keyId}, in ${restored.secret}.`]
      : [];
  return {
    kind: 'empty',
    orphansRemoved: Math.max(0, totalRemoved(removals) - (own?.keysKnown ?? 0)),
    isUncertain,
    news: {
      requestIds: [...requestIds],
      responder: fate?.responder,
      possibleOrphan: restored?.possibleOrphan,
      notes,
    },
  };
}
