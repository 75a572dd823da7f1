import { randomUUID } from 'node:crypto';
import { duplicateOf } from '../ledger/repeats.rules.ts';
import type { Result } from '../ledger/report.ts';
import { emptyRow } from '../ledger/row.ts';
import { unsentEntries, recordDecision } from '../ledger/update.ts';
import { describeTarget } from '../policy/policy.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import type { Attempt } from './attempt.rules.ts';
import { decide, type Decision } from './decide.rules.ts';
import { waiting } from './end-retries.ts';
import { label, labelRead } from './lock-labels.ts';

/** What to announce for a saved decision. A duplicate delivery also sends whatever the first left unsent. */
export async function workResultOf(
  run: Run,
  { row, entry, shouldTell, next }: Decision,
): Promise<WorkResult> {
  const { incident, result } = entry;
  if (result.outcome !== 'duplicate' && shouldTell) return { ...told(entry), next };
  if (result.outcome !== 'duplicate' && result.outcome !== 'would-revoke') return untold(incident, result);
  const tell = shouldTell
    ? row.outbox.filter((left) => left.incident.id === incident.id)
    : await unsentEntries(run, row, 'lockdown', incident);
  return { incident, result, tell, next };
}

async function unrecorded(run: Run, attempt: Attempt, { row, entry }: Decision): Promise<Result> {
  const { account, claim } = attempt;
  const isContained = entry.result.outcome === 'contained';
  const lockLabel = isContained
    ? { status: 'locked' as const, at: entry.at, ...row.lock }
    : { status: 'failed' as const, at: claim.pendingLockdown.since };
  // No label is needed if the claim was saved: the row is then `revoking`, and the heartbeat will retry.
  const isLabelled = !claim.row && (await label(run, attempt, lockLabel));
  const safeguard = claim.row
    ? 'If it does not, the heartbeat repeats the lockdown and records it.'
    : isLabelled
      ? `The secret is labelled, so the next sweep records it${isContained ? '' : ' and the heartbeat tries again'}.`
      : `Once it is back, run \`noon-lockdown lock ${account.name}\`.`;
  const notes = [
    ...(entry.result.notes ?? []),
    ...(isContained && !claim.row
      ? [`Without the ledger we cannot tell whether the application's key was in ${describeTarget(account)}.`]
      : []),
    `The ledger has not confirmed that it has this result. ${safeguard}`,
  ];
  const result: Result = { ...entry.result, ledger: 'unavailable', notes };
  if (result.outcome === 'contained')
    return { ...result, reissue: result.reissue === 'auto' ? 'manual' : result.reissue };
  return 'retriedUntil' in result && !claim.row ? { ...result, retriedUntil: undefined } : result;
}

/** Decides from the evidence, saves the decision in one conditional write, and returns what to announce. */
export async function record(run: Run, attempt: Attempt, canHandOver: boolean): Promise<WorkResult> {
  const { account, order, claim, removals } = attempt;
  const isRetry = order.task === 'retry';
  if (isRetry && !claim.row && !removals.wasSent) {
    return waiting(
      account.name,
      order,
      'Its lockdown was not tried this time. The next heartbeat looks again.',
    );
  }
  const context = {
    id: randomUUID(),
    at: run.clock.now(),
    policy: run.policy,
    canHandOver: canHandOver && !isRetry,
  };
  const unsaved = (): Decision => decide(claim.row ?? emptyRow(account.name), attempt, context);
  // A hand-over may skip the save: at worst, the next invocation revokes the account once more.
  const isTooLate = context.canHandOver && (claim.state === 'none' || context.at >= run.overtime.deadline);
  if (isTooLate && unsaved().next === 'lockdown') return workResultOf(run, unsaved());

  const saving = recordDecision(run.ledger, claim.row ?? account.name, (row) =>
    decide(row, attempt, context),
  );
  const saved = await tolerate(run.log, `record the lockdown of ${account.name}`, saving);
  if (saved) return workResultOf(run, saved);
  await labelRead(run, attempt);
  const decision = unsaved();
  const { entry, shouldTell, next } = decision;
  if (next === 'lockdown') return { ...told(entry), next };
  if (!shouldTell)
    return untold(
      order.incident,
      entry.result.outcome === 'duplicate' ? duplicateOf(account.name, undefined) : entry.result,
    );
  if (entry.result.outcome === 'duplicate') return told(entry);
  return told({ ...entry, result: await unrecorded(run, attempt, decision) });
}
