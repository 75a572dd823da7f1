// A person's key takes the place of a lockdown that has not succeeded. The keys that it was for must still go.
import type { FormerKey, KnownKey, Row } from '../core/row-schema.ts';
import { leakedKeysIn } from '../core/row.ts';
import { withAnyOf, type Policy } from '../policy/policy.ts';
import { belongsTo, holdsKeyMadeSince, isKnownDead } from './known-keys.ts';
import type { Slot } from './slot.ts';

/** The keys of `row` that are older than the lockdown, and may work. A responder's lockdown is in a row of its own. */
export function suspectKeys(row: Row, { wanted, holds, lock } = row): KnownKey[] {
  const begunAt = wanted?.since ?? holds[0]?.at ?? lock?.at ?? Infinity;
  const keys = holdsKeyMadeSince(row, begunAt) ? [row.key] : [row.key, row.inSecret];
  return keys.flatMap((key) => (key && !isKnownDead(row, key) ? key : []));
}

/** Storing such a key would end the incident and keep the leak. `lockdown` is the row of one that is unfinished. */
export function isSuspect(row: Row, keyId: string, lockdown: Row | undefined): boolean {
  const suspects = lockdown ? [...suspectKeys(row, lockdown), ...row.formerKeys] : leakedKeysIn(row);
  return suspects.some(({ id }) => id === keyId);
}

/** What goes when `newKeyId` takes over. Of other accounts' keys, only the application's own, if nobody else guards it. */
export function olderKeys(policy: Policy, { account }: Slot, row: Row, newKeyId: string): FormerKey[] {
  const home = account ?? row.identity ?? row.key?.owner ?? {};
  const isAtHome = (key: FormerKey): boolean => belongsTo(key, home) !== false;
  const isUnguarded = ({ owner = {} }: FormerKey): boolean => withAnyOf(policy, owner) === undefined;
  const current = [row.key, row.inSecret].flatMap((key) =>
    key && !isKnownDead(row, key) && (isAtHome(key) || (key === row.key && isUnguarded(key))) ? key : [],
  );
  const all = [...row.formerKeys.filter(isAtHome), ...current];
  return [...new Map(all.map((key) => [key.id, key])).values()].filter(({ id }) => id !== newKeyId);
}
