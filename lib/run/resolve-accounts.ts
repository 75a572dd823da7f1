import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import { failed, type Action } from '../ledger/report.ts';
import { findAccount, unknownAccount, type Account } from '../policy/policy.ts';
import { plainText } from '../util/text.ts';
import { told, untold, type Run, type WorkResult } from './run.ts';

/** Each "did you mean" suggestion scans the whole policy, and revocations are waiting. */
const MAX_SUGGESTIONS = 5;

export interface AccountOrder {
  account: Account;
  order: Order;
}

export function actionOf({ task }: Order): Action {
  if (task === 'renew') return task;
  return task === 'reissue' || task === 'owed' ? 'reissue' : 'lockdown';
}

/** Looks names up in the policy, once per incident. An unknown name fails without affecting the others. */
export function resolveAccounts(run: Run, orders: Order[]): { found: AccountOrder[]; unknown: WorkResult[] } {
  const seen = new Set<string>();
  const found: AccountOrder[] = [];
  const unknown: WorkResult[] = [];
  for (const order of orders) {
    const { incident, task } = order;
    for (const name of order.accounts) {
      const pair = `${incident.id}\n${name}`;
      if (seen.has(pair)) continue;
      seen.add(pair);
      const account = findAccount(run.policy, name);
      if (account) {
        found.push({ account, order });
        continue;
      }
      if (task === 'owed') {
        const reason =
          'No account has this name any more. If it was renamed, the sweep asks for its key again.';
        unknown.push(untold(incident, { account: name, outcome: 'superseded', reason }));
        continue;
      }

      const failure = failed(
        plainText(name, 64) || '?',
        unknownAccount(run.policy, name, unknown.length < MAX_SUGGESTIONS),
      );
      const entry = makeEntry(run, { action: actionOf(order), incident }, failure);
      unknown.push(task === 'preview' ? untold(incident, failure) : told(entry));
    }
  }
  return { found, unknown };
}
