import { fingerprint, type Incident } from './incident.ts';
import type { Entry, NewKey, Result } from './report.ts';

export const LEDGER_FORMAT = 1;

const MAX_HANDLED = 500;
const MAX_OUTBOX = 20;
const MAX_DEAD_KEYS = 12;

export interface KnownKey {
  id: string;
  /** From `issued_at`, or when we first saw the key. */
  since: number;
  ageUnknown?: boolean;
  expiresAt?: number;
  addresses?: string[];
  revoked?: boolean;
  /** When our create for it went out. */
  madeAt?: number;
  /** The key that we wrote this one over, and when: for a moment a read may still give that one. */
  replaced?: { id: string; at: number };
}

/** A key that its secret no longer holds. Without `removeAt`, a person replaced it and it may be in use. */
export interface FormerKey {
  id: string;
  removeAt?: number;
  expiresAt?: number;
}

/** A lockdown's notice that it may send remove-all until `until`. Nobody creates a key meanwhile. */
export interface Hold {
  run: string;
  incident: string;
  at: number;
  until: number;
  /** Left by a run that ended without confirming, if it knows its count. */
  keysRemoved?: number;
  /** Left by a run that revoked and handed the check over to the next. */
  awaitsCheck?: boolean;
  /** The account is checked empty, and its run is now giving the responder a key that a twin must not take. */
  isRestoring?: boolean;
}

/** Written before a create, so that a crash cannot hide the key. */
export interface Intent {
  epoch: number;
  at: number;
  key?: KnownKey;
  proof?: NewKey['proof'];
}

/** The state of one account or responder. docs/ledger.md describes each field. */
export interface Row {
  name: string;
  revision: number;
  epoch: number;
  status: 'active' | 'revoking' | 'failed' | 'contested' | 'locked';
  holds: Hold[];
  handled: string[];
  confirmedAt?: number;
  unlockedAt?: number;
  /** Of a responder: who it was at the last heartbeat. */
  identity?: { channelIdentifier?: string; userCode?: string };
  key?: KnownKey;
  formerKeys: FormerKey[];
  orphans: number[];
  lease?: { holder: string; until: number };
  intent?: Intent;
  owed?: { incident: Incident; at: number; byPerson?: boolean; askedAgainAt?: number };
  /** The last few keys that we know to be removed. */
  deadKeyIds?: string[];
  autoReissues: number[];
  breakerOpen?: boolean;
  remindedAt: Record<string, number>;
  latest: Partial<Record<'lockdown' | 'reissue', { incident: string; at: number; result: Result }>>;
  outbox: Entry[];
}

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

export function responderRowName(secret: string): string {
  return `responder:${secret}`;
}

/** The ledger's `claim` applies the same rule in one conditional write. */
export function isCovered(row: Row, incident: Incident): boolean {
  const confirmedSince = (row.confirmedAt ?? -Infinity) >= (incident.firedAt ?? Infinity);
  return confirmedSince || row.handled.includes(fingerprint(incident.id));
}

export function withHandled(row: Row, fingerprints: string[]): Row {
  return { ...row, handled: [...new Set([...row.handled, ...fingerprints])].slice(-MAX_HANDLED) };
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

export function withReminded(row: Row, topic: string, now: number): Row {
  return { ...row, remindedAt: { ...row.remindedAt, [topic]: now } };
}

/** The entry is saved with the change that it reports, so a crash cannot part the two. */
export function withEntry(row: Row, entry: Entry): Row {
  const { action, incident, at, result } = entry;
  const followed = action === 'lockdown' || action === 'reissue';
  return {
    ...row,
    outbox: [...row.outbox.filter(({ id }) => id !== entry.id), entry].slice(-MAX_OUTBOX),
    latest: followed ? { ...row.latest, [action]: { incident: incident.id, at, result } } : row.latest,
  };
}

/** The row once Noon is known to hold none of its keys. */
export function withKeysGone(row: Row): Row {
  const ids = [...row.formerKeys.map(({ id }) => id), ...(row.key ? [row.key.id] : [])];
  return { ...withDeadKeys(row, ids), key: row.key && { ...row.key, revoked: true }, orphans: [] };
}

export function withDeadKeys(row: Row, ids: string[]): Row {
  const deadKeyIds = [...new Set([...(row.deadKeyIds ?? []), ...ids])].slice(-MAX_DEAD_KEYS);
  return { ...row, deadKeyIds, formerKeys: row.formerKeys.filter(({ id }) => !ids.includes(id)) };
}

/** The displaced key gets no removal date: whoever changed the secret may still be using it. */
export function withAdopted(row: Row, key: KnownKey): Row {
  const displaced =
    row.key && !row.key.revoked && row.key.id !== key.id
      ? [{ id: row.key.id, expiresAt: row.key.expiresAt }]
      : [];
  const known = row.formerKeys.find(({ id }) => id === key.id);
  return {
    ...row,
    key: { ...key, expiresAt: key.expiresAt ?? known?.expiresAt },
    formerKeys: [...row.formerKeys.filter((former) => former !== known), ...displaced].slice(-20),
  };
}
