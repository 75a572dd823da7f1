// Row changes that concern which account the row is about, and whether that account is in the policy.
import { findAccount, type Account, type Policy } from '../../policy/policy.ts';
import { identifiersOf } from '../../util/identity.ts';
import { isSameData } from '../../util/lists.ts';
import { aboutOf, identityIn } from '../ownership.rules.ts';
import type { Row } from '../row-schema.ts';
import { withFormerKey, withNewKeyAbandoned } from './keys.ts';
import { withSignsDismissed } from './messages.ts';
import { withUnlocked } from './status.ts';

/** A stored row as the workflows see it: under the name that its account has now. */
export function shownAs(stored: Row, name: string, policy: Policy): Row {
  const row = stored.twin && !findAccount(policy, stored.twin) ? withTwin(stored, undefined) : stored;
  const outbox = row.outbox.map((entry) => ({ ...entry, result: { ...entry.result, account: name } }));
  return { ...row, name, storedAs: row.name, outbox };
}

export function asStored({ storedAs, ...row }: Row): Row {
  return { ...row, name: storedAs ?? row.name };
}

/** Records which account the row is about. A removed account counts as back in the policy. */
export function withAbout(row: Row, account: Account): Row {
  const about = aboutOf(account);
  return isSameData(about, row.about) && row.removedAt === undefined
    ? row
    : { ...row, about, removedAt: undefined };
}

export function withTwin(row: Row, twin: string | undefined): Row {
  return row.twin === twin ? row : { ...row, twin };
}

/** Blocks new keys while `remove` revokes and deploys. Raising the epoch stops a key that is being made. */
export function withLeaving(row: Row, leavingAt: number | undefined): Row {
  return { ...row, leavingAt, epoch: row.epoch + Number(leavingAt !== undefined) };
}

/**
 * For an account that has left the policy: cancels all pending work. Its keys and incidents stay on record, so that a
 * scan can identify those keys and a late alarm does no harm if the account returns.
 */
export function withRemoved(row: Row, now: number): Row {
  const settled = withUnlocked(withNewKeyAbandoned(row, now), now, false);
  const { formerKeys } = row.key && !row.key.revoked ? withFormerKey(settled, row.key) : settled;
  return {
    ...withSignsDismissed(settled, now),
    about: row.about ?? { target: identifiersOf(identityIn(row))[0] ?? '', name: row.name },
    removedAt: now,
    epoch: row.epoch + 1,
    key: undefined,
    inSecret: undefined,
    formerKeys: formerKeys.map((key) => ({ ...key, removeAt: undefined })),
    leakedKeyIds: undefined,
    autoReissues: [],
    remindedAt: {},
    secretFaults: undefined,
    twin: undefined,
  };
}
