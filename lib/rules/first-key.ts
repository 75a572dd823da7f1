// What `setup` and `add` do with a key file when the secret may hold a key already. An empty ledger is no empty world.
import type { Row } from '../core/row-schema.ts';
import type { LoginOutcome } from '../noon/try-key.ts';
import type { Facts } from './facts.ts';
import { belongsTo, isKnownDead, knownKey, type PublicKeyFacts } from './known-keys.ts';
import { parseLockLabel } from './labels.ts';

/** `taken`: the secret holds another account's key, which may work. */
export type FirstKeyAction = 'store' | 'adopt' | 'leave' | 'taken';

/** A key has been stored in this life of the account, and the file may be older than that. */
export function hasOwnKey({ stored: { key }, account, secret }: Facts): boolean {
  return secret?.key !== undefined && key !== undefined && (!account || belongsTo(key, account) !== false);
}

/**
 * A lock stands, and only `enroll` ends it. One that a label alone tells of may be from a life that has ended, so a
 * key that was made since begins a new one.
 */
export function mustStayLocked({ status, lock, latest }: Row, { issuedAt = 0 }: PublicKeyFacts): boolean {
  const isFromLabel = lock !== undefined && (latest.lockdown?.at ?? 0) < lock.at;
  return status !== 'active' && !(isFromLabel && issuedAt > lock.at);
}

function isAnothersKey({ account }: Facts, held: PublicKeyFacts): boolean {
  return account !== undefined && belongsTo({ owner: held }, account) === false;
}

/** `rows` are those that may know the secret's key: the account's own, and the one that its note names. */
export function firstKeyAction(
  facts: Facts,
  given: PublicKeyFacts,
  login: LoginOutcome,
  rows: Row[],
): FirstKeyAction {
  const { secret, stored, account, slot, now } = facts;
  if (!secret?.key || secret.key.keyId === given.keyId) return 'store';
  const held = secret.key;
  const isGone =
    (held.expiresAt ?? Infinity) <= now ||
    secret.labels.some((label) => parseLockLabel(label)?.status === 'locked') ||
    rows.some((row) => isKnownDead(row, knownKey(held, now)));
  if (isGone && login !== 'works') return 'store';
  // From the wrong address, Noon may refuse a live key in the words for a dead one.
  const isRefused = login === 'refused' && !held.addresses?.length;
  // After a `destroy`, people are asked to delete the responder's key.
  if (!account && isRefused && slot?.egressIps.length === 0) return 'store';
  if (hasOwnKey(facts)) return 'leave';
  if (isAnothersKey(facts, held)) return isRefused ? 'store' : 'taken';
  const isFromFormerLife = stored.formerKeys.some(({ id }) => id === held.keyId);
  const isFileOlder = (given.issuedAt ?? Infinity) < (held.issuedAt ?? 0);
  if (isRefused && held.addresses) return 'store';
  return (isRefused || isFromFormerLife) && !isFileOlder ? 'store' : 'adopt';
}
