import { isResponderRow } from '../policy/responder-names.ts';
import { StoreError } from '../util/problem.ts';
import type { BaseRow, FormerKey, Hold, Row } from './row-schema.ts';

export const LEDGER_FORMAT = 1;

export function emptyRow(name: string): Row {
  return {
    name,
    revision: 0,
    epoch: 0,
    status: 'active',
    holds: [],
    handled: [],
    formerKeys: [],
    orphans: [],
    autoReissues: [],
    remindedAt: {},
    latest: {},
    outbox: [],
  };
}

/** False for the rows of responders, channels and the like, and for a result about no account. */
export const isAccountName = (name: string): boolean => !/[:(]/.test(name);

/** A lockdown has begun, and Noon has not shown that the application's key is gone. */
export function isUncontained({ status, lock }: Row): boolean {
  return status === 'locked' ? lock?.inDoubt === true : status !== 'active';
}

/** Those that the heartbeat removes. An application keeps the overlap of a renewal that a person has asked for since. */
export function leakedKeysIn({ name, formerKeys, leakedKeyIds }: Row): FormerKey[] {
  return formerKeys.filter(
    ({ id, removeAt }) => leakedKeyIds?.includes(id) && (removeAt === undefined || isResponderRow(name)),
  );
}

export function isKeyInUseLeaked({ key, inSecret, leakedKeyIds = [] }: Row): boolean {
  return [key, inSecret].some((one) => one && !one.revoked && leakedKeyIds.includes(one.id));
}

/** A responder's key in use counts too, since we replace it. An application's is a person's choice. */
export function hasLeakedKey(row: Row): boolean {
  return leakedKeysIn(row).length > 0 || (isResponderRow(row.name) && isKeyInUseLeaked(row));
}

/** The ledger can list these two kinds of row without reading the others. `wanted` is the heartbeat's work. */
export type Listing = 'wanted' | 'locked';

export function listingOf(row: Row): Listing | undefined {
  if (row.pendingLockdown || hasLeakedKey(row)) return 'wanted';
  return row.status === 'active' ? undefined : 'locked';
}

export function liveHolds(row: Row, now: number): Hold[] {
  return row.holds.filter((hold) => hold.until > now);
}

export function damageProblem(message: string): StoreError {
  const cure =
    'Correct that field in DynamoDB, or restore the table. `noon-lockdown manual ledger` explains both.';
  return new StoreError('ledger-failed', message, cure);
}

export function refuseDamaged<R extends BaseRow>(row: R): R {
  if (row.damage) throw damageProblem(row.damage);
  return row;
}
