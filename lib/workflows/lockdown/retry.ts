import pMap from 'p-map';
import type { Order } from '../../core/incident.ts';
import { failed } from '../../core/problem.ts';
import { isResponderAccount, wantedIn, type Row, type Wanted } from '../../core/row.ts';
import { CURRENT } from '../../core/stores.ts';
import { tolerate } from '../../core/tolerate.ts';
import { findAccount, targetId } from '../../policy/policy.ts';
import { canWaitForReview, needsReview, nextTry } from '../../rules/retries.ts';
import { withRetry } from '../../rules/state/status.ts';
import type { Ending, Run } from '../run.ts';
import { endRetries, waiting } from './end-retries.ts';
import { lockdown } from './lockdown.ts';
import { guarding, responderAccount, responderBehind } from './responder-account.ts';

/** DescribeSecret takes far more calls a second than this makes. */
const CONCURRENCY = 16;

async function hasUnreviewedSecret(run: Run, name: string, wanted: Wanted): Promise<boolean> {
  const { secret } = findAccount(run.policy, name) ?? {};
  if (!secret) return false;
  return run.secrets.describe(secret).then(
    ({ stages, changedAt }) => needsReview(wanted, { version: stages.get(CURRENT), at: changedAt }),
    // A secret that can never be described must not hold the lockdown back.
    (error: unknown) => failed(name, error).retryable,
  );
}

async function lookAt(run: Run, row: Row): Promise<Order | Ending | undefined> {
  const wanted = wantedIn(row);
  const next = nextTry(run.policy, row, run.clock.now());
  if (!wanted || next === 'wait') return undefined;
  if (next !== 'try') return endRetries(run, row, wanted, next);
  if (!canWaitForReview(wanted, run.clock.now()) || !(await hasUnreviewedSecret(run, row.name, wanted)))
    return { task: 'retry', incident: wanted.incident, accounts: [row.name] };
  if (wanted.reviewAskedAt === undefined)
    await run.ledger.write(withRetry(row, { reviewAskedAt: run.clock.now() }));
  return {
    ...waiting(row.name, wanted, 'Its secret may have changed, so the reissue function looks at it first.'),
    next: 'review',
  };
}

async function retryRows(run: Run, rows: Row[]): Promise<Ending[]> {
  const look = (row: Row): Promise<Order | Ending | undefined> =>
    tolerate(run.log, `look at the lockdown of ${row.name}`, lookAt(run, row));
  const found = (await pMap(rows, look, { concurrency: CONCURRENCY })).filter((item) => item !== undefined);
  const tried = await lockdown(
    run,
    found.filter((item) => 'task' in item),
  );
  return [...tried, ...found.filter((item) => 'result' in item)];
}

/** If the responder has moved to another account since, that one must not be emptied in the old one's place. */
async function retryResponder(run: Run, row: Row): Promise<Ending[]> {
  const responder = responderBehind(run, row.name);
  const account = responder && (await responderAccount(run, responder));
  if (responder && !account) return [];
  return retryRows(account && targetId(account) === row.holds.at(-1)?.target ? guarding(run, account) : run, [
    row,
  ]);
}

/** For the heartbeat: tries again the lockdowns that have not succeeded. A responder's own goes last. */
export async function retryLockdowns(run: Run, rows: Row[]): Promise<Ending[]> {
  const endings = await retryRows(
    run,
    rows.filter(({ name }) => !isResponderAccount(name)),
  );
  for (const row of rows.filter(({ name }) => isResponderAccount(name)))
    endings.push(...(await retryResponder(run, row)));
  return endings;
}
