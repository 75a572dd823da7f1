import type { Incident } from '../core/incident.ts';
import { selectNames, type Policy, type Trigger } from '../policy/policy.ts';
import { compareSecrets } from '../policy/secret-names.ts';
import { keyHoldersOf, type Slot } from '../rules/slot.ts';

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
  /** Set if the caller claims to be our command line. Not trusted until the ledger confirms the pass. */
  claim?: { passId: string; arn?: string; accessKeyId?: string };
}

export interface WatchedSecret {
  slot: Slot;
  /** False where only Secrets Manager can tell whether this is the secret that was read. */
  isCertain: boolean;
}

/** The policy's secrets that may be the one which was read, the certain ones first. */
export function secretsRead(policy: Policy, { secretId, place }: SecretRead, home: string): WatchedSecret[] {
  const found = keyHoldersOf(policy).flatMap(({ slot }) => {
    const likeness = slot && compareSecrets({ id: slot.secret, place: home }, { id: secretId, place });
    return slot && likeness ? { slot, isCertain: likeness === 'same' } : [];
  });
  return found.toSorted((a, b) => Number(b.isCertain) - Number(a.isCertain));
}

/** The triggers that watch this secret. Every secretRead trigger watches the responders' secrets. */
export function watchersOf(policy: Policy, { account }: Slot): Trigger[] {
  return policy.triggers.filter(
    (trigger) => trigger.secretRead && (!account || selectNames(policy, trigger).includes(account.name)),
  );
}

/** A reader is allowed if any one of the secret's triggers allows it. */
export function isAllowed(reader: string, triggers: Trigger[]): boolean {
  const isMatch = (pattern: string): boolean =>
    new RegExp(`^${pattern.replace(/[.+?^${}()|[\]\\]/g, '\\$&').replace(/\*+/g, '.*')}$`).test(reader);
  return triggers.some(({ secretRead }) => secretRead?.allow.some(isMatch));
}
