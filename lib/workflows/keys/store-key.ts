import { randomUUID } from 'node:crypto';
import { Problem } from '../../core/problem.ts';
import { CURRENT, STAGED, StoreError, type SecretVersion } from '../../core/stores.ts';
import { tolerate } from '../../core/tolerate.ts';
import { formatKeyFile, type NoonKey } from '../../noon/key-file.ts';
import { markOf } from '../../rules/marks.ts';
import type { Slot } from '../../rules/slot.ts';
import type { Run } from '../run.ts';
import { overtaken, type Lease } from './lease.ts';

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
  const isNewMark = ([label, version]: [string, string]): boolean =>
    markOf(label) !== undefined && version === before?.versionId && !before.stages.includes(label);
  if ([...stages].some(isNewMark)) throw overtaken();
  await lease.proceed();
  try {
    await secrets.moveStage(slot.secret, CURRENT, { from: before?.versionId, to: versionId });
  } catch (error) {
    const current = (await tolerate(run.log, `describe ${slot.secret}`, secrets.stages(slot.secret)))?.get(
      CURRENT,
    );
    if (current === versionId) return;
    lease.linger = !(error instanceof StoreError) || error.mayHaveLanded;
    throw current && current !== before?.versionId ? secretChanged(slot) : error;
  }
}
