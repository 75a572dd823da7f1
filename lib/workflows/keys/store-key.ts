import { randomUUID } from 'node:crypto';
import { Problem } from '../../core/problem.ts';
import { CURRENT, MARKS, STAGED, StoreError, type SecretVersion } from '../../core/stores.ts';
import { formatKeyFile, type NoonKey } from '../../noon/key-file.ts';
import type { Run } from '../run.ts';
import { overtaken, type Lease } from './lease.ts';
import type { Slot } from './slot.ts';

export function secretChanged(slot: Slot): Problem {
  return new Problem(
    'secret-changed',
    `Someone else changed the secret ${slot.secret} meanwhile`,
    'Try again.',
    true,
  );
}

/**
 * Makes the key current, provided that the secret is still at `before`. Staging it first means that a
 * slow writer cannot bury a newer key. If it throws with `lease.linger` unset, the key is not current.
 */
export async function storeKey(
  run: Run,
  lease: Lease,
  slot: Slot,
  key: NoonKey,
  before: SecretVersion | undefined,
): Promise<void> {
  const { secrets } = run;
  const versionId = randomUUID();
  await secrets.put(slot.secret, formatKeyFile(key, before?.value), versionId, STAGED);
  const stages = await secrets.stages(slot.secret);
  if (stages.get(CURRENT) === versionId) return;
  // A lockdown that could not reach the ledger shows only here.
  const isNewlyMarked = (mark: string): boolean =>
    before !== undefined && stages.get(mark) === before.versionId && !before.stages.includes(mark);
  if (Object.values(MARKS).some(isNewlyMarked)) throw overtaken();
  await lease.proceed();
  try {
    await secrets.moveStage(slot.secret, CURRENT, { from: before?.versionId, to: versionId });
  } catch (error) {
    const current = (await secrets.stages(slot.secret).catch(() => undefined))?.get(CURRENT);
    if (current === versionId) return;
    lease.linger = !(error instanceof StoreError) || error.mayHaveLanded;
    throw current && current !== before?.versionId ? secretChanged(slot) : error;
  }
}
