// Which row is an account's. It is the one under its identifier, once that has taken over whatever row it had before.
import { accountWith, findAccount, targetId, type Account, type Policy } from '../policy/policy.ts';
import { identifiersOf, mergeIdentity, type Identity } from '../util/identity.ts';
import { groupBy } from '../util/lists.ts';
import { MINUTE } from '../util/time.ts';
import { belongsTo, keyInUse, misplacedKey, namedIdentity } from './known-keys.rules.ts';
import type { Row } from './row-schema.ts';
import { accountRowId } from './row.ts';
import { withKeyOfSecret, withMovedTo, withNothingKnown, withTakenOver } from './transitions/account.ts';

export const rowIdOf = (account: Account): string => accountRowId(targetId(account));

/** For a row that `AccountLedger` has named: no account of the policy has it. */
export const isStray = (policy: Policy, { target, name }: Row): boolean =>
  target !== undefined && !findAccount(policy, name);

/** Longer than an invocation, which is how old its list of members may be. */
const MEMBERS_STALE_MS = 20 * MINUTE;

/** The member was removed after this invocation had listed it. */
export function hasJustLeft(row: Row | undefined, account: Account | undefined, now: number): boolean {
  const { removedAt = 0 } = row ?? {};
  return (
    account?.member !== undefined && removedAt >= account.member.since && now - removedAt < MEMBERS_STALE_MS
  );
}

type Filing = Pick<Row, 'inPolicy' | 'movedTo' | 'identity'>;

/** The usual case, in which no other row need be looked at. */
export function isFiled({ inPolicy, movedTo }: Filing, { secret }: Account): boolean {
  return inPolicy !== undefined && inPolicy.secret === secret && !movedTo;
}

export function isUpToDate(row: Filing, account: Account): boolean {
  const second = account.userCode && account.channelIdentifier;
  return isFiled(row, account) && row.identity?.channelIdentifier === second;
}

/** A move takes two writes. Between them, the row that is marked as moved still has the account's state. */
export function successorOf(row: Row, rows: Map<string, Row>): Row | undefined {
  const next = rows.get(row.movedTo ?? '');
  return next?.formerRows[row.formerRows.length]?.id === row.id ? next : undefined;
}

const hasKeyOf = ({ key }: Row, account: Account): boolean =>
  key !== undefined && belongsTo(key, account) === true;

/** Gives each account its row, from the one under its identifier and the others in `found`. docs/architecture.md has the cases. */
export function rowFinder(policy: Policy, found: Map<string, Row>): (account: Account, own: Row) => Row {
  const leftAt = ({ removedAt = Number.MAX_SAFE_INTEGER }: Row): number => removedAt;
  const current = [...found.values()]
    .filter((row) => row.revision > 0 && !successorOf(row, found))
    .sort((a, b) => leftAt(b) - leftAt(a));
  const bySecret = groupBy(current, ({ inPolicy }) => inPolicy?.secret);
  const byAccount = groupBy(current, (row) => accountOf(policy, row));

  /** The row that last had the account's secret, under another identifier. */
  const holderOf = (account: Account): Row | undefined =>
    account.secret ? bySecret.get(account.secret)?.find(({ id }) => id !== rowIdOf(account)) : undefined;

  /** That row, if the entry is the same and only its identifier has changed. */
  function formerRowOf(account: Account): Row | undefined {
    const holder = holderOf(account);
    return holder && (holder.name === account.name || hasKeyOf(holder, account)) ? holder : undefined;
  }

  /** It loses that row to a new entry for the row's identifier, but not to one that has slipped there. */
  function keptRowOf(account: Account): Row | undefined {
    const row = formerRowOf(account);
    const rival = accountWith(policy, row?.target ?? '');
    return !rival || rival === account || formerRowOf(rival) ? row : undefined;
  }

  /** Undoes a move that was cut short. Marking the other row keeps it from being finished. */
  function unmoved(row: Row): Row {
    const other = found.get(row.movedTo ?? '');
    return withMovedTo(row, undefined, other?.inPolicy ? undefined : other);
  }

  return (account, own) => {
    const isVacated = successorOf(own, found) !== undefined;
    const isInUse = own.inPolicy !== undefined && !isVacated;
    const kept = isInUse && own.name === account.name ? undefined : keptRowOf(account);
    if (kept) {
      // Another account's record is never overwritten for what may be a slip. The entry stays where it is.
      const isTaken = isInUse || (own.removedAt !== undefined && !isVacated && !hasKeyOf(kept, account));
      return isTaken ? unmoved(kept) : withTakenOver(own, kept, account);
    }

    const origin = isInUse ? undefined : byAccount.get(account)?.find(({ id }) => id !== own.id);
    if (origin) return withTakenOver(own, origin, account);

    // A neighbour's key in the secret shows a mistake in the policy, before any sweep has read it.
    const holder = holderOf(account);
    const foreignKey = holder && misplacedKey(holder, account);
    if (own.movedTo && !isVacated) return unmoved(own);
    return withKeyOfSecret(isVacated ? withNothingKnown(own) : own, foreignKey);
  };
}

/** The account of the policy that has the row's identifier, or else the other one that is known for it. */
function accountOf(policy: Policy, { target = '', identity = {}, key }: Row): Account | undefined {
  const namedBy = (identifier: string): Account | undefined => {
    const account = accountWith(policy, identifier);
    return account && targetId(account) === identifier ? account : undefined;
  };
  const others = [...identifiersOf(identity), ...identifiersOf(key?.owner ?? {})];
  return accountWith(policy, target) ?? others.map(namedBy).find(Boolean);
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
