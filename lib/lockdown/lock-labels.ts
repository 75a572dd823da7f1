import pMap from 'p-map';
import { CURRENT, DEAD_LABEL, type SecretDescription } from '../aws/secret-store.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import { fingerprint, SECRET_READ } from '../ledger/incident.ts';
import {
  labelOf,
  parseLockLabel,
  readLabel,
  readTimeOf,
  type LockLabel,
} from '../ledger/label-format.rules.ts';
import { findAccount, targetId, type Account } from '../policy/policy.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { withTimeout } from '../util/clock.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import type { Attempt } from './attempt.rules.ts';
import { lacksDeadLabel, missingLabels, outdatedLabels } from './lock-labels.rules.ts';
import { needsReview } from './retries.rules.ts';

/** A secret can have 20 labels, including the user's own. */
const MAX_LOCK_LABELS = 6;
const TIMEOUT_MS = 2 * SECOND;

/** Read before the check, since only a version that existed by then is known to hold a revoked key. */
export async function currentVersion(run: Run, { secret }: Account): Promise<string | undefined> {
  if (!secret) return undefined;
  const describing = withTimeout(run.clock, TIMEOUT_MS, run.secrets.describe(secret));
  return (await tolerate(run.log, `describe ${secret}`, describing))?.stages.get(CURRENT);
}

/** Adds labels to a version, removing the oldest of their kind to make room. */
async function addLabels(
  run: Run,
  secret: string,
  version: string,
  labels: string[],
  described?: SecretDescription,
): Promise<true> {
  const { stages } = described ?? (await run.secrets.describe(secret));
  const locks = [...stages.keys()]
    .filter(parseLockLabel)
    .sort((a, b) => Number(parseLockLabel(a)?.at) - Number(parseLockLabel(b)?.at));
  const reads = labels.some(readTimeOf) ? [...stages.keys()].filter(readTimeOf) : [];
  for (const label of [...locks.slice(0, 1 - MAX_LOCK_LABELS), ...reads].filter(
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
  const labelling = addLabels(run, account.secret, version, [labelOf(whole)]);
  return (await tolerate(run.log, `label ${account.secret}`, labelling)) ?? false;
}

/** Secrets Manager takes 50 writes a second, so a larger fleet's labels are left to the sweep. */
const MAX_AT_LOCKDOWN = 25;
const AT_ONCE = 4;

interface Unlabelled {
  account: Account;
  /** A version that the sweep has read, and found to hold no key made since the lockdown. */
  reviewedVersion?: string;
}

/** Describes the secret before reading the row: if that is still locked, the version holds no newer key of ours. */
async function labelOne(run: Run, { account, reviewedVersion }: Unlabelled): Promise<void> {
  const { name, secret } = account;
  if (!secret || run.clock.now() >= run.overtime.deadline) return;
  const described = await run.secrets.describe(secret);
  const version = described.stages.get(CURRENT);
  const row = await run.ledger.read(name);
  const labels = [...described.stages].flatMap(([label, holder]) => (holder === version ? label : []));
  const missing = missingLabels(row, account, labels, run.clock.now());
  if (!version || missing.length === 0) return;
  const { pendingLockdown } = row;
  // A label on an unreviewed version would make `needsReview` skip it.
  if (pendingLockdown && version !== reviewedVersion && needsReview(pendingLockdown, described)) return;
  await addLabels(run, secret, version, missing, described);
}

async function labelAll(run: Run, accounts: Unlabelled[]): Promise<void> {
  await pMap(accounts, (one) => tolerate(run.log, `label ${one.account.secret}`, labelOne(run, one)), {
    concurrency: AT_ONCE,
  });
}

/** Labels the secrets. Call it after the lockdowns have been announced. */
export async function labelLocks(run: Run, workResults: WorkResult[]): Promise<void> {
  const names = workResults
    .flatMap(({ tell }) => tell)
    .filter(({ action, result }) => action === 'lockdown' && !result.ledger)
    .flatMap(({ result }) =>
      ['contained', 'contested', 'failed', 'held'].includes(result.outcome) ? result.account : [],
    );
  const accounts = [...new Set(names)].flatMap((name) => findAccount(run.policy, name) ?? []);
  if (accounts.length <= MAX_AT_LOCKDOWN)
    await labelAll(
      run,
      accounts.map((account) => ({ account })),
    );
}

/** For the sweep: adds the labels that are missing, and takes off those of a lock that has ended. */
export async function updateLabels(run: Run, allFacts: Facts[]): Promise<void> {
  const lacking: Unlabelled[] = [];
  for (const { account, managed, secret, row, now } of allFacts) {
    if (!account || !managed || !secret?.key) continue;
    if (missingLabels(row, account, secret.labels, now).length > 0)
      lacking.push({ account, reviewedVersion: secret.version });
    const takeOff = async (): Promise<void> => {
      if (lacksDeadLabel(row, secret.key.keyId, secret.labels))
        await addLabels(run, managed.secret, secret.version, [DEAD_LABEL]);
      for (const label of outdatedLabels(row, secret.labels))
        await run.secrets.moveStage(managed.secret, label, { from: secret.version });
    };
    if (run.clock.now() < run.deadline)
      await tolerate(run.log, `take old labels off ${managed.secret}`, takeOff());
  }
  await labelAll(run, lacking);
}
