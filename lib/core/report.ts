import type { Incident } from './incident.ts';

/** Stands for the account in a result that concerns none. No account can have this name. */
export const NO_ACCOUNT = '(none)';

/** `pending`: no new key is stored yet, and a parked session is the way back in. */
export type ResponderFate = 'restored' | 'pending' | 'locked-out';

interface Common {
  account: string;
  /** Set when one event holds several incidents. */
  incident?: string;
  /** Noon's request ids. */
  requestIds?: string[];
  /** Set when the responder's own key was in the account. */
  responder?: ResponderFate;
  /** Set when it is locked out: the secret that needs a key. */
  responderSecret?: string;
  /** The kind of sweep step, or `probe`. */
  step?: string;
  ledger?: 'unavailable';
  /** A key may exist at Noon that no secret holds. */
  possibleOrphan?: boolean;
  notes?: string[];
}

export interface Revocation {
  keysRemoved: number;
  keysKnown?: number;
  /** An answer was lost or another attempt ran, so more keys may have gone than were counted. */
  countUncertain?: boolean;
  /** Of `keysRemoved`, those that a check found after the first removal. */
  keysReappeared?: number;
}

export type NextKey = 'auto' | 'manual' | 'not-configured' | 'access-ended';

export interface Contained extends Common, Revocation {
  outcome: 'contained';
  reissue: NextKey;
}

export interface Failed extends Common {
  outcome: 'failed';
  code: string;
  error: string;
  cure: string;
  retryable: boolean;
  keysRemoved?: number;
}

export interface NewKey extends Common {
  outcome: 'reissued' | 'renewed';
  keyId: string;
  secret: string;
  allowedIps: string[];
  expiresAt?: string;
  proof: 'proven' | 'untried';
  replacedKeyId?: string;
  replacedKeyGoesAt?: string;
}

export interface Explained extends Common {
  outcome:
    | 'duplicate'
    | 'continued'
    | 'held'
    | 'superseded'
    | 'not-locked'
    | 'retired'
    | 'adopted'
    | 'tidied'
    | 'resumed'
    | 'reminded'
    | 'postponed'
    | 'planned'
    | 'enrolled'
    | 'forwarded'
    | 'healthy';
  reason: string;
  cure?: string;
  keyId?: string;
}

export type Result =
  | Contained
  | Failed
  | NewKey
  | Explained
  | (Common & Revocation & { outcome: 'contested' })
  | (Common & { outcome: 'would-revoke'; target: string; reissue: NextKey; holdsResponder?: boolean });

export interface Report {
  id: string;
  results: Result[];
  /** Why parts of the event called for nothing. */
  ignored?: string[];
  /** When the results would not fit: how many were left out, and the outcomes of all. */
  omitted?: number;
  counts?: Record<string, number>;
}

export type Action = 'lockdown' | 'reissue' | 'sweep' | 'heartbeat' | 'enroll' | 'forget-orphans' | 'probe';

/** One line of the audit trail, and one item of a notification. */
export interface Entry {
  id: string;
  at: number;
  action: Action;
  incident: Incident;
  result: Result;
}

export function isNewKey(result: Result): result is NewKey {
  return result.outcome === 'reissued' || result.outcome === 'renewed';
}

export function isTrouble(result: Result): boolean {
  return (
    ['failed', 'contested', 'held'].includes(result.outcome) ||
    result.responder === 'locked-out' ||
    result.responder === 'pending'
  );
}

export function countOutcomes(results: readonly Result[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { outcome } of results) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}

export function troubleFirst(a: Result, b: Result): number {
  return Number(isTrouble(b)) - Number(isTrouble(a));
}
