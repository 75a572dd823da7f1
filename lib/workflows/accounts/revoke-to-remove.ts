import type { Report } from '../../core/report.ts';
import { tolerate } from '../../core/tolerate.ts';
import { withLeaving } from '../../rules/state/account.ts';
import { updateRow } from '../ledger/update-row.ts';
import type { Run } from '../run/run.ts';

/** Locks an account so that no key follows. If its keys are not known to be gone, it is an ordinary account again. */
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
        updateRow(ledger, name, (row) => withLeaving(row, undefined)),
      );
  }
}
