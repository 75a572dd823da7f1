import type { Report } from '../ledger/report.ts';
import { withLeaving } from '../ledger/transitions/account.ts';
import { withoutCondition } from '../ledger/transitions/conditions.ts';
import { updateRow } from '../ledger/update.ts';
import type { Run } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';

/** Locks an account with no re-issue to follow. Cancels the removal unless its keys are known to be gone. */
export async function revokeToRemove(
  { ledger, clock, log }: Pick<Run, 'ledger' | 'clock' | 'log'>,
  name: string,
  lock: () => Promise<Report>,
): Promise<{ report: Report; keysRemoved?: number }> {
  await updateRow(ledger, name, (row) => withLeaving(row, clock.now()));
  let keysRemoved: number | undefined;
  try {
    const report = await lock();
    const [result] = report.results;
    if (result?.outcome === 'contained' && !result.doubt) keysRemoved = result.keysRemoved;
    return { report, keysRemoved };
  } finally {
    if (keysRemoved === undefined)
      await tolerate(
        log,
        `call off the removal of ${name}`,
        updateRow(ledger, name, (row) => withoutCondition(row, { type: 'leaving' })),
      );
  }
}
