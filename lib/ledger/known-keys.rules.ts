import type { NoonKey } from '../key-files/key-file.ts';
import type { Account } from '../policy/policy.ts';
import { isSameAccount, mergeIdentity, type Identity } from '../util/identity.ts';
import { MINUTE } from '../util/time.ts';
import type { FormerKey, KnownKey, Row } from './row-schema.ts';
import { leakedKeysIn } from './row.ts';

/** `issued_at` is by Noon's clock. */
const CLOCK_SKEW_MS = 5 * MINUTE;

export type PublicKeyFacts = Omit<NoonKey, 'privateKey'>;

/** The identifier sent to Noon. If there is a user code, the channel identifier is never sent and proves nothing. */
export function namedIdentity({ channelIdentifier, userCode }: Identity): Identity {
  return userCode ? { userCode } : { channelIdentifier };
}

/** The details of a key that the ledger may store: everything but the private key. */
export function knownKey(key: PublicKeyFacts, now: number, owner?: Identity): KnownKey {
  const { keyId: id, issuedAt, expiresAt, addresses, channelIdentifier } = key;
  return {
    id,
    owner: mergeIdentity({ channelIdentifier }, owner),
    since: Math.min(issuedAt ?? now, now),
    ageUnknown: issuedAt === undefined || undefined,
    expiresAt,
    addresses,
  };
}

/** We made it, so nothing but its secret has ever held it. */
export const isOurs = (key: KnownKey): key is KnownKey & { madeAt: number } => key.madeAt !== undefined;

/** Undefined if unknown. Key files have no user code, so against one a channel identifier can only prove a mismatch. */
export function belongsTo({ owner = {} }: Pick<KnownKey, 'owner'>, account: Identity): boolean | undefined {
  const { channelIdentifier } = account;
  const isOtherChannel =
    channelIdentifier !== undefined && isSameAccount(owner, { channelIdentifier }) === false;
  return isSameAccount(owner, account) ?? (isOtherChannel ? false : undefined);
}

export function isKnownDead(row: Row, key: KnownKey): boolean {
  if (row.deadKeyIds?.includes(key.id)) return true;
  if (row.key?.id === key.id) return row.key.revoked === true;
  const hasWorkedSince = (key.workedAt ?? 0) > (row.confirmedAt ?? 0);
  if (key.ageUnknown || hasWorkedSince || row.formerKeys.some(({ id }) => id === key.id)) return false;
  // A key that names no account is taken to be where the application's last key was.
  const { confirmedFor = {} } = row;
  const wasInAccount = belongsTo(key, confirmedFor) ?? (row.key && belongsTo(row.key, confirmedFor)) ?? false;
  return wasInAccount && key.since < (row.confirmedAt ?? 0) - CLOCK_SKEW_MS;
}

export function isKeyShownGone(row: Row, keyId: string): boolean {
  const key = [row.key, row.inSecret].find((known) => known?.id === keyId);
  return key ? isKnownDead(row, key) : (row.deadKeyIds?.includes(keyId) ?? false);
}

/** For a key in a file. Its date is Noon's, and owes nothing to this machine's clock. */
export const isFileKnownDead = (row: Row, key: PublicKeyFacts): boolean =>
  isKnownDead(row, knownKey(key, Infinity));

/** The key that the application is thought to use, unless that is known to be dead. */
export function keyInUse(row: Row): KnownKey | undefined {
  return [row.inSecret, row.key].find((key) => key && !isKnownDead(row, key));
}

/** Replaced keys that the sweep is to remove. */
export function keysInOverlap({ formerKeys }: Row): FormerKey[] {
  return formerKeys.filter(({ removeAt }) => removeAt !== undefined);
}

/** Those, and the leaked ones that the heartbeat is to remove. */
export function keysDueToGo(row: Row): FormerKey[] {
  const due = [...keysInOverlap(row), ...leakedKeysIn(row)];
  return row.formerKeys.filter((key) => due.includes(key));
}

/** The application's key, dead or alive, if it is known to be in a different account from the policy's. */
export function misplacedKey(row: Row, account: Account): KnownKey | undefined {
  const key = keyInUse(row) ?? row.key;
  return account.secret && key && belongsTo(key, account) === false ? key : undefined;
}

