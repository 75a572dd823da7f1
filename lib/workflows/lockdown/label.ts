import { fingerprint } from '../../core/incident.ts';
import { CURRENT, MARKS } from '../../core/stores.ts';
import { SECOND } from '../../core/time.ts';
import { tolerate } from '../../core/tolerate.ts';
import { targetId, type Account } from '../../policy/policy.ts';
import type { Attempt } from '../../rules/attempt.ts';
import { labelOf, markOf, type Mark } from '../../rules/marks.ts';
import type { Run } from '../run.ts';
import { withTimeout } from '../with-timeout.ts';

/** A secret takes 20 labels, its owner's included. */
const MAX_DATED_LABELS = 6;
const PATIENCE_MS = 2 * SECOND;

/** Read before the check, since only a version that existed by then is known to hold a revoked key. */
export async function currentVersion(run: Run, { secret }: Account): Promise<string | undefined> {
  if (!secret) return undefined;
  const describing = withTimeout(run.clock, PATIENCE_MS, run.secrets.describe(secret));
  return (await tolerate(run.log, `describe ${secret}`, describing))?.stages.get(CURRENT);
}

async function addLabels(run: Run, secret: string, version: string, mark: Mark): Promise<true> {
  const { stages } = await run.secrets.describe(secret);
  const dated = [...stages.keys()]
    .filter((label) => markOf(label)?.at)
    .sort((a, b) => Number(markOf(a)?.at) - Number(markOf(b)?.at));
  for (const label of dated.slice(0, 1 - MAX_DATED_LABELS))
    await run.secrets.moveStage(secret, label, { from: stages.get(label) });
  // The plain label is the one that people see in the console, and that earlier releases read.
  for (const label of [labelOf(mark), ...(mark.unanswered ? [] : [MARKS[mark.status]])]) {
    if (stages.get(label) !== version)
      await run.secrets.moveStage(secret, label, { from: stages.get(label), to: version });
  }
  return true;
}

/** Keeps a lockdown that the ledger missed on the account's secret, where the sweep finds it. Says whether it did. */
export async function label(
  run: Run,
  attempt: Attempt,
  mark: Pick<Mark, 'status' | 'at' | 'sessionOutlivedKey'>,
): Promise<boolean> {
  const { account, order, claim, removals } = attempt;
  const version = await attempt.secretVersion;
  if (!account.secret || !version) return false;
  const unanswered = removals.counts.length === 0 ? { firedAt: order.incident.firedAt } : undefined;
  const whole = {
    ...mark,
    unanswered,
    incident: claim.hold.incident,
    target: fingerprint(targetId(account)),
  };
  const labelling = addLabels(run, account.secret, version, whole);
  return (await tolerate(run.log, `label ${account.secret}`, labelling)) ?? false;
}
