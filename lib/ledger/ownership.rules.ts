// Which row is an account's. It is the one under its identifier, once that has taken over whatever row it had before.
import { accountWith, targetId, type Account, type Policy } from '../policy/policy.ts';
import { identifiersOf, mergeIdentity, type Identity } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { belongsTo, keyInUse, namedIdentity } from './known-keys.rules.ts';
import type { Row } from './row-schema.ts';
import { accountRowId } from './row.ts';
import { withKeyOfSecret, withMovedTo, withRemoved, withTakenOver } from './transitions/account.ts';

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
export function isFiled({ inPolicy, movedTo }: Row, { secret }: Account): boolean {
  return inPolicy !== undefined && inPolicy.secret === secret && !movedTo;
}

/** A move takes two writes. Between them, the row that is marked as moved still has the account's state. */
export function successorOf(row: Row, rows: Map<string, Row>): Row | undefined {
  const next = rows.get(row.movedTo ?? '');
  return next?.formerIds[row.formerIds.length] === row.id ? next : undefined;
}

/**
 * Gives each account its row, from the one under its identifier and those that `found` has besides. A row that has not
 * been filed yet takes over the one for the account's other identifier, or else the one for its secret.
 */
export function rowFinder(
  policy: Policy,
  found: Map<string, Row>,
  now: number,
): (account: Account, own: Row) => Row {
  const current = [...found.values()]
    .filter((row) => row.revision > 0 && !successorOf(row, found))
    .sort((a, b) => (b.removedAt ?? now + 1) - (a.removedAt ?? now + 1));
  const byTarget = groupBy(current, ({ target }) => target);
  const bySecret = groupBy(current, ({ inPolicy }) => inPolicy?.secret);

  return (account, own) => {
    const isOther = ({ id }: Row): boolean => id !== own.id;
    const holder = account.secret === undefined ? undefined : bySecret.get(account.secret)?.find(isOther);
    const key = holder && (keyInUse(holder) ?? holder.key);
    // The secret holds another account's key, so the identifier has slipped. The key must show that at once.
    const foreignKey = key && belongsTo(key, account) === false ? key : undefined;
    if (own.inPolicy && !own.movedTo) return withKeyOfSecret(own, foreignKey);

    const isSameEntry = holder?.name === account.name || (key && belongsTo(key, account));
    const isFree = isSameEntry && !foreignKey && !accountWith(policy, holder?.target ?? '');
    const [origin = isFree ? holder : undefined] = identifiersOf(account)
      .flatMap((identifier) => byTarget.get(identifier) ?? [])
      .filter(isOther);
    if (origin) return withTakenOver(own, origin, account);
    if (!own.movedTo) return withKeyOfSecret(own, foreignKey);

    // Its state has gone to an account that keeps it.
    if (successorOf(own, found))
      return withKeyOfSecret(withMovedTo(withRemoved(own, now), undefined), foreignKey);
    // The move was cut short. Marking its goal keeps it from being finished.
    const goal = found.get(own.movedTo);
    return withMovedTo(own, undefined, goal?.inPolicy ? undefined : goal);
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
