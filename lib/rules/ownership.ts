// Which account of the policy a stored row is about. A row never moves, so its name says only where it was first filed.
import { identifiersOf, mergeIdentity, type Identity } from '../core/identity.ts';
import type { About, Row } from '../core/row-schema.ts';
import {
  accountWith,
  findAccount,
  targetId,
  withAnyOf,
  type Account,
  type Policy,
} from '../policy/policy.ts';
import { belongsTo, keyInUse, namedIdentity } from './known-keys.ts';

/** Whom a row that was written without `about` seems to be about. */
export function identityIn({ key, confirmedFor, holds }: Row): Identity {
  const target = holds.at(-1)?.target;
  return key?.owner ?? confirmedFor ?? { channelIdentifier: target, userCode: target };
}

/**
 * The one rule. A row stays with its name and secret, even if the identifier changes: that is a correction or a slip,
 * and the checks tell which by the key. Otherwise it follows its account, under any name, and means nothing to another.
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

/** The usual case, which needs no search. The ledger's `claim` tests the same. */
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

/** From the policy alone. Whoever can write an application's secret must not be able to hand its row to another. */
export function aboutOf(account: Account): About {
  return { target: targetId(account), name: account.name, secret: account.secret };
}

/** All that is known of who an account is: its key may show the identifier that the policy lacks. */
export function knownIdentity(row: Row, account: Account): Identity {
  const key = keyInUse(row) ?? row.key;
  const owner = key && belongsTo(key, account) !== false ? key.owner : undefined;
  return mergeIdentity(owner, namedIdentity(account)) ?? {};
}

/** For each name that stands for the same account at Noon as another: that other name. */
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
