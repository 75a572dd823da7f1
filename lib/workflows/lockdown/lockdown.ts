import pMap from 'p-map';
import type { Order } from '../../core/incident.ts';
import { groupBy } from '../../core/lists.ts';
import { NO_ACCOUNT } from '../../core/report.ts';
import { count } from '../../core/text.ts';
import { tolerate } from '../../core/tolerate.ts';
import { responderId, responderOf } from '../../policy/policy.ts';
import type { Attempt } from '../../rules/attempt.ts';
import { isSettled, isUnfinished } from '../../rules/decide.ts';
import { MAX_HOPS } from '../announce.ts';
import { resolveAccounts, type AccountOrder } from '../resolve-accounts.ts';
import { makeEntry, type Ending, type Run } from '../run.ts';
import { claimAndSort } from './locate-responder.ts';
import { lockOwnAccount, releaseSession } from './own-account.ts';
import { record } from './record.ts';
import { rehearse } from './rehearse.ts';
import { check, inTime, reopened, revoke } from './revoke.ts';

/** The steps of a lockdown, for the accounts that share one responder. */
async function lockAccounts(
  run: Run,
  wanted: [AccountOrder, ...AccountOrder[]],
  canHandOver: boolean,
): Promise<Ending[]> {
  const { concurrency, maxChecks } = run.policy.lockdown;
  const responder = responderOf(run.policy, wanted[0].account);
  const endings: Ending[] = [];
  const recordNow = async (attempt: Attempt): Promise<void> => {
    endings[attempt.place] ??= await record(run, attempt, canHandOver);
  };
  // Every first revocation goes out before any check spends the rate limit.
  const revokeAndCheck = async (attempts: Attempt[]): Promise<Attempt[]> =>
    inTime(run, await revoke(run, attempts), async (attempt) => {
      const checked = await check(run, attempt);
      if (isSettled(checked, maxChecks)) await recordNow(checked);
      return checked;
    });

  // 1. Claim the accounts while the session opens, and learn which may hold the responder's own key.
  const { others, own, identity } = await claimAndSort(run, responder, wanted);
  // 2. Revoke, check and record the others.
  const once = await revokeAndCheck(others);
  // 3. The session may die with the responder's key, so passing faults get their second try first.
  const twice = own.length > 0 ? await revokeAndCheck(once.map(reopened)) : once;
  // 4. The responder's own account goes last, in the next invocation if the others need one.
  const mustWait = canHandOver && twice.some((attempt) => isUnfinished(attempt, maxChecks));
  const last = mustWait ? { attempts: own.flat() } : await lockOwnAccount(run, responder, identity, own);
  // 5. Record the rest: what failed stays wanted, and what ran out of time is handed over.
  await pMap([...twice, ...last.attempts], recordNow, { concurrency });
  return [...endings, ...(await releaseSession(run, responder, last))];
}

/** Past one window of Noon's rate limit the digest is minutes away, so people hear at the start too. */
async function warnOfLongRun(run: Run, wanted: AccountOrder[]): Promise<void> {
  const { order } = wanted[0] ?? {};
  if (order?.task !== 'lockdown' || wanted.length <= run.policy.noon.requestsPerMinute) return;
  const reason = `A lockdown of ${count(wanted.length, 'account')} has begun, at the pace of Noon's rate limit. A digest follows.`;
  const entry = makeEntry(
    run,
    { action: 'lockdown', incident: order.incident },
    { account: NO_ACCOUNT, outcome: 'continued', reason },
  );
  await tolerate(run.log, 'say that a long lockdown has begun', run.notify([entry]));
}

const revokes = ({ task }: Order): boolean => task === 'lockdown' || task === 'retry';

/** Carries out the orders of one event. The caller announces the endings. */
export async function lockdown(run: Run, orders: Order[], hop = 0): Promise<Ending[]> {
  // Where two triggers name one account for one incident, the one that enforces wins.
  const { found, unknown } = resolveAccounts(
    run,
    orders.toSorted((a, b) => Number(revokes(b)) - Number(revokes(a))),
  );
  const real = found.filter(({ order }) => revokes(order));
  // Responders work side by side, so one project's trouble delays no other.
  const groups = groupBy(real, ({ account }) => responderId(responderOf(run.policy, account)));
  const [locked, rehearsed] = await Promise.all([
    pMap(groups.values(), (group) => lockAccounts(run, group, hop < MAX_HOPS), {
      concurrency: run.policy.lockdown.concurrency,
    }),
    rehearse(
      run,
      found.filter(({ order }) => !revokes(order)),
    ),
    hop === 0 && warnOfLongRun(run, real),
  ]);
  return [...locked.flat(), ...rehearsed, ...unknown];
}
