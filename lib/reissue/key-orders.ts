import pMap from 'p-map';
import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import { failed, type Result } from '../ledger/report.ts';
import { reviewLockdown } from '../lockdown/end-retries.ts';
import { MAX_HOPS } from '../notify/announce.ts';
import type { FollowUp } from '../run/follow-up.ts';
import { actionOf, resolveAccounts, type AccountOrder } from '../run/resolve-accounts.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { askedBy } from './key-requests.rules.ts';
import { reissue } from './reissue.ts';
import { renew } from './renew.ts';

/** Re-issues call remove-all too, and must leave some of Noon's rate limit for lockdowns. */
export const REISSUE_RATE_SHARE = 0.8;

/** Secrets Manager takes about 50 writes a second. */
const CONCURRENCY = 16;

export const KEY_TASKS = ['reissue', 'owed', 'renew', 'review'] as const;

function handOver(run: Run, { account, order }: AccountOrder): WorkResult {
  const result: Result = {
    account: account.name,
    outcome: 'continued',
    reason: 'No key yet. Another invocation goes on with it.',
  };
  const entry = makeEntry(run, { action: actionOf(order), incident: order.incident }, result);
  return { ...told(entry), next: order.task as FollowUp['task'] };
}

async function carryOut(run: Run, { account, order }: AccountOrder): Promise<WorkResult> {
  const { task, incident } = order;
  try {
    return await (task === 'review' ? reviewLockdown : task === 'renew' ? renew : reissue)(
      run,
      account,
      order,
    );
  } catch (error) {
    const failure = failed(account.name, error);
    // The next heartbeat asks for a review again.
    return task === 'review'
      ? untold(incident, { ...failure, retryable: false })
      : told(makeEntry(run, { action: actionOf(order), incident }, failure));
  }
}

/** Carries out the orders that need the applications' secrets. The caller announces the results. */
export async function carryOutKeyOrders(run: Run, orders: Order[], hop = 0): Promise<WorkResult[]> {
  const dated = orders.map((order) =>
    order.task === 'reissue' ? { ...order, incident: askedBy(order.incident, run.startedAt) } : order,
  );
  const { found, unknown } = resolveAccounts(run, dated);
  let isLate = false;
  const untilDeadline = async (one: AccountOrder): Promise<WorkResult> => {
    // A re-issue may follow a lockdown that used all its hops, so it has two more.
    const canHandOver = hop < MAX_HOPS + 2 && one.order.task !== 'review';
    if (canHandOver && (isLate || run.clock.now() >= run.deadline)) return handOver(run, one);
    const workResult = await carryOut(run, one);
    if (!canHandOver || workResult.result.outcome !== 'failed' || workResult.result.code !== 'out-of-time')
      return workResult;
    isLate = true;
    const handedOver = handOver(run, one);
    // Keep the entry's id, so that announcing it clears the failure from the outbox.
    return { ...handedOver, tell: workResult.tell.map((entry) => ({ ...entry, result: handedOver.result })) };
  };
  return [...(await pMap(found, untilDeadline, { concurrency: CONCURRENCY })), ...unknown];
}
