// Which row is an account's. It is the one under its identifier, once that has taken over whatever row it had before.
import { accountWith, targetId, type Account, type Policy } from '../policy/policy.ts';
import { identifiersOf, mergeIdentity, type Identity } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { belongsTo, keyInUse, misplacedKey, namedIdentity } from './known-keys.rules.ts';
import type { Row } from './row-schema.ts';
import { accountRowId } from './row.ts';
import { withKeyOfSecret, withMovedTo, withNothingKnown, withTakenOver } from './transitions/account.ts';

export const rowIdOf = (account: Account): string => accountRowId(targetId(account));

export function accountOfRow(
  policy: Policy,
  { id, target = '' }: Pick<Row, 'id' | 'target'>,
): Account | undefined {
  const account = accountWith(policy, target);
  return account && rowIdOf(account) === id ? account : undefined;
}

/** The row of an account that is not in the policy, or not under this identifier. */
export const isStray = (policy: Policy, row: Row): boolean =>
  row.target !== undefined && !accountOfRow(policy, row);

/** The usual case, in which no other row need be looked at. */
export function isFiled(
  { inPolicy, movedTo }: Pick<Row, 'inPolicy' | 'movedTo'>,
  { secret }: Account,
): boolean {
  return inPolicy !== undefined && inPolicy.secret === secret && !movedTo;
}

/** A move takes two writes. Between them, the row that is marked as moved still has the account's state. */
export function successorOf(row: Row, rows: Map<string, Row>): Row | undefined {
  const next = rows.get(row.movedTo ?? '');
  return next?.formerIds[row.formerIds.length] === row.id ? next : undefined;
}

/** For the row that last had the account's secret: the entry is the same, and only its identifier has changed. */
function isSameEntry(policy: Policy, holder: Row, account: Account): boolean {
  if (accountWith(policy, holder.target ?? '')) return false;
  return (
    holder.name === account.name || (holder.key !== undefined && belongsTo(holder.key, account) === true)
  );
}

/**
 * Gives each account its row, from the one under its identifier and the others in `found`. A row that is not filed yet
 * takes over the one for the account's other identifier, or else the one that had its name and secret.
 */
export function rowFinder(policy: Policy, found: Map<string, Row>): (account: Account, own: Row) => Row {
  const leftAt = ({ removedAt = Number.MAX_SAFE_INTEGER }: Row): number => removedAt;
  const current = [...found.values()]
    .filter((row) => row.revision > 0 && !successorOf(row, found))
    .sort((a, b) => leftAt(b) - leftAt(a));
  const byTarget = groupBy(current, ({ target }) => target);
  const bySecret = groupBy(current, ({ inPolicy }) => inPolicy?.secret);

  return (account, own) => {
    const isOther = ({ id }: Row): boolean => id !== own.id;
    const [holder] = account.secret ? (bySecret.get(account.secret) ?? []).filter(isOther) : [];
    // A neighbour's key in the secret shows that the identifier has slipped, before any sweep has read it.
    const foreignKey = holder && misplacedKey(holder, account);
    if (own.inPolicy && !own.movedTo) return withKeyOfSecret(own, foreignKey);

    const sameAccount = identifiersOf(account).flatMap((identifier) => byTarget.get(identifier) ?? []);
    const origin =
      sameAccount.find(isOther) ?? (holder && isSameEntry(policy, holder, account) ? holder : undefined);
    if (origin) return withTakenOver(own, origin, account);
    if (!own.movedTo) return withKeyOfSecret(own, foreignKey);

    // Its state has gone to an account that keeps it.
    if (successorOf(own, found)) return withKeyOfSecret(withNothingKnown(own), foreignKey);
    // The move was cut short. Marking the other row keeps it from being finished.
    const other = found.get(own.movedTo);
    return withMovedTo(own, undefined, other?.inPolicy ? undefined : other);
  };
}

/** All of an account's known identifiers. Its key may supply one that the policy lacks. */
export function knownIdentity(row: Row, account: Account): Identity {
  const key = keyInUse(row) ?? row.key;
  const owner = key && belongsTo(key, account) !== false ? key.owner : undefined;
  return mergeIdentity(owner, namedIdentity(account)) ?? {};
}

/** Finds twins (two policy names for one account at Noon), and maps each name to the other. */
export function twinsAmong(accounts: { name: string; identity: Identity }[]): Map<string, string> {
  const [first, twins] = [new Map<string, string>(), new Map<string, string>()];
  for (const { name, identity } of accounts) {
    for (const identifier of identifiersOf(identity)) {
      const other = first.get(identifier) ?? name;
      first.set(identifier, other);
      if (other !== name) twins.set(name, other).set(other, name);
    }
  }
  return twins;
}
