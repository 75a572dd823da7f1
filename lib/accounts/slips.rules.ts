// For an entry whose identifier slips to a neighbour's. The neighbour keeps its row, so only the secret leads back.
import { accountOfRow } from '../ledger/ownership.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import type { Account, Policy } from '../policy/policy.ts';

export function accountWithSecret({ accounts }: Policy, secret: string | undefined): Account | undefined {
  return secret === undefined ? undefined : accounts.find((account) => account.secret === secret);
}

/** For a lockdown that went to the wrong identifier: the account that it was for, once the policy is corrected. */
export function intendedAccountOf(policy: Policy, row: Row): Account | undefined {
  const { result } = row.latest.lockdown ?? {};
  if (result?.outcome !== 'failed' || result.code !== 'wrong-account') return undefined;

  const { secret } = row.pendingLockdown ?? {};
  if (secret === accountOfRow(policy, row)?.secret) return undefined;
  return accountWithSecret(policy, secret);
}
