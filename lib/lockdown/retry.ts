import pMap from 'p-map';
import { rowWithSecret } from '../keys/gather.ts';
import { isForResponderAlone } from '../keys/take-over.rules.ts';
import type { Order } from '../ledger/incident.ts';
import { failed, type Failed } from '../ledger/report.ts';
import type { PendingLockdown, Row } from '../ledger/row-schema.ts';
import { withRetry } from '../ledger/transitions/status.ts';
import { managedSecretOfResponder } from '../policy/managed-secret.ts';
import { findAccount, responderOf, targetId, type ResponderPolicy } from '../policy/policy.ts';
import { isResponderAccount } from '../policy/responder-names.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { endRetries, waiting } from './end-retries.ts';
import { lockdown } from './lockdown.ts';
import { identityOf, responderAccount, responderBehind, withAccountInPolicy } from './responder-account.ts';
import { canWaitForReview, isRetryDue, needsReview, nextTry, whyNotRetryResponder } from './retries.rules.ts';

/** DescribeSecret takes far more calls a second than this makes. */
const CONCURRENCY = 16;

async function hasUnreviewedSecret(
  run: Run,
  name: string,
  pendingLockdown: PendingLockdown,
): Promise<boolean> {
  const { secret } = findAccount(run.policy, name) ?? {};
  if (!secret) return false;
  return run.secrets.describe(secret).then(
    (described) => needsReview(pendingLockdown, described),
    // On a temporary error, wait for a review. A permanent one must not block the lockdown.
    (error: unknown) => failed(name, error).retryable,
  );
}

async function lookAt(run: Run, row: Row): Promise<Order | WorkResult | undefined> {
  const { pendingLockdown } = row;
  const next = nextTry(run.policy, row, run.clock.now());
  if (!pendingLockdown || next === 'wait') return undefined;
  if (next !== 'try') return endRetries(run, row, pendingLockdown, next);
  const account = findAccount(run.policy, row.name);
  const why =
    account &&
    isForResponderAlone(row) &&
    (await whyNotRetry(run, row, pendingLockdown, responderOf(run.policy, account)));
  if (why) return endRetries(run, row, pendingLockdown, why);
  if (
    !canWaitForReview(pendingLockdown, run.clock.now()) ||
    !(await hasUnreviewedSecret(run, row.name, pendingLockdown))
  )
    return {
      task: 'retry',
      incident: pendingLockdown.incident,
      accounts: [row.name],
      isForResponder: pendingLockdown.isForResponder,
    };
  if (pendingLockdown.reviewAskedAt === undefined)
    await run.ledger.write(withRetry(row, { reviewAskedAt: run.clock.now() }));
  return {
    ...waiting(
      row.name,
      pendingLockdown,
      'Its secret may have changed, so the reissue function looks at it first.',
    ),
    next: 'review',
  };
}

async function retryRows(run: Run, rows: Row[]): Promise<WorkResult[]> {
  const look = (row: Row): Promise<Order | WorkResult | undefined> =>
    tolerate(run.log, `look at the lockdown of ${row.name}`, lookAt(run, row));
  const found = (await pMap(rows, look, { concurrency: CONCURRENCY })).filter((item) => item !== undefined);
  const tried = await lockdown(
    run,
    found.filter((item) => 'task' in item),
  );
  return [...tried, ...found.filter((item) => 'result' in item)];
}

async function whyNotRetry(
  run: Run,
  row: Row,
  pendingLockdown: PendingLockdown,
  responder: ResponderPolicy,
): Promise<Failed | undefined> {
  const managed = managedSecretOfResponder(responder);
  const stored = await run.ledger.read(managed.name);
  const secret = await run.secrets.read(managed.secret);
  return whyNotRetryResponder(row, pendingLockdown, rowWithSecret(run, managed, stored, secret));
}

/** If the responder has since moved to another account, the retry must not empty that one instead. */
async function retryResponder(run: Run, row: Row): Promise<WorkResult[]> {
  const responder = responderBehind(run, row.name);
  if (!isRetryDue(row, run.clock.now())) return [];
  const identity = responder && (await identityOf(run, responder));
  if (responder && !identity) return [];
  const account = responder && identity && responderAccount(run, responder, identity);
  const isSame = account && targetId(account) === row.holds.at(-1)?.target;
  return retryRows(isSame ? withAccountInPolicy(run, account) : run, [row]);
}

/** For the heartbeat: tries again the lockdowns that have not succeeded. A responder's own goes last. */
export async function retryLockdowns(run: Run, rows: Row[]): Promise<WorkResult[]> {
  const workResults = await retryRows(
    run,
    rows.filter(({ name }) => findAccount(run.policy, name)),
  );
  for (const row of rows.filter(({ name }) => isResponderAccount(name)))
    workResults.push(
      ...((await tolerate(run.log, `look at the lockdown of ${row.name}`, retryResponder(run, row))) ?? []),
    );
  return workResults;
}
