// Retries and follow-ups go by an account's name, so nothing may move or end under a lockdown that is unfinished.
import { AccountLedger } from '../ledger/account-ledger.ts';
import { misplacedKey } from '../ledger/known-keys.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { hasLeakedKey, isUncontained } from '../ledger/row.ts';
import { findAccount, targetId } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { listNames } from '../util/text.ts';
import type { PolicyChange } from './change-policy.ts';

export const hasOpenIncident = (row: Row): boolean => isUncontained(row) || hasLeakedKey(row);

export function openIncidentRefusal(names: string[], otherwise: string): Problem {
  return new Problem(
    'bad-usage',
    `Nothing was done: the lockdown of ${listNames(names)} is unfinished, so keys may still work. ${otherwise}.`,
    'First finish it with `noon-lockdown lock`, or call it off with `noon-lockdown unlock`. Where `noon-lockdown status` shows a leaked key, have that removed: `noon-lockdown doctor` says how.',
  );
}

/** Why a deploy must wait, if it must. A corrected identifier never does, since it is what finishes a lockdown. */
export async function findOpenIncident(change: PolicyChange): Promise<Problem | undefined> {
  const { table, before, policy, leaving, modified } = change;
  const renamed = modified.filter((pair) => pair.before.name !== pair.after.name).map((pair) => pair.before);
  const moved = [...leaving, ...renamed];
  const retargeted = modified.filter((pair) => targetId(pair.before) !== targetId(pair.after));
  if (!before || moved.length + retargeted.length === 0) return undefined;

  const isNamePassedOn = moved.some(({ name }) => findAccount(policy, name));
  const concerned = isNamePassedOn ? before.accounts : [...moved, ...retargeted.map((pair) => pair.before)];
  const rows = await new AccountLedger(table, before).readMany(concerned.map(({ name }) => name));
  const open = new Map([...rows].filter(([, row]) => hasOpenIncident(row)));
  const misled = retargeted.filter(({ before: old, after }) => {
    const row = open.get(old.name);
    return row && misplacedKey(row, after);
  });
  const blocked = [...moved, ...misled.map((pair) => pair.before)].filter(({ name }) => open.has(name));
  if (blocked.length > 0)
    return openIncidentRefusal(
      [...new Set(blocked.map(({ name }) => name))],
      'Until then it keeps its name and its place in the policy',
    );

  // Lambda repeats a whole request, with the names of the accounts that succeeded too.
  const retried = [...open.values()].filter((row) => row.pendingLockdown).map(({ name }) => name);
  return isNamePassedOn && retried.length > 0
    ? openIncidentRefusal(retried, 'Until then no name may pass to another account')
    : undefined;
}
