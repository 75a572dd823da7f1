import { parseSecretId } from '../aws/secret-id.ts';
import type { SecretDescription } from '../aws/secret-store.ts';
import type { Incident } from '../ledger/incident.ts';
import { keyHoldersOf, type ManagedSecret } from '../policy/managed-secret.ts';
import { selectNames, type Policy, type Trigger } from '../policy/policy.ts';
import { compareSecrets } from '../policy/secret-names.ts';

/** A replica gives its maker a copy that no rule of ours can see being read. */
export const READING_CALLS = ['GetSecretValue', 'ReplicateSecretToRegions'];

/** One of those calls, as CloudTrail saw it. Whether it concerns us is decided later. */
export interface SecretRead {
  /** A name or an ARN, as the caller wrote it. */
  secretId: string;
  /** Set where AWS gave the ARN, whose last six characters are then surely its suffix. */
  isWholeArn?: boolean;
  /** `region:account` of the call. */
  place: string;
  /** A role, a user, an account's root or a service: what `allow` lists. */
  reader: string;
  /** The service that made the call in the reader's name, as CloudFormation does for a dynamic reference. */
  via?: string;
  wasDenied: boolean;
  incident: Incident & { firedAt: number };
  /** Set if the caller claims to be our command line. Not trusted until the ledger confirms the pass. */
  claim?: { passId: string; arn?: string; accessKeyId?: string };
}

export interface WatchedSecret {
  managed: ManagedSecret;
  /** False where only Secrets Manager can tell whether this is the secret that was read. */
  isCertain: boolean;
}

/** A watched secret that a stranger has read. With a `doubt`, we could not learn whether it was this one. */
export interface Placed {
  managed: ManagedSecret;
  watchers: Trigger[];
  doubt?: string;
}

/** The policy's secrets that may be the one which was read, the certain ones first. */
export function secretsRead(policy: Policy, read: SecretRead, home: string): WatchedSecret[] {
  const { secretId, place } = read;
  const name = read.isWholeArn ? parseSecretId(secretId).stem : undefined;
  const found = keyHoldersOf(policy).flatMap(({ managed }) => {
    const likeness = managed && compareSecrets({ id: managed.secret, place: home }, { id: secretId, place });
    if (!managed || !likeness) return [];
    return { managed, isCertain: likeness === 'same' || parseSecretId(managed.secret).name === name };
  });
  return found.toSorted((a, b) => Number(b.isCertain) - Number(a.isCertain));
}

/** For a secret in doubt. Undefined if what has its name now did not exist at the time of the read. */
export function wasRead({ secretId, incident }: SecretRead, secret: SecretDescription): boolean | undefined {
  if (!secret.arn) return undefined;
  const { name, stem } = parseSecretId(secret.arn);
  if ([name, stem].includes(parseSecretId(secretId).name)) return true;
  return (secret.createdAt ?? 0) >= incident.firedAt ? undefined : false;
}

/** The triggers that watch this secret. Every secretRead trigger watches the responders' secrets. */
export function watchersOf(policy: Policy, { account }: ManagedSecret): Trigger[] {
  return policy.triggers.filter(
    (trigger) => trigger.secretRead && (!account || selectNames(policy, trigger).includes(account.name)),
  );
}

/** A reader is allowed if any one of the secret's triggers allows it. */
export function isAllowed(reader: string, triggers: Trigger[]): boolean {
  const isMatch = (pattern: string): boolean => {
    const escaped = pattern.replace(/[.+^${}()|[\]\\]/g, '\\$&');
    return new RegExp(`^${escaped.replaceAll('?', '.').replace(/\*+/g, '.*')}$`).test(reader);
  };
  return triggers.some(({ secretRead }) => secretRead?.allow.some(isMatch));
}
