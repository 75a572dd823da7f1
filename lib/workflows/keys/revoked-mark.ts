import { withKeysGone, type Row } from '../../core/row.ts';
import { CURRENT, REVOKED } from '../../core/stores.ts';
import type { Run } from '../run.ts';

/** Labels the secret's current version, so that a lockdown which the ledger missed is not undone by the sweep. */
export async function markRevoked(run: Run, secret: string): Promise<void> {
  const stages = await run.secrets.stages(secret);
  const [from, to] = [stages.get(REVOKED), stages.get(CURRENT)];
  if (to && from !== to) await run.secrets.moveStage(secret, REVOKED, { from, to });
}

export function missedLockdown(row: Row, isMarked: boolean): boolean {
  return isMarked && (row.status === 'active' || row.status === 'revoking');
}

export function withMissedLockdown(row: Row, now: number): Row {
  return { ...withKeysGone(row), status: 'locked', epoch: row.epoch + 1, confirmedAt: now, owed: undefined };
}
