// Row changes that concern which account the row is for, and whether that account is in the policy.
import type { Account } from '../../policy/policy.ts';
import { identifiersOf } from '../../util/identity.ts';
import type { ConditionId } from '../condition-schema.ts';
import { belongsTo } from '../known-keys.rules.ts';
import { isCovered } from '../repeats.rules.ts';
import type { KnownKey, Row } from '../row-schema.ts';
import { emptyRow } from '../row.ts';
import { withCondition, withoutConditions } from './conditions.ts';
import { withCurrentKey, withFormerKey, withNewKeyAbandoned } from './keys.ts';
import { withClaim, withUnlocked } from './status.ts';

/** Under the name that its account has now. */
export function withName(row: Row, name: string): Row {
  const outbox = row.outbox.map((entry) => ({ ...entry, result: { ...entry.result, account: name } }));
  return { ...row, name, outbox };
}

/** A removed account counts as back in the policy. */
export function withFiled(row: Row, { secret, channelIdentifier, userCode }: Account, now: number): Row {
  const inPolicy = { since: row.inPolicy?.since ?? now, secret };
  const identity = channelIdentifier && userCode ? { channelIdentifier, userCode } : undefined;
  const formerRows = row.formerRows.map(({ id, until = now }) => ({ id, until }));
  return { ...row, inPolicy, formerRows, identity, removedAt: undefined };
}

export function withMovedTo(row: Row, movedTo: string | undefined, origin?: Row): Row {
  return { ...row, movedTo, origin };
}

/** Whether what Noon showed of the row's account also holds for this one. */
function isShownFor({ confirmedFor, key, status }: Row, account: Account): boolean {
  if (!confirmedFor || status === 'active') return true;
  const isNamed = identifiersOf(confirmedFor).some((one) => identifiersOf(account).includes(one));
  return isNamed || (key !== undefined && belongsTo(key, confirmedFor) === true);
}

/** `own` is filed under the account's identifier, and has at most a claim. Everything else comes from `origin`. */
export function withTakenOver(own: Row, origin: Row, account: Account): Row {
  // A lockdown of a mistyped identifier covers no incident of the real account.
  const { confirmedAt, handled } = isShownFor(origin, account) ? origin : own;
  const taken = {
    ...origin,
    id: own.id,
    target: own.target,
    revision: own.revision,
    damage: own.damage ?? origin.damage,
    origin,
    movedTo: undefined,
    inPolicy: undefined,
    formerRows: [...origin.formerRows, { id: origin.id }, ...(own.movedTo ? [] : own.formerRows)],
    confirmedAt,
    handled,
  };

  const { pendingLockdown, holds, movedTo } = own;
  if (!pendingLockdown || movedTo || isCovered(taken, pendingLockdown.incident)) return taken;
  return holds.reduce<Row>((row, hold) => withClaim(row, pendingLockdown, hold), taken);
}

/** The account has another secret now, which was last seen to hold this key. */
export function withKeyOfSecret(row: Row, key: KnownKey | undefined): Row {
  return { ...row, inSecret: key?.id === row.key?.id ? undefined : key };
}

export const withNothingKnown = ({ id, revision }: Row): Row => ({ ...emptyRow(id), revision });

/**
 * For an account that is about to become a member, with the key that it brings. Whatever the row has of an earlier stay
 * ends. It is filed only once the member is stored, so that no sweep takes it for one that has left.
 */
export function withJoining(row: Row, name: string, key: KnownKey, now: number): Row {
  const { lease, epoch } = row;
  const own = row.movedTo ? withNothingKnown(row) : row;
  const ended = own.inPolicy ? withRemoved(own, now) : own;
  return { ...withCurrentKey(withName(ended, name), key), removedAt: undefined, lease, epoch };
}

/** The mark of a locked member that a person removes with `--keys leave`. */
export const LEAVING_AS_IT_IS: ConditionId = { type: 'leaving', subject: 'as-it-is' };

/** Blocks new keys while `remove` revokes and deploys. Raising the epoch stops a key that is being made. */
export function withLeaving(row: Row, now: number, mark: ConditionId = { type: 'leaving' }): Row {
  const rest = withoutConditions(row, ({ type, subject }) => type === 'leaving' && subject !== mark.subject);
  return { ...withCondition(rest, mark, now), epoch: row.epoch + 1 };
}

/**
 * For an account that has left the policy: cancels all pending work. Its keys and incidents stay on record, so that a
 * scan can identify those keys and a late alarm does no harm if the account returns.
 */
export function withRemoved(row: Row, now: number): Row {
  const settled = withUnlocked(withNewKeyAbandoned(row, now), now, false);
  const { formerKeys } = row.key && !row.key.revoked ? withFormerKey(settled, row.key) : settled;
  return {
    ...settled,
    inPolicy: undefined,
    removedAt: now,
    epoch: row.epoch + 1,
    key: undefined,
    inSecret: undefined,
    formerKeys: formerKeys.map((key) => ({ ...key, removeAt: undefined })),
    leakedKeyIds: undefined,
    autoReissues: [],
    conditions: [],
  };
}
