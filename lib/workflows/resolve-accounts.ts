import type { Work } from '../core/follow-up.ts';
import type { Order } from '../core/incident.ts';
import { failed } from '../core/problem.ts';
import type { Action } from '../core/report.ts';
import { plainText } from '../core/text.ts';
import { findAccount, unknownAccount, type Account } from '../policy/policy.ts';
import { makeEntry, told, untold, type Ending, type Run } from './run.ts';

/** A suggestion costs a pass over the policy, and revocations are waiting. */
const MAX_SUGGESTIONS = 5;

/** Looks names up in the policy, once for each incident. A name that it lacks fails alone. */
export function resolveAccounts<W extends Work & Partial<Order>>(
  run: Run,
  action: Action,
  works: W[],
): { found: { account: Account; work: W }[]; unknown: Ending[] } {
  const seen = new Set<string>();
  const found: { account: Account; work: W }[] = [];
  const unknown: Ending[] = [];
  for (const work of works) {
    for (const name of work.accounts) {
      const pair = `${work.incident.id}\n${name}`;
      if (seen.has(pair)) continue;
      seen.add(pair);
      const account = findAccount(run.policy, name);
      if (account) {
        found.push({ account, work });
        continue;
      }
      const failure = failed(
        plainText(name, 64) || '?',
        unknownAccount(run.policy, name, unknown.length < MAX_SUGGESTIONS),
      );
      const { incident, mode } = work;
      unknown.push(
        mode === 'preview' ? untold(incident, failure) : told(makeEntry(run, { action, incident }, failure)),
      );
    }
  }
  return { found, unknown };
}
