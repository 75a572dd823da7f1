import type { Report } from '../../core/report.ts';
import type { Ledger } from '../../core/stores.ts';
import { withLeaving } from '../../rules/state/life.ts';
import { updateRow } from '../rows.ts';

/** Locks an account so that no key follows. If its keys are not known to be gone, it is an ordinary account again. */
export async function revokeToRemove(
  ledger: Ledger,
  name: string,
  lock: () => Promise<Report>,
): Promise<{ report: Report; keysRemoved?: number }> {
  await updateRow(ledger, name, (row) => withLeaving(row, true));
  const report = await lock();
  const [result] = report.results;
  if (result?.outcome === 'contained' && !result.doubt) return { report, keysRemoved: result.keysRemoved };
  await updateRow(ledger, name, (row) => withLeaving(row, false));
  return { report };
}
