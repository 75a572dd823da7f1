import type { Entry, Result } from '../../core/report.ts';
import type { RowStore } from '../../core/stores.ts';
import type { Run } from '../run.ts';
import { resultOfError } from './issue-key.ts';
import { Lease, type LeaseCause } from './lease.ts';

/** A failure of the work becomes its result, so the lease always ends. Only getting the lease can throw. */
export async function underLease(
  run: Run,
  name: string,
  cause: LeaseCause,
  work: (lease: Lease) => Promise<Result>,
  store?: RowStore,
): Promise<Entry> {
  const lease = await Lease.acquire(run, name, { cause, store });
  return lease.close(await work(lease).catch((error: unknown) => resultOfError(name, error)));
}
