import { parkOnce, readParked, unpark } from '../keys/parked-session.ts';
import {
  noteResponderRevoked,
  responderStateFields,
  responderStateOf,
  restoreResponder,
} from '../keys/restore-responder.ts';
import { makeEntry } from '../ledger/context.ts';
import { overtaken, type Lease } from '../ledger/lease.ts';
import { failed, isNewKey, type Contested, type Failed, type Result } from '../ledger/report.ts';
import { withEntry, withoutEntries } from '../ledger/transitions/messages.ts';
import { withEmptiedAgain, withKeyFound, withSessionDead } from '../ledger/transitions/status.ts';
import type { ResponderOptions } from '../noon/responder.ts';
import { responderOf, type Account } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { isSameAccount } from '../util/identity.ts';
import { hasCode, Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import {
  hasFoundKey,
  isFoundEmpty,
  keysFound,
  NO_REMOVALS,
  totalRemoved,
  type Removals,
} from './judge.rules.ts';
import { checkEmpty, removeAll } from './remove-all.ts';
import { canEmptyOwnAccount } from './retries.rules.ts';

export type Emptied =
  | { kind: 'impossible' }
  | { kind: 'stopped'; result: Contested | Failed }
  | {
      kind: 'empty';
      orphansRemoved: number;
      isUncertain: boolean;
      news: Pick<Result, 'requestIds' | 'responder' | 'possibleOrphan' | 'notes'>;
    };

async function restore(run: Run, lease: Lease, account: Account): Promise<Result> {
  const responder = responderOf(run.policy, account);
  const parked = await tolerate(
    run.log,
    'read the parked session',
    readParked(run.secrets, responder.secret),
  );
  const { result } = await restoreResponder(run, responder, { ...lease.cause, toldElsewhere: true });
  if (responderStateOf(result) !== 'pending') await unpark(run, responder, parked, lease.holder);
  return result;
}

function notRestored(result: Result): Problem {
  const why =
    result.outcome === 'failed' ? result : { error: 'a lockdown overtook that', cure: 'Try again.' };
  const message = `The responder needs a new key, and has none yet: ${why.error}`;
  return new Problem('responder-not-restored', message, why.cure, {
    retryable: responderStateOf(result) === 'pending',
  });
}

/** Logs in afresh: an open session still works for a deactivated account, where no new responder key can be made. */
async function proveResponder(run: Run, lease: Lease, account: Account): Promise<void> {
  try {
    await run.responder(responderOf(run.policy, account)).logInAfresh(run);
  } catch (error) {
    // An earlier try may have been cut short between its removal and the new key.
    if (!hasCode(error, 'key-refused') || responderStateOf(await restore(run, lease, account)) !== 'restored')
      throw error;
  }
}

/**
 * Empties a locked account again, under the lease.
 * Finding a key that is neither the responder's nor a possible orphan of ours makes the account contested.
 */
export async function emptyAgain(run: Run, lease: Lease, account: Account, step?: string): Promise<Emptied> {
  const responder = responderOf(run.policy, account);
  const client = run.responder(responder);
  const isOwn = isSameAccount(await client.identify({ budget: run }), account) === true;
  if (isOwn && !canEmptyOwnAccount(lease.row)) return { kind: 'impossible' };
  if (isOwn) await proveResponder(run, lease, account);
  const park = parkOnce(run, responder, false);
  const options: ResponderOptions = {
    budget: run,
    // This is no emergency, so stop if the session cannot be parked.
    beforeSend: (session) =>
      (isOwn ? park(session, account.name) : Promise.resolve()).then(() => lease.proceed()),
  };

  const first = await removeAll(client, account, NO_REMOVALS, options);
  const own =
    isOwn && first.counts.length > 0 ? await noteResponderRevoked(run, responder, account) : undefined;
  const keysKnown = lease.row.orphans.length + (own?.keysKnown ?? 0);
  const contested = (removals: Removals): Contested => ({
    ...keysFound(account.name, removals, keysKnown),
    step,
  });
  // Saved at once: after a crash, a retry would find the account empty and never report the key.
  const firstNews = makeEntry(run, lease.cause, contested(first));
  let removals = first;
  let restored: Result | undefined;
  try {
    if (hasFoundKey(first, keysKnown)) await lease.proceed((row) => withEntry(withKeyFound(row), firstNews));
    if (totalRemoved(first) > 0)
      removals = await checkEmpty(client, account, first, run.policy.lockdown.maxChecks, options);
  } finally {
    if (isOwn && first.wasSent) restored = await restore(run, lease, account);
  }

  const { failure, answeredAt = 0, isUncertain, requestIds } = removals;
  const now = run.clock.now();
  const confirmed = isFoundEmpty(removals) ? { account, at: answeredAt, areAllCounted: false } : undefined;
  const wasTaken =
    restored !== undefined &&
    restored.outcome !== 'healthy' &&
    (own !== undefined || responderStateOf(restored) !== 'pending');
  const responderState = restored && wasTaken ? responderStateFields(restored, responder) : undefined;
  if (responderState?.responder === 'locked-out') await lease.update((row) => withSessionDead(row, now));
  if (hasFoundKey(removals, keysKnown)) {
    const result = { ...contested(removals), ...responderState };
    await lease.commit(result, (row) =>
      withEmptiedAgain(withKeyFound(withoutEntries(row, [firstNews])), now, confirmed),
    );
    return { kind: 'stopped', result };
  }
  if (failure?.code === 'overtaken') throw overtaken();
  if (confirmed) await lease.proceed((row) => withEmptiedAgain(row, now, confirmed));
  const stop =
    failure ??
    (restored && responderStateOf(restored) !== 'restored'
      ? failed(account.name, notRestored(restored))
      : undefined);
  if (stop) return { kind: 'stopped', result: { ...stop, ...responderState, account: account.name, step } };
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
      responder: responderState?.responder,
      possibleOrphan: restored?.possibleOrphan,
      notes,
    },
  };
}
