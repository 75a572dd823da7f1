import type { Mailbox } from '../channels/channel-row.ts';
import type { Rollout } from '../restarts/service-row.ts';
import type { ErrorCode } from './error-codes.ts';
import type { Identity } from './identity.ts';
import type { Incident } from './incident.ts';
import type { Entry, NewKey, Result } from './report.ts';

export const LEDGER_FORMAT = 1;

/** Whom a row is about. */
export interface About {
  /** The identifier at Noon, in small letters. */
  target: string;
  /** What the policy last called it, and the secret that it had there. */
  name: string;
  secret?: string;
}

/** Something that is wrong with an account. */
export interface Fault {
  code: ErrorCode;
  /** `critical` wakes a person and stops routine work on the key; `broken` fails `doctor`; `warning` does neither. */
  level: 'critical' | 'broken' | 'warning';
  message: string;
  cure: string;
}

export interface KnownKey {
  id: string;
  /** The account that its file, or whoami, says it belongs to. */
  owner?: Identity;
  /** From `issued_at`, or when we first saw the key. */
  since: number;
  ageUnknown?: boolean;
  expiresAt?: number;
  addresses?: string[];
  /** For a key whose own addresses are not known: those in the policy when we first saw it. */
  allowedIpsThen?: string[];
  revoked?: boolean;
  /** When our create for it went out. */
  madeAt?: number;
  /** When we last logged in with it. */
  workedAt?: number;
  /** When Noon last refused our login with it. */
  refusedAt?: number;
  /** When we last tried to log in with it, to whatever end. */
  triedAt?: number;
  /** The services that must restart to take it up. */
  restart?: string[];
  /** What the secret held before, and until when: for a moment a read may still give that. */
  replaced?: { id: string; at: number; version?: string };
  /** It is being copied over this key, or over none, in fields that an earlier release left alone. */
  mending?: { id: string };
}

/** A key that its secret no longer holds. Without `removeAt`, a person replaced it and it may be in use. */
export interface FormerKey extends Pick<KnownKey, 'id' | 'owner' | 'expiresAt' | 'addresses'> {
  removeAt?: number;
  /** A removal went out. Its answer was never heard, or did not show the key to be gone. */
  removal?: 'unheard' | 'unconfirmed';
}

/** A lockdown's notice that it may send remove-all until `until`. Nobody creates a key meanwhile. */
export interface Hold {
  run: string;
  incident: string;
  target?: string;
  at: number;
  until: number;
  /** The account is checked empty, and its run is now giving the responder a key that a twin must not take. */
  isRestoring?: boolean;
  /** This and the rest are left by a run that ended without confirming, for the next to count on from. */
  keysRemoved?: number;
  keysKnown?: number;
  keysLive?: number;
  countUncertain?: boolean;
  answeredAt?: number;
  /** The run revoked, and handed the check over to the next. */
  awaitsCheck?: boolean;
}

/** A lockdown that has not succeeded yet. The heartbeat tries it from `retryAt` to `until`. */
export interface Wanted {
  incident: Incident;
  since: number;
  retryAt: number;
  until: number;
  /** A version of the account's secret that is known to hold no key made since. */
  reviewedVersion?: string;
  /** Since when the heartbeat has been waiting for a look at the secret. */
  reviewAskedAt?: number;
  /** It is for a leaked responder key, which may be in a guarded account. */
  isForResponder?: boolean;
}

export interface Lock {
  at: number;
  /** Set if the responder's key was in the account: whether its session lived on. */
  sessionOutlivedKey?: boolean;
  /** Noon's count was too low to include the application's key, so this may be somebody else's account. */
  inDoubt?: boolean;
  /** When the account was last emptied again. */
  emptiedAt?: number;
}

/** Written before a create, so that a crash cannot hide the key. */
export interface Intent {
  epoch: number;
  at: number;
  key?: KnownKey;
  proof?: NewKey['proof'];
}

export type Status = 'active' | 'revoking' | 'failed' | 'contested' | 'locked';

/** What we believe of one account, responder, channel or service. Only lib/rules/state changes it; docs/ledger.md has the fields. */
export type Row = Readonly<{
  name: string;
  /** Not stored: the name that the row is filed under, which its account may no longer have. */
  filedAs?: string;
  about?: About;
  /** Since when `remove` has been revoking its keys. It gets no new one meanwhile. */
  leavingAt?: number;
  /** It has left the policy, and has not come back. */
  removedAt?: number;
  /** Another name in the policy for the same account at Noon. */
  twin?: string;
  /** What the last sweep found wrong in its secret, for those who read no secret. */
  secretFaults?: Fault[];
  revision: number;
  epoch: number;
  status: Status;
  holds: Hold[];
  wanted?: Wanted;
  lock?: Lock;
  handled: string[];
  seen?: Record<string, number>;
  confirmedAt?: number;
  confirmedFor?: Identity;
  /** The identifier that was locked, while no key is known to belong to it. */
  unverified?: string;
  unlockedAt?: number;
  /** Of a responder: who it was at the last heartbeat. */
  identity?: Identity;
  key?: KnownKey;
  /** What the secret held at the last look, where that is not `key`. */
  inSecret?: KnownKey;
  formerKeys: FormerKey[];
  orphans: number[];
  lease?: { holder: string; until: number };
  intent?: Intent;
  owed?: { incident: Incident; at: number; byPerson?: boolean; askedAgainAt?: number };
  deadKeyIds?: string[];
  autoReissues: number[];
  breakerOpen?: boolean;
  /** A stranger has read its secret, so until it is unlocked no lockdown brings an automatic re-issue. */
  isSecretExposed?: boolean;
  remindedAt: Record<string, number>;
  latest: Partial<Record<'lockdown' | 'reissue' | 'renew', { incident: string; at: number; result: Result }>>;
  outbox: Entry[];
  /** Of a channel. */
  mailbox?: Mailbox;
  /** Of a service that we restart. */
  rollout?: Rollout;
}>;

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

export function responderRowName(secret: string): string {
  return `responder:${secret}`;
}

export const isResponderRow = (name: string): boolean => name.startsWith(responderRowName(''));

/** For the lockdown of a responder's own service account, where the policy has no name for that. */
export function responderAccountName(secret: string): string {
  return `responder-account:${secret}`;
}

/** In a request, for a leaked key: that account, provided that the responder is still in `owner`. No secret's name has a space. */
export function responderAccountIn(secret: string, owner: Identity | undefined): string {
  return [responderAccountName(secret), owner?.channelIdentifier ?? owner?.userCode].join(' ').trim();
}

export const isResponderAccount = (name: string): boolean => name.startsWith(responderAccountName(''));

/** The ledger can list these two kinds of row without reading the others. */
export type Listing = 'wanted' | 'locked';

export function listingOf(row: Row): Listing | undefined {
  if (row.status === 'active') return undefined;
  return row.wanted && row.status !== 'locked' ? 'wanted' : 'locked';
}

/** An earlier release leaves the field behind when it locks or unlocks the account. */
export function wantedIn(row: Row): Wanted | undefined {
  return listingOf(row) === 'wanted' ? row.wanted : undefined;
}

export function liveHolds(row: Row, now: number): Hold[] {
  return row.holds.filter((hold) => hold.until > now);
}

export function isBusy(row: Row, now: number): boolean {
  return liveHolds(row, now).length > 0 || (row.lease?.until ?? 0) > now;
}

export function isReminderDue(row: Row, topic: string, now: number, everyMs: number): boolean {
  return now - (row.remindedAt[topic] ?? -Infinity) >= everyMs;
}
