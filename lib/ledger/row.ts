import type { Policy } from '../policy/policy.ts';
import { isResponderRow } from '../policy/responder-names.ts';
import { StoreError } from '../util/problem.ts';
import type { BaseRow, FormerKey, Hold, Row } from './row-schema.ts';

export const LEDGER_FORMAT = 2;

const ACCOUNT = 'account:';
/** The partition that holds the members' records. */
export const MEMBERS = 'members';

export const emptyBaseRow = (id: string): BaseRow => ({ id, name: id, revision: 0, conditions: [] });

export function emptyRow(id: string): Row {
  return {
    ...emptyBaseRow(id),
    target: id.startsWith(ACCOUNT) ? id.slice(ACCOUNT.length) : undefined,
    formerRows: [],
    epoch: 0,
    status: 'active',
    holds: [],
    handled: [],
    formerKeys: [],
    orphans: [],
    autoReissues: [],
    latest: {},
    outbox: [],
  };
}

/** An account's row is filed under its identifier at Noon, so a rename touches no row. */
export const accountRowId = (identifier: string): string => ACCOUNT + identifier;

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

/** The table's index lists these kinds of row. `wanted` ones are the heartbeat's work. */
export type Listing = 'wanted' | 'guarded' | 'removed';

export function listingOf(row: Row): Listing | undefined {
  if (row.movedTo) return undefined;
  if (row.pendingLockdown || hasLeakedKey(row)) return 'wanted';
  if (row.removedAt === undefined) return row.inPolicy && 'guarded';
  // The sweep has yet to tell people that it left.
  return row.outbox.length > 0 ? 'guarded' : 'removed';
}

export const lockedAt = (row: Row): number => row.latest.lockdown?.at ?? row.lock?.at ?? row.confirmedAt ?? 0;

export function isKeptEmpty({ lockdown }: Policy, { lock }: Row): boolean {
  return lockdown.keepEmpty ?? lock?.isKeptEmpty ?? false;
}

export function hasHold({ holds }: Row, { run, incident, at }: Hold): boolean {
  return holds.some((hold) => hold.run === run && hold.incident === incident && hold.at === at);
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

export function isDealtWith(row: Row, incidentFingerprint: string, firedAt: number | undefined): boolean {
  return (row.confirmedAt ?? -Infinity) >= (firedAt ?? Infinity) || row.handled.includes(incidentFingerprint);
}
