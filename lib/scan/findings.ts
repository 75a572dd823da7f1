// What a scan reports: one finding for each place of a Noon key or session cookie.
import { createHash } from 'node:crypto';
import type { Identity } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { DAY } from '../util/time.ts';
import type { KeyStatus } from './key-status.rules.ts';
import type { MayBeNoons } from './other-keys.ts';
import type { FoundKey, ScanResults } from './results.ts';
import { nameOfRsaKey } from './rsa.ts';
import { DAMAGED_KEY, leftOut, type Place } from './sighting.ts';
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
  /** Empty for a cookie, and for a key that has none beside it. */
  keyId: string;
  /** Of the key's public half or of the cookies, so it is no secret. */
  fingerprint: string;
  /** It is `unknown`, and people have accepted its fingerprint. */
  accepted?: true;
  account: string | null;
  place: Place;
}

const URGENCY = ['live', 'unknown', 'dead', 'foreign'];
const SESSION_MS = 30 * DAY;

export const byUrgency = (a: KeyStatus, b: KeyStatus): number =>
  URGENCY.indexOf(a.state) - URGENCY.indexOf(b.state);

export const mayWork = ({ state }: KeyStatus): boolean => state === 'live' || state === 'unknown';

const fingerprintOf = (text: string): string =>
  `sha256:${createHash('sha256').update(text).digest('hex').slice(0, 32)}`;

export const isBareKey = ({ kind, keyId }: Finding): boolean => kind === 'key' && !keyId;

export const fails = (finding: Finding): boolean => mayWork(finding) && !finding.accepted;

/** With no word from AWS or Noon, a Noon key is one that has a Noon key id beside it. */
export function identifyOffline({ keys }: ScanResults): IdentifiedKey[] {
  return [...keys.values()].flatMap((key) => {
    const [keyId] = allClues(key.clues).keyIds;
    return keyId ? { key, keyId, state: 'unknown' as const, basis: 'Nobody was asked.' } : [];
  });
}

/**
 * Names the keys that nothing has shown to be Noon's as skipped. Where the ledger was not asked, it might have known one,
 * so with `mayBeNoons` those that pass it are given back instead.
 */
export function settleOtherKeys(
  results: ScanResults,
  identified: IdentifiedKey[],
  mayBeNoons?: MayBeNoons,
): Finding[] {
  const noonKeys = new Set(identified.map(({ key }) => key));
  const other = leftOut(
    mayBeNoons
      ? "an RSA key that has a certificate, is not of Noon's size, or is accepted"
      : 'an RSA key with no Noon key id beside it, which the ledger does not know',
  );
  const basis = "It has no id beside it, and only the ledger can tell whether it is Noon's.";
  const findings: Finding[] = [];
  for (const { rsa, places } of [...results.keys.values()].filter((key) => !noonKeys.has(key))) {
    const fingerprint = fingerprintOf(nameOfRsaKey(rsa));
    for (const [where, place] of places) {
      if (rsa.p && mayBeNoons?.(rsa, place))
        findings.push({
          kind: 'key',
          where,
          keyId: '',
          account: null,
          state: 'unknown',
          basis,
          fingerprint,
          place,
        });
      else results.skip(rsa.p ? other : DAMAGED_KEY, place);
    }
  }
  return findings;
}

/** A session's two cookies on one line are one finding. */
function cookieFindings({ cookies }: ScanResults, now: number): Finding[] {
  const seen = [...cookies].flatMap(([hash, places]) => {
    const isOver = [...places.values()].some(({ committedAt = now }) => committedAt + SESSION_MS < now);
    return [...places].map(([where, place]) => ({ hash, where, place, isOver }));
  });
  return [...groupBy(seen, ({ where }) => where)].map(([where, here]) => {
    const status: KeyStatus = here.every(({ isOver }) => isOver)
      ? { state: 'dead', basis: 'It was committed over 30 days ago, and a session lasts no longer.' }
      : {
          state: 'unknown',
          basis:
            'A session lasts 30 days, and may outlive a lockdown. To end it, deactivate its account in the portal.',
        };
    const fingerprint = fingerprintOf(
      here
        .map(({ hash }) => hash)
        .sort()
        .join(),
    );
    return { kind: 'cookie', where, keyId: '', account: null, ...status, fingerprint, place: here[0].place };
  });
}

/** The most urgent first. */
export function findingsOf(
  results: ScanResults,
  identified: IdentifiedKey[],
  others: Finding[],
  now: number,
): Finding[] {
  const ofKeys = identified.flatMap(({ key, keyId, account = null, state, basis }) =>
    [...key.places].map(([where, place]): Finding => ({
      kind: 'key',
      where,
      keyId,
      account,
      state,
      basis,
      fingerprint: fingerprintOf(nameOfRsaKey(key.rsa)),
      place,
    })),
  );
  const isAccepted = ({ state, fingerprint }: Finding): boolean =>
    state === 'unknown' && results.accepted.hasFingerprint(fingerprint);
  return [...ofKeys, ...others, ...cookieFindings(results, now)]
    .map((finding): Finding => (isAccepted(finding) ? { ...finding, accepted: true } : finding))
    .sort(byUrgency);
}
