import type { Incident } from './incident.ts';

/** Its incidents' ids begin so. No automatic re-issue follows them, since the reader could read the new key too. */
export const SECRET_READ = 'secret-read:';

/** A call of GetSecretValue, as CloudTrail saw it. Whether it concerns us is decided later. */
export interface SecretRead {
  /** A name or an ARN, as the caller wrote it. */
  secretId: string;
  /** `region:account` of the call. */
  place: string;
  /** A role, a user, an account's root or a service: what `allow` lists. */
  reader: string;
  wasDenied: boolean;
  incident: Incident & { firedAt: number };
  /** Present if the caller claims to be our command line. Nothing in it is believed without the ledger. */
  claim?: { passId: string; arn?: string; accessKeyId?: string };
}
