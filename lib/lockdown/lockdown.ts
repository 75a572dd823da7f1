import pMap from 'p-map';
import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import { NO_ACCOUNT } from '../ledger/report.ts';
import { MAX_HOPS } from '../notify/announce.ts';
import { responderId, responderOf } from '../policy/policy.ts';
import { resolveAccounts, type AccountOrder } from '../run/resolve-accounts.ts';
import type { Run, WorkResult } from '../run/run.ts';
import { groupBy } from '../util/lists.ts';
import { count } from '../util/text.ts';
import { tolerate } from '../util/tolerate.ts';
import type { Attempt } from './attempt.rules.ts';
import { isSettled, isUnfinished } from './decide.rules.ts';
import { dryRun } from './dry-run.ts';
import { claimAndSort } from './locate-responder.ts';
import { lockOwnAccount, releaseSession } from './own-account.ts';
import { record } from './record.ts';
import { check, reopened, revoke, untilDeadline } from './revoke.ts';

/** The steps of a lockdown, for the accounts that share one responder. */
async function lockAccounts(
  run: Run,
  asked: [AccountOrder, ...AccountOrder[]],
  canHandOver: boolean,
): Promise<WorkResult[]> {
  const { concurrency, maxChecks } = run.policy.lockdown;
  const responder = responderOf(run.policy, asked[0].account);
  // Indexed like `asked`, whatever order they are recorded in.
  const workResults: WorkResult[] = [];
  const recordOnce = async (attempt: Attempt): Promise<void> => {
    workResults[attempt.index] ??= await record(run, attempt, canHandOver);
  };
  const revokeAndCheck = async (attempts: Attempt[]): Promise<Attempt[]> => {
    // Claim and revoke every account before any check uses up the rate limit.
    const revoked = await revoke(run, attempts);
    return untilDeadline(run, revoked, async (attempt) => {
      const checked = await check(run, attempt);
      if (isSettled(checked, maxChecks)) await recordOnce(checked);
      return checked;
    });
  };

  // 1. While the session opens, claim the first batch, and learn which account may hold the responder's own key.
  const { others, own, identity } = await claimAndSort(run, responder, asked);
  // 2. Revoke, check and record the other accounts.
  const tried = await revokeAndCheck(others);
  // 3. The session may die with the responder's key, so first retry the accounts that hit a temporary error.
  const triedAgain = own.length > 0 ? await revokeAndCheck(tried.map(reopened)) : tried;
  // 4. Revoke the responder's own account and give it a new key, unless the others need another invocation.
  const mustWait = canHandOver && triedAgain.some((attempt) => isUnfinished(attempt, maxChecks));
  const last = mustWait ? { attempts: own.flat() } : await lockOwnAccount(run, responder, identity, own);
  // 5. Record the rest: what failed stays pending, and what ran out of time is handed over.
  await pMap([...triedAgain, ...last.attempts], recordOnce, { concurrency });
  // 6. Clear the session that step 4 parked, or finish a restoration that an earlier delivery left.
  return [...workResults, ...(await releaseSession(run, responder, last))];
}

/** A lockdown that exceeds a minute of Noon's rate limit takes minutes to report, so announce its start too. */
async function warnOfLongRun(run: Run, asked: AccountOrder[]): Promise<void> {
  const { order } = asked[0] ?? {};
  if (order?.task !== 'lockdown' || asked.length <= run.policy.noon.requestsPerMinute) return;
  const reason = `A lockdown of ${count(asked.length, 'account')} has begun, at the pace of Noon's rate limit. A digest follows.`;
  const entry = makeEntry(
    run,
    { action: 'lockdown', incident: order.incident },
    { account: NO_ACCOUNT, outcome: 'continued', reason },
  );
  await tolerate(run.log, 'say that a long lockdown has begun', run.notify([entry]));
}

const revokes = ({ task }: Order): boolean => task === 'lockdown' || task === 'retry';

/** Carries out the orders of one event. The caller announces the results. */
export async function lockdown(run: Run, orders: Order[], hop = 0): Promise<WorkResult[]> {
  // Where two triggers name one account for one incident, the one that enforces wins.
  const { found, unknown } = resolveAccounts(
    run,
    orders.toSorted((a, b) => Number(revokes(b)) - Number(revokes(a))),
  );
  const real = found.filter(({ order }) => revokes(order));
  // Responders run in parallel, so one project's trouble delays no other.
  const groups = groupBy(real, ({ account }) => responderId(responderOf(run.policy, account)));
  const [locked, dryRuns] = await Promise.all([
    pMap(groups.values(), (group) => lockAccounts(run, group, hop < MAX_HOPS), {
      concurrency: run.policy.lockdown.concurrency,
    }),
    dryRun(
      run,
      found.filter(({ order }) => !revokes(order)),
    ),
    hop === 0 && warnOfLongRun(run, real),
  ]);
  return [...locked.flat(), ...dryRuns, ...unknown];
}
