// What a scan reports: one finding for each place of a Noon key or session cookie.
import type { Identity } from '../core/identity.ts';
import { DAY } from '../core/time.ts';
import type { KeyStatus } from './key-status.ts';
import type { FoundKey, ScanResults } from './results.ts';
import type { Place } from './sighting.ts';
import { allClues } from './text/clues.ts';
import type { TriedKey } from './tried-keys.ts';

export interface IdentifiedKey extends KeyStatus {
  key: FoundKey;
  keyId: string;
  /** Its name in the policy, or `responder:SECRET`. */
  account?: string;
  owner?: Identity;
  /** What Noon has just said of a key that the ledger does not know. */
  tried?: TriedKey;
}

export interface Finding extends KeyStatus {
  kind: 'key' | 'cookie';
  where: string;
  /** Empty for a cookie. */
  keyId: string;
  account: string | null;
  place: Place;
}

const URGENCY = ['live', 'unknown', 'dead', 'foreign'];
const SESSION_MS = 30 * DAY;

export const byUrgency = (a: KeyStatus, b: KeyStatus): number =>
  URGENCY.indexOf(a.state) - URGENCY.indexOf(b.state);

export const mayWork = ({ state }: KeyStatus): boolean => state === 'live' || state === 'unknown';

/** With no word from AWS or Noon, a Noon key is one that has a Noon key id beside it. */
export function identifyOffline({ keys }: ScanResults): IdentifiedKey[] {
  return [...keys.values()].flatMap((key) => {
    const [keyId] = allClues(key.clues).keyIds;
    return keyId ? { key, keyId, state: 'unknown' as const, basis: 'Nobody was asked.' } : [];
  });
}

/** A session's two cookies on one line are one finding. */
function cookieFindings({ cookies }: ScanResults, now: number): Finding[] {
  const findings = new Map<string, Finding>();
  for (const places of cookies.values()) {
    const isOver = [...places.values()].some(({ committedAt = now }) => committedAt + SESSION_MS < now);
    const status: KeyStatus = isOver
      ? { state: 'dead', basis: 'It was committed over 30 days ago, and a session lasts no longer.' }
      : {
          state: 'unknown',
          basis:
            'A session lasts 30 days, and may outlive a lockdown. To end it, deactivate its account in the portal.',
        };
    for (const [where, place] of places)
      if (findings.get(where)?.state !== 'unknown')
        findings.set(where, { kind: 'cookie', where, keyId: '', account: null, ...status, place });
  }
  return [...findings.values()];
}

/** The most urgent first. */
export function findingsOf(results: ScanResults, identified: IdentifiedKey[], now: number): Finding[] {
  const ofKeys = identified.flatMap(({ key, keyId, account = null, state, basis }) =>
    [...key.places].map(([where, place]): Finding => ({
      kind: 'key',
      where,
      keyId,
      account,
      state,
      basis,
      place,
    })),
  );
  return [...ofKeys, ...cookieFindings(results, now)].sort(byUrgency);
}
