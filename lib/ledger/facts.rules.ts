import type { WriteRisks } from '../key-files/write-key.ts';
import type { KeyHolder } from '../policy/managed-secret.ts';
import { targetId, type Policy } from '../policy/policy.ts';
import type { Identity } from '../util/identity.ts';
import { DAY, MINUTE } from '../util/time.ts';
import { fingerprint } from './incident.ts';
import { belongsTo, misplacedKey, type PublicKeyFacts } from './known-keys.rules.ts';
import { lockLabelsIn, type LockLabel } from './label-format.rules.ts';
import type { Failed } from './report.ts';
import type { Row } from './row-schema.ts';
import { isDealtWith } from './row.ts';

const STALE_READ_MS = 5 * MINUTE;

/** The result of a login with a key. `inconclusive`: its IP lock may exclude us, so a refusal proves nothing. */
export type SecretLogin = { outcome: 'works'; owner?: Identity } | { outcome: 'refused' | 'inconclusive' };

/** What a secret holds, without the private key. */
export type SecretFacts =
  | {
      key: PublicKeyFacts;
      publicHash: string;
      version: string;
      labels: string[];
      writeRisks?: WriteRisks;
      login?: SecretLogin;
      failure?: undefined;
    }
  | { key?: undefined; login?: undefined; failure: Failed };

/** All that is known of one account or responder at one moment. */
export interface Facts extends KeyHolder {
  policy: Policy;
  now: number;
  /** The row as the ledger has it. */
  stored: Row;
  /** `stored`, updated with what the secret and any login have shown. */
  row: Row;
  /** Absent if the secret was not read. The row then says what it held at the last read. */
  secret?: SecretFacts;
  responderKeyId?: string;
  /** The red alarms that guard an account which has been unlocked. Absent if they were not looked at. */
  redAlarms?: string[];
  /** The services that have completed a rollout since this key became current. */
  rolledOut?: { keyId: string; services: string[] };
}

/** The key in use, and any other that the secret holds beside it. */
export function keyIdsIn(secret: SecretFacts | undefined): string[] {
  return secret?.key ? [secret.key.keyId, ...(secret.writeRisks?.otherKeyIds ?? [])] : [];
}

/** True if a lagging read returned the key that we have just replaced. A rollback differs: it makes a new version. */
export function isStaleRead({ row, secret, now }: Facts): boolean {
  const { replaced } = row.key ?? {};
  if (!replaced || !secret?.key || replaced.id !== secret.key.keyId) return false;
  return now - replaced.at < STALE_READ_MS && (replaced.version ?? secret.version) === secret.version;
}

/** The secret's lock labels for lockdowns that the row has not recorded, oldest first. */
export function missedLockdowns(facts: Facts): LockLabel[] {
  const { row, secret, account } = facts;
  if (!account || !secret?.key || isStaleRead(facts)) return [];
  const isWrongAccount = misplacedKey(row, account) !== undefined;
  // The secret may have belonged to another account, and still hold that account's key and labels.
  const isAnothers = !row.key && belongsTo({ owner: secret.key }, account) === false;
  return lockLabelsIn(secret.labels, targetId(account))
    .filter(({ target }) => !isAnothers || target === fingerprint(targetId(account)))
    .map((lockLabel): LockLabel => (isWrongAccount ? { ...lockLabel, status: 'failed' } : lockLabel))
    .filter(({ status, at, incident, unanswered }) => {
      if (unanswered && isDealtWith(row, incident, unanswered.firedAt)) return false;
      return at > Math.max(row.confirmedAt ?? 0, status === 'failed' ? (row.unlockedAt ?? 0) : 0);
    });
}

/** Whether a login with the secret's key would tell us something new: whether it works, or whose it is. */
export function needsLogin(facts: Facts): boolean {
  const { row, account, secret, now } = facts;
  const key = row.inSecret ?? row.key;
  if (!key || key.id !== secret?.key?.keyId || (account && misplacedKey(row, account))) return false;
  const isOwnerUnknown = account !== undefined && belongsTo(key, account) === undefined;
  // Only Noon's count suggests that the lockdown removed this key, so try it once.
  if (isOwnerUnknown && row.status === 'locked' && (key.triedAt ?? 0) < (row.confirmedAt ?? 0)) return true;
  // Skip keys known to be removed. One that merely predates the lockdown is still tried.
  if (key.revoked || row.deadKeyIds?.includes(key.id)) return false;
  const hasHistory = row.key !== undefined || row.unlockedAt !== undefined;
  if (row.status === 'active' && ((row.inSecret && hasHistory) || missedLockdowns(facts).length > 0))
    return true;
  return isOwnerUnknown && now - (key.triedAt ?? 0) >= DAY;
}
