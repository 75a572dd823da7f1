import { belongsTo } from '../ledger/known-keys.rules.ts';
import { knownIdentity } from '../ledger/ownership.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { accountWith, allResponders, withAnyOf, type Policy } from '../policy/policy.ts';
import { responderRowName } from '../policy/responder-names.ts';
import { isSameAccount, type Identity } from '../util/identity.ts';

/** The name of the account that has one of these identifiers. If the policy gives both, either may match. */
export function nameOfOwner(policy: Policy, owner: Identity): string | undefined {
  return withAnyOf(policy, owner)?.name;
}

/** Whether a key's owner is the account that the responder is in now. Undefined if unknown. */
export function isRespondersOwn({ identity, key }: Row, owner: Identity | undefined): boolean | undefined {
  const { channelIdentifier, userCode } = identity ?? key?.owner ?? {};
  if (channelIdentifier && owner?.channelIdentifier) return isSameAccount(owner, { channelIdentifier });
  return userCode ? isSameAccount(owner ?? {}, { userCode }) : undefined;
}

/**
 * The name to lock in order to revoke this key. `holder` is the stored row whose secret held it. Noon's answer about
 * the key's owner wins over that, since the name or the responder may have moved to another account.
 */
export function nameOfKey(policy: Policy, holder: Row, owner: Identity | undefined): string | undefined {
  const named = nameOfOwner(policy, owner ?? {});
  if (named) return named;
  if (allResponders(policy).some(({ secret }) => responderRowName(secret) === holder.name))
    return isRespondersOwn(holder, owner) === false ? undefined : holder.name;
  const account = accountWith(policy, holder.target ?? '');
  return account && belongsTo({ owner }, knownIdentity(holder, account)) !== false ? account.name : undefined;
}
