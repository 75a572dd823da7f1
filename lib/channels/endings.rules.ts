// When a page is over. The ledger decides that, since messages may come in any order.
import type { Row } from '../ledger/row-schema.ts';
import { hasLeakedKey } from '../ledger/row.ts';
import type { Ending } from '../ledger/severity.rules.ts';
import { hasReminder } from '../ledger/transitions/reminders.ts';
import { isResponderRow } from '../policy/responder-names.ts';
import { MINUTE } from '../util/time.ts';
import { rowOf, type Wait } from './bulletin.ts';

/** A fleet's lockdowns end within this time of its first. */
const FLEET_MS = 15 * MINUTE;

/** `active` is not enough, since the ledger may have missed the lockdown. It takes an unlock after that. */
const isUnlocked = (row: Row, { at }: Wait): boolean =>
  row.status === 'active' && (row.unlockedAt ?? 0) >= at;

/** The ledger may have missed the revocation, so the key must be new or seen to work. Another run may have just made it. */
function hasKeyAgain({ key, unlockedAt = 0 }: Row, { at }: Wait): boolean {
  return (
    key !== undefined && !key.revoked && Math.max(key.since + MINUTE, key.workedAt ?? 0, unlockedAt) >= at
  );
}

interface EndingRule {
  isOver(row: Row, wait: Wait): boolean;
  /** For an account that a fleet's alert had no room to list: whether it is one of that alert's. */
  isOfAlert(row: Row, alert: { key: string; at: number }): boolean;
}

function wasLockedWith(
  { status, pendingLockdown, latest: { lockdown } }: Row,
  { key, at }: { key: string; at: number },
): boolean {
  const isNear = Math.abs((lockdown?.at ?? 0) - at) < FLEET_MS;
  return (
    status !== 'active' && (pendingLockdown?.incident.id === key || lockdown?.incident === key || isNear)
  );
}

const RULES: Record<Ending, EndingRule> = {
  unlocked: { isOver: isUnlocked, isOfAlert: wasLockedWith },
  contained: {
    isOver: (row, wait) =>
      !hasLeakedKey(row) &&
      (isUnlocked(row, wait) || (row.status === 'locked' && (row.confirmedAt ?? 0) >= wait.at)),
    isOfAlert: (row, alert) => hasLeakedKey(row) || (row.status !== 'locked' && wasLockedWith(row, alert)),
  },
  dismissed: {
    // The time comes from a laptop's clock, which may be ahead.
    isOver: ({ dismissedAt = 0, signs = [] }, { at }) =>
      dismissedAt >= at && signs.every((sign) => sign.at < at),
    isOfAlert: ({ signs = [] }, { at }) => signs.some((sign) => Math.abs(sign.at - at) < FLEET_MS),
  },
  mended: { isOver: (row, { topic = '' }) => !hasReminder(row, topic), isOfAlert: () => true },
  restored: {
    isOver: hasKeyAgain,
    isOfAlert: ({ name, key }) => isResponderRow(name) && key?.revoked === true,
  },
};

const ruleOf = ({ until = 'unlocked' }: Pick<Wait, 'until'>): EndingRule => RULES[until];

/** `rows` are by stored name. An account that has left the policy has met every ending. */
export function stillWaiting(waiting: Wait[], rows: Map<string, Row>): Wait[] {
  return waiting.filter((wait) => {
    const row = rows.get(rowOf(wait));
    return !row || !ruleOf(wait).isOver(row, wait);
  });
}

/** What a fleet's alert still waits for among these rows, which are by their names in the policy. */
export function waitsAmong(
  rows: Row[],
  alert: { key: string; at: number },
  kinds: Pick<Wait, 'until' | 'topic'>[],
): Wait[] {
  return rows.flatMap((row) =>
    kinds
      .map((kind) => ({ ...kind, name: row.name, row: row.storedAs, at: alert.at }))
      .filter((wait) => ruleOf(wait).isOfAlert(row, alert) && !ruleOf(wait).isOver(row, wait)),
  );
}
