// Matches stored rows to the policy's accounts. A row is never renamed, so its stored name may be out of date.
import {
  accountWith,
  findAccount,
  targetId,
  withAnyOf,
  type Account,
  type Policy,
} from '../policy/policy.ts';
import { identifiersOf, mergeIdentity, type Identity } from '../util/identity.ts';
import { belongsTo, keyInUse, namedIdentity } from './known-keys.rules.ts';
import type { About, Row } from './row-schema.ts';

/** Guesses the account of a row that was written without `about`. */
export function identityIn({ key, confirmedFor, holds }: Row): Identity {
  const target = holds.at(-1)?.target;
  return key?.owner ?? confirmedFor ?? { channelIdentifier: target, userCode: target };
}

/**
 * A row belongs to the entry with its name and secret, even under a new identifier (the checks use the key to tell a
 * correction from a mistake). Otherwise it belongs to the entry with its identifier, under any name.
 */
export function accountOfRow(policy: Policy, row: Row): Account | undefined {
  const { about, key, removedAt } = row;
  const named = findAccount(policy, about?.name ?? row.name);
  if (!about) {
    const owner = identityIn(row);
    return named && (key || belongsTo({ owner }, named) !== false)
      ? named
      : (withAnyOf(policy, owner) ?? named);
  }
  if (removedAt === undefined && about.secret !== undefined && named?.secret === about.secret) return named;
  return accountWith(policy, about.target) ?? withAnyOf(policy, key?.owner ?? {});
}

/** The usual case, which needs no search. The ledger's `claim` tests the same condition. */
export function isPlainlyAbout({ about, removedAt }: Row, account: Account): boolean {
  return about?.target === targetId(account) && about.name === account.name && removedAt === undefined;
}

/** An account can match several rows, as when it takes the identifier of one that was removed. */
export function bestRow(account: Account, rows: Row[]): Row | undefined {
  const rank = ({ about, name, removedAt }: Row): number => {
    if (!about) return name === account.name ? 3 : 4;
    if (removedAt !== undefined) return 2;
    return about.name === account.name ? 0 : 1;
  };
  return rows.toSorted((a, b) => rank(a) - rank(b))[0];
}

/** Uses only the policy, so that whoever can write an application's secret cannot reassign its row. */
export function aboutOf(account: Account): About {
  return { target: targetId(account), name: account.name, secret: account.secret };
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
