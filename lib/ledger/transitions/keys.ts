// The changes to a row that concern its keys.
import { mergeIdentity, type Identity } from '../../util/identity.ts';
import { isSameData } from '../../util/lists.ts';
import type { Condition } from '../condition-schema.ts';
import { kindOf } from '../conditions.rules.ts';
import { isStaleRead, type Facts } from '../facts.rules.ts';
import { belongsTo, knownKey } from '../known-keys.rules.ts';
import { readTimeOf } from '../label-format.rules.ts';
import type { NewKey } from '../report.ts';
import type { FormerKey, KnownKey, Row } from '../row-schema.ts';
import { withCondition, withoutConditions } from './conditions.ts';
import { isLeased } from './lease.ts';

export const MAX_DEAD_KEYS = 50;
const MAX_FORMER_KEYS = 20;
const MAX_ORPHANS = 10;

export function withIdentity(row: Row, identity: Identity | undefined): Row {
  return isSameData(row.identity, identity) ? row : { ...row, identity };
}

export function withKeyBeingCreated(row: Row, at: number, key?: KnownKey, proof?: NewKey['proof']): Row {
  return { ...row, keyBeingCreated: { epoch: row.epoch, at, key, proof } };
}

export function withoutKeyBeingCreated(row: Row): Row {
  return { ...row, keyBeingCreated: undefined };
}

/** For a create with no key id: Noon may have made a key that nobody holds and whose id we do not know. */
export function withPossibleOrphan(row: Row): Row {
  if (!row.keyBeingCreated) return row;
  return {
    ...row,
    keyBeingCreated: undefined,
    orphans: [...row.orphans, row.keyBeingCreated.at].slice(-MAX_ORPHANS),
  };
}

export function withFormerKey(
  row: Row,
  { id, owner, expiresAt, addresses, removeAt, removal }: FormerKey,
): Row {
  const others = row.formerKeys.filter((former) => former.id !== id);
  return {
    ...row,
    formerKeys: [...others, { id, owner, expiresAt, addresses, removeAt, removal }].slice(-MAX_FORMER_KEYS),
  };
}

/** A key that a crashed run was making is no longer wanted; the sweep removes it if its id is known. */
export function withNewKeyAbandoned(row: Row, now: number): Row {
  if (!row.keyBeingCreated?.key) return withPossibleOrphan(row);
  return withFormerKey(withoutKeyBeingCreated(row), { ...row.keyBeingCreated.key, removeAt: now });
}

export function withFormerKeysDueToGo(row: Row, removeAt: number): Row {
  return {
    ...row,
    formerKeys: row.formerKeys.map((key) => ({ ...key, removeAt: key.removeAt ?? removeAt })),
  };
}

export function withRemoval(row: Row, keyId: string, removal: FormerKey['removal']): Row {
  return { ...row, formerKeys: row.formerKeys.map((key) => (key.id === keyId ? { ...key, removal } : key)) };
}

export function withoutFormerKey(row: Row, keyId: string): Row {
  return { ...row, formerKeys: row.formerKeys.filter(({ id }) => id !== keyId) };
}

/** A person has looked in the portal for the keys that we could not account for. */
export function withoutOrphans(row: Row): Row {
  return {
    ...row,
    orphans: [],
    formerKeys: row.formerKeys.filter(({ removal }) => removal !== 'unconfirmed'),
  };
}

export function withDeadKeys(row: Row, ids: string[]): Row {
  return {
    ...row,
    deadKeyIds: [...new Set([...(row.deadKeyIds ?? []), ...ids])].slice(-MAX_DEAD_KEYS),
    formerKeys: row.formerKeys.filter(({ id }) => !ids.includes(id)),
    key: row.key && ids.includes(row.key.id) ? { ...row.key, revoked: true } : row.key,
  };
}

/** After an answered remove-all. A key of unknown owner counts as gone only if Noon's count was high enough. */
export function withKeysGone(row: Row, emptied: Identity, areAllCounted: boolean): Row {
  const gone = [...row.formerKeys, row.key, row.inSecret].flatMap((key) =>
    key && (belongsTo(key, emptied) ?? areAllCounted) ? key.id : [],
  );
  return { ...withDeadKeys(row, gone), orphans: [] };
}

