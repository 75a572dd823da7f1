import type { CheckCode } from '../util/error-codes.ts';
import { errorDetails, type ErrorDetails } from '../util/problem.ts';
import { count } from '../util/text.ts';

/** Stands for the account in a result that concerns none. No account can have this name. */
export const NO_ACCOUNT = '(none)';

/** `pending`: no new key is stored yet, and a parked session is the way back in. */
export type ResponderState = 'restored' | 'pending' | 'locked-out';

interface Common {
  account: string;
  /** Set when one event holds several incidents. */
  incident?: string;
  /** Noon's request ids. */
  requestIds?: string[];
  /** Set when the responder's own key was in the account. */
  responder?: ResponderState;
  /** Set when it is locked out: the secret that needs a key. */
  responderSecret?: string;
  /** The kind of sweep step, or `probe`. */
  step?: string;
  ledger?: 'unavailable';
  /** A key may exist at Noon that no secret holds. */
  possibleOrphan?: boolean;
  /** The key that the application uses ends then, and it has no other yet. */
  keyExpiresAt?: string;
  notes?: string[];
}

export interface Revocation {
  keysRemoved: number;
  keysKnown?: number;
  /** How many fewer went than were known to be live. */
  keysMissing?: number;
  /** An answer was lost or another attempt ran, so more keys may have gone than were counted. */
  countUncertain?: boolean;
  /** Of `keysRemoved`, those that a check found after the first removal. */
  keysReappeared?: number;
}

export type NextKey = 'auto' | 'manual' | 'not-configured' | 'access-ended' | 'leaving';

declare const judged: unique symbol;

export interface Contained extends Common, Revocation {
  /** Exists in the type alone, so that nothing but lib/lockdown/judge.rules.ts can make one. */
  [judged]: true;
  outcome: 'contained';
  reissue: NextKey;
  /** Why the emptied account may not be the one that the application's key is in. */
  doubt?: string;
  /** The sweep goes on emptying the account. */
  keptEmpty?: boolean;
  /** A stranger has read its secret, and could read a new key there too. */
  secretExposed?: boolean;
}

export interface Contested extends Common, Revocation {
  outcome: 'contested';
  retriedUntil?: string;
}

export interface Failed extends Common, ErrorDetails {
  outcome: 'failed';
  keysRemoved?: number;
  /** Until when the heartbeat tries the lockdown again. */
  retriedUntil?: string;
  /** The sweep asks for the re-issue again. */
  staysDue?: boolean;
  /** A retry may mend it, but has not for a day. */
  isLasting?: boolean;
  /** A service may still be running on a key that is revoked or has expired. */
  isShopDown?: boolean;
}

export interface WouldRevoke extends Common {
  outcome: 'would-revoke';
  target: string;
  reissue: NextKey;
  holdsResponder?: boolean;
  warnings?: string[];
  caveat?: string;
  /** Someone asked for it. Otherwise a trigger really fired, and only observed. */
  dryRun?: boolean;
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
  /** The services that are restarted for it. */
  restart?: string[];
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
    | 'noted'
    | 'resumed'
    | 'reminded'
    | 'postponed'
    | 'planned'
    | 'enrolled'
    | 'added'
    | 'unlocked'
    | 'removed'
    | 'restarted'
    | 'forwarded'
    | 'healthy';
  /** The check that found something wrong. */
  check?: CheckCode;
  /** A repeat that may be something new, on an account that has a key to lose. */
  passedOver?: boolean;
  /** A repeat whose first run's work is not known to stand, as when the account has had a new key since its lock. */
  isUndone?: boolean;
  reason: string;
  cure?: string;
  keyId?: string;
  /** The secret that has just been given that key, or that of a member which has joined. */
  secret?: string;
  /** Of a member that has joined or left. */
  group?: string;
  projectCode?: string;
  restart?: string[];
  /** What became of the keys of an account that was removed. */
  keys?: 'revoked' | 'left';
}

export type Result = Contained | Contested | Failed | WouldRevoke | NewKey | Explained;

export interface Report {
  id: string;
  results: Result[];
  /** Why parts of the event called for nothing. */
  ignored?: string[];
  /** When the results would not fit: how many were left out, and the outcomes of all. */
  omitted?: number;
  counts?: Record<string, number>;
}

export type Action =
  | 'lockdown'
  | 'reissue'
  | 'renew'
  | 'sweep'
  | 'heartbeat'
  | 'enroll'
  | 'unlock'
  | 'forget-orphans'
  | 'dismiss'
  | 'webhooks'
  | 'probe'
  | 'secret-read'
  | 'add'
  | 'remove'
  | 'restart'
  | 'notify';

/** Any error as an account's result. */
export function failed(account: string, error: unknown): Failed {
  return { account, outcome: 'failed', ...errorDetails(error) };
}

export function isNewKey(result: Result): result is NewKey {
  return result.outcome === 'reissued' || result.outcome === 'renewed';
}

/** The account did not end well. */
export function isTrouble(result: Result): boolean {
  return (
    ['failed', 'contested', 'held'].includes(result.outcome) ||
    (result.outcome === 'contained' && result.doubt !== undefined) ||
    result.responder === 'locked-out' ||
    result.responder === 'pending'
  );
}

/** How Noon's count differs from the ledger's, if it does. */
export function surpriseIn(result: Revocation & { reissue?: NextKey }): string | undefined {
  const { keysRemoved, keysKnown, keysMissing } = result;
  if (keysRemoved > (keysKnown ?? Infinity)) return 'MORE than we knew of';
  // A seller who leaves may well have deleted its keys first.
  return keysMissing && result.reissue !== 'leaving' ? 'FEWER than we knew of' : undefined;
}

/** The sign of an intruder that a result shows, in words. */
export function signIn(result: Result): string | undefined {
  if (result.outcome === 'contested') return 'Keys were made in the account after it was emptied';
  if (result.outcome === 'contained') {
    // A count that puts the identifier in doubt is explained by that.
    const surprise = result.doubt ? undefined : surpriseIn(result);
    return surprise && `A lockdown removed ${count(result.keysRemoved, 'key')}, ${surprise}`;
  }
  if (!('check' in result)) return undefined;
  if (result.check === 'responder-read') return "A stranger read the responder's secret";
  if (result.check === 'unplaced-read') return 'A stranger may have read its secret';
  return result.check === 'webhook-changed' ? result.reason.replace(/\.$/, '') : undefined;
}

/** Whoever sees this result has something to do about it. */
export const needsPerson = (result: Result): boolean => isTrouble(result) || signIn(result) !== undefined;

export function countOutcomes(results: readonly Result[]): Record<string, number> {
  const counts: Record<string, number> = {};
  for (const { outcome } of results) counts[outcome] = (counts[outcome] ?? 0) + 1;
  return counts;
}

export function troubleFirst(a: Result, b: Result): number {
  return Number(isTrouble(b)) - Number(isTrouble(a)) || Number(needsPerson(b)) - Number(needsPerson(a));
}
