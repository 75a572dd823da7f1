// What `setup` and `add` do with a key file. The secret may already hold a key, even if the ledger is empty.
import type { Facts } from '../ledger/facts.rules.ts';
import { belongsTo, isFileKnownDead, type PublicKeyFacts } from '../ledger/known-keys.rules.ts';
import { parseLockLabel } from '../ledger/label-format.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { leakedKeysIn } from '../ledger/row.ts';
import type { LoginOutcome } from '../noon/try-key.ts';

/** `taken`: the secret holds another account's key, which may work. */
export type FirstKeyAction = 'store' | 'adopt' | 'leave' | 'taken';

/** A key has been stored since the account last joined the policy, so the given file may be out of date. */
export function hasOwnKey({ stored: { key }, account, secret }: Facts): boolean {
  return secret?.key !== undefined && key !== undefined && (!account || belongsTo(key, account) !== false);
}

/**
 * Only `enroll` ends a lock. The exception: a lock known only from a label may date from the account's earlier time in
 * the policy, so a key issued after that lock is accepted.
 */
export function mustStayLocked({ status, lock, latest }: Row, { issuedAt = 0 }: PublicKeyFacts): boolean {
  const isFromLabel = lock !== undefined && (latest.lockdown?.at ?? 0) < lock.at;
  return status !== 'active' && !(isFromLabel && issuedAt > lock.at);
}

function isAnothersKey({ account }: Facts, inSecret: PublicKeyFacts): boolean {
  return account !== undefined && belongsTo({ owner: inSecret }, account) === false;
}

/** `rows` may know the secret's key: the account's own row, and the row named in that key's ledger note. */
export function firstKeyAction(
  facts: Facts,
  given: PublicKeyFacts,
  login: LoginOutcome,
  rows: Row[],
): FirstKeyAction {
  const { secret, stored, account, managed, now } = facts;
  if (!secret?.key || secret.key.keyId === given.keyId) return 'store';
  const inSecret = secret.key;
  const isGone =
    (inSecret.expiresAt ?? Infinity) <= now ||
    secret.labels.some((label) => parseLockLabel(label)?.status === 'locked') ||
    rows.some((row) => isFileKnownDead(row, inSecret));
  if (isGone && login !== 'works') return 'store';
  if (leakedKeysIn(stored).some(({ id }) => id === inSecret.keyId)) return 'store';
  // From the wrong address, Noon may refuse a live key with the same message as a dead one.
  const isRefused = login === 'refused' && !inSecret.addresses?.length;
  // People delete the responder's key after `destroy`, so a refused one is probably gone.
  if (!account && isRefused && managed?.egressIps.length === 0) return 'store';
  if (hasOwnKey(facts)) return 'leave';
  if (isAnothersKey(facts, inSecret)) return isRefused ? 'store' : 'taken';
  const isFormerKey = stored.formerKeys.some(({ id }) => id === inSecret.keyId);
  const isFileOlder = (given.issuedAt ?? Infinity) < (inSecret.issuedAt ?? 0);
  if (isRefused && inSecret.addresses) return 'store';
  return (isRefused || isFormerKey) && !isFileOlder ? 'store' : 'adopt';
}
