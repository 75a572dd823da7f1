// What the workflows need of Secrets Manager. It loads no SDK.
import { Problem } from '../util/problem.ts';

export interface SecretVersion {
  value: string | Uint8Array;
  versionId: string;
  stages: string[];
}

export type Tags = Record<string, string>;

export interface ListedSecret {
  name: string;
  tags?: Tags;
  /** It is scheduled for deletion, and can still be restored. */
  isDeleted?: boolean;
}

export interface SecretDescription extends Omit<ListedSecret, 'name'> {
  arn?: string;
  /** Which version holds each stage. */
  stages: Map<string, string>;
  createdAt?: number;
  /** When it last changed in any way. */
  changedAt?: number;
  /** For a replica, which refuses writes: the region of its primary. */
  replicaOf?: string;
}

export const CURRENT = 'AWSCURRENT';

/** A new key that is saved but not yet current. */
export const STAGED = 'LOCKDOWN_STAGED';

/** The responder's session, kept while its own account is revoked. */
export const PARKED = 'LOCKDOWN_SESSION';

/** The labels that tell of a lockdown, in case the ledger lacks it, begin with these. */
export const LOCK_LABELS = { locked: 'LOCKDOWN_REVOKED', failed: 'LOCKDOWN_UNCONFIRMED' } as const;

/** Followed by a time: a stranger read the secret. */
export const READ_LABEL = 'LOCKDOWN_READ';

/** The version's key is gone, though its account is not locked. */
export const DEAD_LABEL = 'LOCKDOWN_DEAD';

export interface Secrets {
  /** Gives undefined when the secret, or the stage, does not exist. */
  read(secret: string, stage?: string): Promise<SecretVersion | undefined>;
  /** Hands over each secret as it arrives, so that thousands of keys are never held at once. */
  readEach(
    secrets: string[],
    take: (secret: string, found: SecretVersion | Problem | undefined) => void,
  ): Promise<void>;
  /** Reads no value. A secret that does not exist, or has only just been made, has no stages. */
  describe(secret: string): Promise<SecretDescription>;
  /** One page of the secrets whose names begin so. It may be five minutes old. */
  list(prefix: string, token?: string): Promise<{ secrets: ListedSecret[]; next?: string }>;
  /** Adds a version under a stage, or creates the secret with these tags. True if it is current, as a first version is. */
  put(
    secret: string,
    value: string | Uint8Array,
    versionId: string,
    stage: string,
    tags?: Tags,
  ): Promise<boolean>;
  tag(secret: string, tags: Tags): Promise<void>;
  /** With AWS's own recovery window. */
  scheduleDeletion(secret: string): Promise<void>;
  restore(secret: string): Promise<void>;
  /** Fails unless `from` holds the stage now: a compare-and-swap. */
  moveStage(secret: string, stage: string, move: { from?: string; to?: string }): Promise<void>;
}
