import { withKeysGone, type Row } from '../../core/row.ts';
import { CURRENT, MARKS } from '../../core/stores.ts';
import type { Run } from '../run.ts';

export type MarkedStatus = keyof typeof MARKS;

/** Labels the secret's current version, so that a lockdown which the ledger missed is not undone by the sweep. */
export async function markRevoked(run: Run, secret: string, status: MarkedStatus): Promise<void> {
  const stages = await run.secrets.stages(secret);
  const [from, to] = [stages.get(MARKS[status]), stages.get(CURRENT)];
  if (to && from !== to) await run.secrets.moveStage(secret, MARKS[status], { from, to });
}

/** With both labels nobody knows which came last, so the doubtful one counts. */
export function markIn(stages: string[] = []): MarkedStatus | undefined {
  return (['failed', 'locked'] as const).find((status) => stages.includes(MARKS[status]));
}

/** The status that the row would have, had it heard of the lockdown. A stale read of a replaced key is no news. */
export function missedStatus(
  row: Row,
  keyId: string | undefined,
  mark: MarkedStatus | undefined,
): MarkedStatus | undefined {
  const isStaleRead = keyId !== undefined && row.key?.replaced?.id === keyId;
  return row.status === 'active' && !isStaleRead ? mark : undefined;
}

/** The label does not say when the check was, so it covers no alarm. */
export function withMissedLockdown(row: Row, status: MarkedStatus): Row {
  return { ...withKeysGone(row), status, epoch: row.epoch + 1, owed: undefined };
}