/** Raising the epoch stops any renewal of the responder's key that is under way. */
export function withResponderRevoked(row: Row, emptied: Identity, now: number): Row {
  const keyBeingCreated = isLeased(row, now) ? row.keyBeingCreated : undefined;
  return { ...withKeysGone(row, emptied, true), epoch: row.epoch + 1, keyBeingCreated };
}

function withoutDeadKey(row: Row, keyId: string): Row {
  return { ...row, deadKeyIds: row.deadKeyIds?.filter((id) => id !== keyId) };
}

/** The key has just logged in, which overrides whatever the ledger said of it. */
export function withWorkingKey(row: Row, key: KnownKey, now: number): Row {
  return {
    ...withoutDeadKey(row, key.id),
    key: { ...(row.key?.id === key.id ? row.key : key), revoked: undefined, workedAt: now },
  };
}

/** Records the secret's new key. The old one is removed at `removeAt`; without that it is kept, as it may be in use. */
export function withCurrentKey(row: Row, key: KnownKey, removeAt?: number): Row {
  const { key: old } = row;
  const kept = old && !old.revoked && old.id !== key.id ? withFormerKey(row, { ...old, removeAt }) : row;
  const known = row.formerKeys.find(({ id }) => id === key.id);
  // A removal may have been put off because Noon refused the old key.
  const isOver = ({ type, subject }: Condition): boolean =>
    type === 'unrestricted-key' || (type === 'step-failing' && subject !== 'empty');
  return {
    ...withoutConditions(withoutFormerKey(kept, key.id), isOver),
    key: {
      ...key,
      expiresAt: key.expiresAt ?? known?.expiresAt,
      owner: mergeIdentity(known?.owner, key.owner),
    },
    inSecret: undefined,
  };
}

/** Records which key this one overwrote, so that a stale read of the old key can be recognised. */
export function withReplaced(key: KnownKey, id: string | undefined, at: number, version?: string): KnownKey {
  return id && id !== key.id ? { ...key, replaced: { id, at, version } } : key;
}

/** Flags the secret as exposed if a label records a stranger's read since the last unlock. */
export function withReadSeen(row: Row, labels: string[]): Row {
  const readAt = Math.max(0, ...labels.map((label) => readTimeOf(label) ?? 0));
  return readAt > (row.unlockedAt ?? 0) ? withCondition(row, { type: 'secret-exposed' }, readAt) : row;
}

/** We have just written a key into the secret, so what the last sweep found there is out of date. */
export function withoutSecretFaults(row: Row): Row {
  return withoutConditions(row, (condition) => kindOf(condition).needsSecret === true);
}

/** Copies the fields that `withSecretSeen` set onto a fresher copy of the row. */
export function withSecretNoted(row: Row, { key, inSecret }: Row): Row {
  return { ...row, key, inSecret };
}

/** Records what reading the secret, and any login with its key, showed. Returns the same row if nothing is new. */
export function withSecretSeen(facts: Facts): Row {
  const { row, secret, managed, now } = facts;
  if (!secret?.key || isStaleRead(facts) || row.keyBeingCreated?.key?.id === secret.key.keyId) return row;
  const { key: found, login } = secret;
  const fresh = knownKey(found, now, login?.outcome === 'works' ? login.owner : undefined);
  const known = [row.key, row.inSecret].find((key) => key?.id === fresh.id) ?? fresh;
  const seen: KnownKey = {
    ...known,
    owner:
      login?.outcome === 'works'
        ? mergeIdentity(known.owner, fresh.owner)
        : mergeIdentity(fresh.owner, known.owner),
    allowedIpsThen: known.addresses ? undefined : (known.allowedIpsThen ?? managed?.addresses),
    ...(login && { triedAt: now }),
    ...(login?.outcome === 'works' && { workedAt: now, refusedAt: undefined, revoked: undefined }),
    ...(login?.outcome === 'refused' && { refusedAt: now }),
  };
  const keys = known === row.key ? { key: seen, inSecret: undefined } : { key: row.key, inSecret: seen };
  if (isSameData(keys, { key: row.key, inSecret: row.inSecret })) return row;
  return { ...(login?.outcome === 'works' ? withoutDeadKey(row, seen.id) : row), ...keys };
}
