import pMap from 'p-map';
import type { Order } from '../../core/incident.ts';
import { failed } from '../../core/problem.ts';
import type { Failed } from '../../core/report.ts';
import { wantedIn, type Row, type Wanted } from '../../core/row.ts';
import { tolerate } from '../../core/tolerate.ts';
import { findAccount, type Account } from '../../policy/policy.ts';
import { canWaitForReview, needsReview, nextTry, whyStandDown } from '../../rules/retries.ts';
import { subjectOf } from '../../rules/slot.ts';
import { withRetriesEnded, withRetry } from '../../rules/state/status.ts';
import { withEntry } from '../../rules/state/telling.ts';
import { makeEntry, told, untold, type Ending, type Run } from '../run.ts';
import { factsOf } from '../survey.ts';
import { lockdown } from './lockdown.ts';

/** DescribeSecret takes far more calls a second than this makes. */
const CONCURRENCY = 16;

function waiting(account: string, { incident }: Pick<Wanted, 'incident'>, reason: string): Ending {
  return untold(incident, { account, outcome: 'postponed', reason });
}

/** One compare-and-swap, so that a row which has changed since it was read is left alone. */
async function stop(run: Run, row: Row, wanted: Wanted, why: Failed): Promise<Ending> {
  const entry = makeEntry(run, { action: 'lockdown', incident: wanted.incident }, why);
  const written = await run.ledger.write(withEntry(withRetriesEnded(row), entry));
  return written ? told(entry) : waiting(row.name, wanted, 'Something else changed the account.');
}

async function hasUnreviewedSecret(run: Run, name: string, wanted: Wanted): Promise<boolean> {
  const { secret } = findAccount(run.policy, name) ?? {};
  if (!secret) return false;
  return run.secrets.lastChange(secret).then(
    (change) => needsReview(wanted, change),
    // A secret that can never be described must not hold the lockdown back.
    (error: unknown) => failed(name, error).retryable,
  );
}

async function lookAt(run: Run, row: Row): Promise<Order | Ending | undefined> {
  const wanted = wantedIn(row);
  const next = nextTry(run.policy, row, run.clock.now());
  if (!wanted || next === 'wait') return undefined;
  if (next !== 'try') return stop(run, row, wanted, next);
  if (!canWaitForReview(wanted, run.clock.now()) || !(await hasUnreviewedSecret(run, row.name, wanted)))
    return { task: 'retry', incident: wanted.incident, accounts: [row.name] };
  if (wanted.reviewAskedAt === undefined)
    await run.ledger.write(withRetry(row, { reviewAskedAt: run.clock.now() }));
  return {
    ...waiting(row.name, wanted, 'Its secret may have changed, so the reissue function looks at it first.'),
    next: 'review',
  };
}

/** The heartbeat's part: tries again the lockdowns that have not succeeded. */
export async function retryLockdowns(run: Run, rows: Row[]): Promise<Ending[]> {
  const look = (row: Row): Promise<Order | Ending | undefined> =>
    tolerate(run.log, `look at the lockdown of ${row.name}`, lookAt(run, row));
  const found = (await pMap(rows, look, { concurrency: CONCURRENCY })).filter((item) => item !== undefined);
  const tried = await lockdown(
    run,
    found.filter((item) => 'task' in item),
  );
  return [...tried, ...found.filter((item) => 'result' in item)];
}

/** The reissue function's part, since it may read the secret: ends the retries if that holds a key made since. */
export async function reviewLockdown(run: Run, account: Account, order: Order): Promise<Ending> {
  const subject = subjectOf(run.policy, account);
  const stored = await run.ledger.read(account.name);
  const wanted = wantedIn(stored);
  if (!wanted || !subject.slot) return waiting(account.name, order, 'No lockdown is waiting.');
  const current = await run.secrets.read(subject.slot.secret);
  const { row } = factsOf(run, subject, stored, current);
  const why = whyStandDown(row, wanted);
  if (why) return stop(run, row, wanted, why);
  await run.ledger.write(withRetry(row, { reviewedVersion: current?.versionId, reviewAskedAt: undefined }));
  return waiting(
    account.name,
    wanted,
    'Its secret holds no new key, so the next heartbeat tries the lockdown again.',
  );
}
