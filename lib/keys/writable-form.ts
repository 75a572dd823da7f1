import type { SecretVersion } from '../aws/secret-store.ts';
import { ONE_KEY_CURE } from '../key-files/key-file.ts';
import { keyLeftBehind, writeRisksOf, type WriteRisks } from '../key-files/write-key.ts';
import { belongsTo, describeOwner } from '../ledger/known-keys.rules.ts';
import type { Lease } from '../ledger/lease.ts';
import { withOverlapUntil } from '../ledger/transitions/keys.ts';
import { tryKey, type LoginOutcome } from '../noon/try-key.ts';
import { projectChoiceOf, type Slot } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { HOUR } from '../util/time.ts';
import { keyIdIn } from './secret-key.ts';

/** The key in the application's own fields, which the next write replaces. `gone`: known dead, or unusable. */
export interface LeftBehind {
  name: string;
  keyId?: string;
  login: LoginOutcome | 'gone';
}

function refusal({ secret }: Slot, conflict: string): Problem {
  const message = `The secret ${secret} ${conflict}, so no key was made or stored`;
  return new Problem('bad-key-file', message, `${ONE_KEY_CURE} Then try again.`);
}

/** Throws if the secret holds a key that a write would leave in place beside the new one. */
export function refuseConflict(slot: Slot, { conflict }: WriteRisks): void {
  if (conflict) throw refusal(slot, conflict);
}

/** Throws if writing over this version could leave the application on an old key, or destroy another account's key. */
export async function checkWritableForm(
  run: Run,
  { row }: Lease,
  slot: Slot,
  version: SecretVersion | undefined,
): Promise<LeftBehind | undefined> {
  // Only we read a responder's secret, and nothing may block its new key.
  if (!slot.account && keyIdIn(slot, version)) return undefined;
  const risks = writeRisksOf(version?.value);
  refuseConflict(slot, risks);
  const { leftBehind } = risks;
  if (!leftBehind) return undefined;
  const { name, keyId = '', mayBeAnothers } = leftBehind;
  const key = keyLeftBehind(version?.value, projectChoiceOf(slot));
  const isDead = row.deadKeyIds?.includes(keyId) ?? false;
  const { gateway } = run.responder(slot.responder);
  const { login, owner = key } =
    key && !isDead ? await tryKey(gateway, key, { budget: run }) : { login: 'gone' as const };
  const isOfAccount = slot.account && belongsTo({ owner }, slot.account);
  if (isOfAccount === false) throw refusal(slot, `has a key of ${describeOwner({ owner })} in ${name}`);
  const isKnown = isDead || row.formerKeys.some(({ id }) => id === keyId);
  if (mayBeAnothers && !isOfAccount && !isKnown)
    throw refusal(slot, `has a second key in ${name}, which nothing shows to be this account's`);
  return { ...leftBehind, login };
}

/** Call before overwriting a left-behind key. Restarts its overlap, if any, and returns notes for the report. */
export async function releaseLeftBehind(
  run: Run,
  lease: Lease,
  left: LeftBehind | undefined,
): Promise<string[]> {
  if (!left) return [];
  const mended = `An earlier release had left ${left.name} out. The key is now in those fields too.`;
  if (left.login === 'gone') return [mended];
  const isDue = lease.row.formerKeys.some(({ id, removeAt }) => id === left.keyId && removeAt !== undefined);
  if (!isDue)
    return [`${mended} If the portal lists ${left.keyId}, which they held, delete it once nothing uses it.`];
  const removeAt = run.clock.now() + run.policy.sweep.overlapHours * HOUR;
  await lease.proceed((row) => withOverlapUntil(row, left.keyId, removeAt));
  return [mended];
}
