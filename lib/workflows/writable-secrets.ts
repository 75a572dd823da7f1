import pMap from 'p-map';
import { failed, Problem } from '../core/problem.ts';
import type { Failed } from '../core/report.ts';
import { CURRENT } from '../core/stores.ts';
import type { Slot } from '../rules/slot.ts';
import type { Run } from './run.ts';

/** Secrets Manager takes 50 writes a second. */
const AT_ONCE = { describing: 16, writing: 2 };

async function checkOne(
  { secrets, clock, deadline }: Run,
  { secret }: Slot,
  tryWriting: boolean,
): Promise<void> {
  if (clock.now() >= deadline)
    throw new Problem('out-of-time', 'Time ran out before its secret was checked', 'Try again.', true);
  const { replicaOf } = await secrets.describe(secret);
  if (replicaOf) {
    const cure = `Name its primary in the policy, by its ARN in ${replicaOf}, and deploy.`;
    throw new Problem(
      'secret-is-replica',
      `The secret ${secret} is a replica, so no new key can be written to it`,
      cure,
    );
  }
  const current = tryWriting ? await secrets.read(secret) : undefined;
  // AWS checks a write that repeats a version's own id and value as it checks any, and then ignores it.
  if (current) await secrets.put(secret, current.value, current.versionId, CURRENT);
}

/** The secrets that would refuse a new key. It changes none. */
export async function unwritableSecrets(run: Run, slots: Slot[], tryWriting: boolean): Promise<Failed[]> {
  const check = (slot: Slot): Promise<Failed[]> =>
    checkOne(run, slot, tryWriting).then(
      () => [],
      (error: unknown) => [failed(slot.name, error)],
    );
  return (
    await pMap(slots, check, { concurrency: tryWriting ? AT_ONCE.writing : AT_ONCE.describing })
  ).flat();
}
