import { randomUUID } from 'node:crypto';
import { CURRENT, STAGED, type SecretVersion } from '../aws/secret-store.ts';
import type { NoonKey } from '../key-files/key-file.ts';
import { formatKeyFile } from '../key-files/write-key.ts';
import { isRecorded, parseLockLabel } from '../ledger/label-format.rules.ts';
import { overtaken, type Lease } from '../ledger/lease.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import { tagsOf } from '../policy/member-tags.ts';
import type { Run } from '../run/run.ts';
import { Problem, StoreError } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';

export function secretChanged(managed: ManagedSecret): Problem {
  return new Problem(
    'secret-changed',
    `Someone else changed the secret ${managed.secret} meanwhile`,
    'Try again.',
    { retryable: true },
  );
}

const mayHaveLanded = (error: unknown): boolean => !(error instanceof StoreError) || error.mayHaveLanded;

/**
 * Makes the key current, if the secret is still at `before`. Staging it first stops a slow writer from overwriting a
 * newer key. If this throws with `lease.keepUntilExpiry` false, the key is not current.
 */
export async function storeKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  key: NoonKey,
  before: SecretVersion | undefined,
): Promise<void> {
  const { secrets } = run;
  const versionId = randomUUID();
  // A secret's first version becomes current at once, though `describe` may not show that yet.
  const mayBeFirst = before === undefined;
  const { member } = managed.account ?? {};
  const value = formatKeyFile(key, before?.value, managed.account !== undefined);
  const isCurrent = await secrets
    .put(managed.secret, value, versionId, STAGED, member && { ...run.policy.stack.tags, ...tagsOf(member) })
    .catch((error: unknown) => {
      lease.keepUntilExpiry = mayBeFirst && mayHaveLanded(error);
      throw error;
    });
  if (isCurrent) return;
  lease.keepUntilExpiry = mayBeFirst;
  const { stages } = await secrets.describe(managed.secret);
  lease.keepUntilExpiry = false;
  if (stages.get(CURRENT) === versionId) return;
  // A lockdown that could not reach the ledger shows only as a new label on the secret.
  const isNewLabel = ([label, version]: [string, string]): boolean => {
    const lockLabel = parseLockLabel(label);
    return (
      lockLabel !== undefined &&
      !isRecorded(lease.row, lockLabel) &&
      version === before?.versionId &&
      !before.stages.includes(label)
    );
  };
  if ([...stages].some(isNewLabel)) throw overtaken();
  await lease.proceed();
  try {
    await secrets.moveStage(managed.secret, CURRENT, { from: before?.versionId, to: versionId });
  } catch (error) {
    const current = (
      await tolerate(run.log, `describe ${managed.secret}`, secrets.describe(managed.secret))
    )?.stages.get(CURRENT);
    if (current === versionId) return;
    lease.keepUntilExpiry = mayHaveLanded(error) || (mayBeFirst && !current);
    throw current && current !== before?.versionId ? secretChanged(managed) : error;
  }
}
