import type { Identity } from './identity.ts';

/** Whose a key is. It is kept after the key dies, since old commits are found again for ever. */
export interface KeyNote {
  keyId: string;
  /** The SHA-256 of its public half, which is no secret. */
  publicHash: string;
  projectCode: string;
  /** Where the row is filed of the account or responder whose secret held it. */
  name: string;
  owner?: Identity;
}

/** Lets one person's command read secrets for a few minutes without tripping a `secretRead` trigger. */
export interface Pass {
  arn?: string;
  accessKeyId?: string;
  issuedAt: number;
}

/** Leads to an account's row. It is filed by the identifier at Noon, and again by `name:NAME`. */
export interface AccountNote {
  row: string;
  /** Set while the policy has the identifier, so that the sweep can list such notes and see who has left. */
  guarded?: { name: string; secret?: string; since: number };
}

/** Left by earlier releases, which moved a renamed account's row. Filed by the new name. */
export interface Renamed {
  /** The latest first. Whatever bears such a name after `until` is another account. */
  formerNames: { name: string; until: number }[];
  /** Its row has not been moved yet. */
  isPending: boolean;
}

/** What the ledger keeps beside its rows, by kind. A key is filed both by its hash and by its id. */
export interface Notes {
  account: AccountNote;
  key: KeyNote;
  keyId: KeyNote;
  pass: Pass;
  renamed: Renamed;
  /** By service and key: the number of the service's first rollout after the key became current. */
  restart: { serial: number };
}

/** Carries a pass's id in the user agent, which CloudTrail records. */
export const PASS_MARK = 'noon-lockdown-pass';