/** Whether the secret holds a key that a person made after that time. */
export function holdsKeyMadeSince(row: Row, time: number): boolean {
  const key = row.inSecret;
  if (!key || isKnownDead(row, key) || row.formerKeys.some(({ id }) => id === key.id)) return false;
  // With no issued_at, a key is new if it has taken the place of one that we knew.
  return key.since > time && (!key.ageUnknown || row.key !== undefined);
}

/** A person's key that was made, or took another's place, after that time. */
export function isPersonsKeySince(key: KnownKey | undefined, time: number): boolean {
  if (!key || isOurs(key) || key.revoked) return false;
  return Math.max(key.replaced?.at ?? 0, key.ageUnknown ? 0 : key.since) > time;
}

export interface KeyCount {
  /** The most keys that the ledger can explain. Absent if the ledger does not track this account's keys. */
  keysKnown?: number;
  /** The fewest keys that Noon should count. */
  keysLive: number;
}

export function countKeys(row: Row, account: Identity, now: number): KeyCount {
  const isHere = (key: Pick<KnownKey, 'owner'>): boolean => belongsTo(key, account) !== false;
  const inUse = keyInUse(row);
  const current = [row.inSecret, row.key].filter((key) => key && !isKnownDead(row, key) && isHere(key));
  const former = row.formerKeys.filter((key) => isHere(key) && key.id !== row.inSecret?.id);
  // Leave out keys replaced by hand, which people are asked to delete, and expired ones, which Noon may not count.
  const live = [
    ...(inUse && !row.inSecret?.refusedAt && isHere(inUse) ? [inUse] : []),
    ...former.filter(({ removeAt, removal }) => removeAt !== undefined && !removal),
  ].filter(({ expiresAt = Infinity }) => expiresAt > now);
  const isStillEmpty =
    (row.confirmedAt ?? -1) >= (row.unlockedAt ?? 0) && isSameAccount(row.confirmedFor ?? account, account);
  const isTracked = inUse !== undefined || isStillEmpty;
  const unnamed = row.orphans.length + Number(row.keyBeingCreated !== undefined);
  return {
    keysKnown: isTracked ? current.length + former.length + unnamed : undefined,
    keysLive: live.length,
  };
}

/** The responder has logged in with its key, so that one is known even if no sweep has seen it. */
export function countResponderKeys(row: Row, account: Identity, now: number): Required<KeyCount> {
  const {
    keysKnown = row.orphans.length + row.formerKeys.length + Number(row.keyBeingCreated !== undefined) + 1,
    keysLive,
  } = countKeys(row, account, now);
  return { keysKnown, keysLive: (row.key ?? row.inSecret) ? keysLive : keysLive + 1 };
}

/** The account to name when removing one key: the key's own, even if the policy now names another. */
export function whereIs(key: Pick<KnownKey, 'owner'>, named: Identity): Identity {
  return key.owner && belongsTo(key, named) !== true ? key.owner : named;
}

export function describeOwner({ owner }: Pick<KnownKey, 'owner'>): string {
  return owner?.channelIdentifier ?? owner?.userCode ?? 'an unknown account';
}

export function revokeAllCommand(key: Pick<KnownKey, 'owner'>): string {
  const flag = key.owner?.channelIdentifier ? '--channel-identifier' : '--user-code';
  return `\`noon-lockdown revoke-all --key-file OWNER_KEY ${flag} ${describeOwner(key)}\``;
}

/** The key in the secret, if the ledger never saw it alive and it was in the account when that was emptied. */
export function goneWithAccount({ inSecret, confirmedAt = 0 }: Row, account: Account): string[] {
  return inSecret && belongsTo(inSecret, account) && inSecret.since <= confirmedAt ? [inSecret.id] : [];
}

export function holdsPersonsKey(row: Row): boolean {
  return holdsKeyMadeSince(row, row.confirmedAt ?? row.lock?.at ?? row.holds[0]?.at ?? Infinity);
}

export function personsKeyCure(name: string): string {
  return `If that was you, run \`noon-lockdown unlock ${name}\`. If not, run \`noon-lockdown lock ${name}\`.`;
}
