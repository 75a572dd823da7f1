// A person's key takes the place of a lockdown that has not succeeded. The keys that it was for must still go.
import { fingerprint } from '../ledger/incident.ts';
import {
  belongsTo,
  holdsKeyMadeSince,
  isKnownDead,
  isPersonsKeySince,
  keysInOverlap,
} from '../ledger/known-keys.rules.ts';
import type { FormerKey, KnownKey, Row } from '../ledger/row-schema.ts';
import { isUncontained, leakedKeysIn } from '../ledger/row.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import { withAnyOf, type Policy } from '../policy/policy.ts';
import { isResponderAccount } from '../policy/responder-names.ts';
import { mergeIdentity } from '../util/identity.ts';

/** An unfinished `lock --responder`. For a seller it is in the shop's row, since that is the responder's account. */
export function isResponderLockdown(row: Row): boolean {
  const isMarked = [row.pendingLockdown, ...row.holds].some((one) => one?.isForResponder);
  return isUncontained(row) && (isMarked || isResponderAccount(row.name));
}

/** The keys of `row` that are older than the lockdown, and may work. A responder's lockdown is in another row. */
export function suspectKeys(row: Row, { pendingLockdown, holds, lock } = row): KnownKey[] {
  const begunAt = Math.min(pendingLockdown?.since ?? lock?.at ?? Infinity, ...holds.map(({ at }) => at));
  const keys = [
    isPersonsKeySince(row.key, begunAt) ? undefined : row.key,
    holdsKeyMadeSince(row, begunAt) ? undefined : row.inSecret,
  ];
  return keys.flatMap((key) => (key && !isKnownDead(row, key) ? key : []));
}

/** Storing such a key would end the incident and keep the leak. `lockdown` is the row of one that is unfinished. */
export function isSuspect(row: Row, keyId: string, lockdown: Row | undefined): boolean {
  const suspects = lockdown ? [...suspectKeys(row, lockdown), ...row.formerKeys] : leakedKeysIn(row);
  return suspects.some(({ id }) => id === keyId);
}

/** What goes when `newKey` takes over. Of other accounts' keys, only the application's own, if nobody else guards it. */
export function olderKeys(
  policy: Policy,
  { account }: ManagedSecret,
  row: Row,
  newKey: FormerKey,
): FormerKey[] {
  const home = account ? mergeIdentity(newKey.owner, account) : (row.identity ?? row.key?.owner);
  const isAtHome = (key: FormerKey): boolean => belongsTo(key, home ?? {}) !== false;
  const isUnguarded = ({ owner = {} }: FormerKey): boolean => withAnyOf(policy, owner) === undefined;
  const current = [row.key, row.inSecret].flatMap((key) =>
    key && !isKnownDead(row, key) && (isAtHome(key) || (key === row.key && isUnguarded(key))) ? key : [],
  );
  const all = [...row.formerKeys.filter(isAtHome), ...current];
  return [...new Map(all.map((key) => [key.id, key])).values()].filter(({ id }) => id !== newKey.id);
}

/** The name of another row that still needs this key: it is in use there, or within its overlap. */
export function otherHolder(rows: Row[], name: string, keyId: string): string | undefined {
  const needs = (row: Row): boolean =>
    [row.key, row.inSecret, ...keysInOverlap(row)].some((key) => key?.id === keyId);
  return rows.find((row) => row.name !== name && row.status === 'active' && needs(row))?.name;
}

/** False if an application shares the responder's account and has its own incident, which must still be retried. */
export function isForResponderAlone({ name, pendingLockdown, holds }: Row): boolean {
  if (isResponderAccount(name)) return true;
  return (
    pendingLockdown?.isForResponder === true &&
    holds.every(({ incident }) => incident === fingerprint(pendingLockdown.incident.id))
  );
}
