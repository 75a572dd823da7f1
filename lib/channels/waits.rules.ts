// When a page is over. The ledger decides that, since messages may come in any order.
import type { ConditionId } from '../ledger/condition-schema.ts';
import { hasEnded, kindOf } from '../ledger/conditions.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { hasLeakedKey } from '../ledger/row.ts';
import { conditionsOfType } from '../ledger/transitions/conditions.ts';
import { isResponderRow } from '../policy/responder-names.ts';
import { MINUTE } from '../util/time.ts';
import type { Alert } from './alerts.rules.ts';
import type { IncidentUpdate, Wait } from './bulletin.ts';

/** A fleet's lockdowns end within this time of its first. */
const FLEET_MS = 15 * MINUTE;

type AlertTime = Pick<IncidentUpdate, 'key' | 'at'>;

function wasLockedWith(
  { status, pendingLockdown, latest: { lockdown } }: Row,
  { key, at }: AlertTime,
): boolean {
  const isNear = Math.abs((lockdown?.at ?? 0) - at) < FLEET_MS;
  return (
    status !== 'active' && (pendingLockdown?.incident.id === key || lockdown?.incident === key || isNear)
  );
}

/** For an account that a fleet's alert had no room to list: whether it is one of that alert's. */
function isOfAlert(row: Row, id: ConditionId, alert: AlertTime): boolean {
  switch (kindOf(id).endsWith) {
    case 'unlock':
      return wasLockedWith(row, alert);
    case 'containment':
      return hasLeakedKey(row) || (row.status !== 'locked' && wasLockedWith(row, alert));
    case 'dismissal':
      return conditionsOfType(row, id.type).some(({ since }) => Math.abs(since - alert.at) < FLEET_MS);
    case 'responder-key':
      return isResponderRow(row.name) && row.key?.revoked === true;
    default:
      return true;
  }
}

/** `rows` are by the waits' ids. An account that has left the policy has no condition left. */
export function stillWaiting(waiting: Wait[], rows: Map<string, Row>): Wait[] {
  return waiting.filter((wait) => {
    const row = rows.get(wait.row);
    return !row || !hasEnded(row, wait, wait.at);
  });
}

/** What a fleet's alert still waits for among these rows, which are by their names in the policy. */
export function waitsAmong(rows: Row[], alert: Alert): Wait[] {
  const { at, level, kinds = [] } = alert;
  return rows.flatMap((row) =>
    kinds
      .filter((id) => isOfAlert(row, id, alert) && !hasEnded(row, id, at))
      .map((id) => ({ ...id, name: row.name, row: row.id, at, level })),
  );
}
