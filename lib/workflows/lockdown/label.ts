import { withTimeout } from '../../core/clock.ts';
import { fingerprint, SECRET_READ } from '../../core/incident.ts';
import { CURRENT, LOCK_LABELS, type SecretDescription } from '../../core/stores.ts';
import { SECOND } from '../../core/time.ts';
import { tolerate } from '../../core/tolerate.ts';
import { targetId, type Account } from '../../policy/policy.ts';
import type { Attempt } from '../../rules/attempt.ts';
import { labelOf, parseLockLabel, readLabel, readTimeOf, type LockLabel } from '../../rules/labels.ts';
import type { Run } from '../run/run.ts';

/** A secret can have 20 labels, including the user's own. */
const MAX_DATED_LABELS = 6;
const TIMEOUT_MS = 2 * SECOND;

/** Read before the check, since only a version that existed by then is known to hold a revoked key. */
export async function currentVersion(run: Run, { secret }: Account): Promise<string | undefined> {
  if (!secret) return undefined;
  const describing = withTimeout(run.clock, TIMEOUT_MS, run.secrets.describe(secret));
  return (await tolerate(run.log, `describe ${secret}`, describing))?.stages.get(CURRENT);
}

/** Adds labels to a version, removing the oldest of their kind to make room. */
export async function addLabels(
  run: Run,
  secret: string,
  version: string,
  labels: string[],
  described?: SecretDescription,
): Promise<true> {
  const { stages } = described ?? (await run.secrets.describe(secret));
  const dated = [...stages.keys()]
    .filter((label) => parseLockLabel(label)?.at)
    .sort((a, b) => Number(parseLockLabel(a)?.at) - Number(parseLockLabel(b)?.at));
  const reads = labels.some(readTimeOf) ? [...stages.keys()].filter(readTimeOf) : [];
  for (const label of [...dated.slice(0, 1 - MAX_DATED_LABELS), ...reads].filter(
    (one) => !labels.includes(one),
  ))
    await run.secrets.moveStage(secret, label, { from: stages.get(label) });
  for (const label of labels.filter((one) => stages.get(one) !== version))
    await run.secrets.moveStage(secret, label, { from: stages.get(label), to: version });
  return true;
}

/** Records in a label a stranger's read that the ledger missed, so that no automatic re-issue follows later. */
export async function labelRead(run: Run, { account, order }: Attempt): Promise<void> {
  const version = order.incident.id.startsWith(SECRET_READ) && (await currentVersion(run, account));
  if (account.secret && version)
    await tolerate(
      run.log,
      `label ${account.secret}`,
      addLabels(run, account.secret, version, [readLabel(run.clock.now())]),
    );
}

/** Records in a label a lockdown that the ledger missed, for the sweep to find. Returns whether it did. */
export async function label(
  run: Run,
  attempt: Attempt,
  lockLabel: Pick<LockLabel, 'status' | 'at' | 'sessionOutlivedKey'>,
): Promise<boolean> {
  const { account, order, claim, removals } = attempt;
  const version = await attempt.secretVersion;
  if (!account.secret || !version) return false;
  const unanswered = removals.counts.length === 0 ? { firedAt: order.incident.firedAt } : undefined;
  const whole = {
    ...lockLabel,
    unanswered,
    incident: claim.hold.incident,
    target: fingerprint(targetId(account)),
  };
  // The plain label is the one that people see in the console, and that early builds of 1.0.0 read.
  const labels = [labelOf(whole), ...(unanswered ? [] : [LOCK_LABELS[lockLabel.status]])];
  const labelling = addLabels(run, account.secret, version, labels);
  return (await tolerate(run.log, `label ${account.secret}`, labelling)) ?? false;
}
