import pMap from 'p-map';
import { wantedIn } from '../../core/row.ts';
import { CURRENT } from '../../core/stores.ts';
import { tolerate } from '../../core/tolerate.ts';
import { findAccount, type Account } from '../../policy/policy.ts';
import type { Facts } from '../../rules/facts.ts';
import { missingLabels, outdatedLabels } from '../../rules/lock-labels.ts';
import { needsReview } from '../../rules/retries.ts';
import type { WorkResult, Run } from '../run/run.ts';
import { addLabels } from './label.ts';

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
  const wanted = wantedIn(row);
  // A label on an unreviewed version would make `needsReview` skip it.
  if (wanted && version !== reviewedVersion && needsReview(wanted, described)) return;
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
  for (const { account, slot, secret, row, now } of allFacts) {
    if (!account || !slot || !secret?.key) continue;
    if (missingLabels(row, account, secret.labels, now).length > 0)
      lacking.push({ account, reviewedVersion: secret.version });
    const takeOff = async (): Promise<void> => {
      for (const label of outdatedLabels(row, secret.labels))
        await run.secrets.moveStage(slot.secret, label, { from: secret.version });
    };
    if (run.clock.now() < run.deadline)
      await tolerate(run.log, `take old labels off ${slot.secret}`, takeOff());
  }
  await labelAll(run, lacking);
}
