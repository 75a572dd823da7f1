// A lease lets one invocation at a time work on a row: an account's keys, a channel's queue or a service's restart.
import type { BaseRow, Row } from '../row-schema.ts';
import { liveHolds } from '../row.ts';

export const isLeased = ({ lease }: BaseRow, now: number): boolean => (lease?.until ?? 0) > now;

/** Stays true after the lease has run out, until someone else takes it. */
export const holdsLease = ({ lease }: BaseRow, holder: string): boolean => lease?.holder === holder;

/** Takes or renews the lease. Returns the same row if someone else has it. */
export function withLease<R extends BaseRow>(row: R, holder: string, now: number, forMs: number): R {
  return isLeased(row, now) && !holdsLease(row, holder)
    ? row
    : { ...row, lease: { holder, until: now + forMs } };
}

/** Returns the same row if the lease is not this holder's. */
export function withoutLease<R extends BaseRow>(row: R, holder: string): R {
  return holdsLease(row, holder) ? { ...row, lease: undefined } : row;
}

/** Frees the row, but leaves the lease in it as a sign that the work is unfinished. */
export function withLeaseExpired<R extends BaseRow>(row: R, holder: string): R {
  return holdsLease(row, holder) ? { ...row, lease: { holder, until: 0 } } : row;
}

/** A lockdown, or work on its keys, is under way. */
export function isBusy(row: Row, now: number): boolean {
  return liveHolds(row, now).length > 0 || isLeased(row, now);
}
