import { failed, hasCode } from '../../core/problem.ts';
import type { NewKey, Result } from '../../core/report.ts';
import { withAdopted, type KnownKey, type Row } from '../../core/row.ts';
import type { SecretVersion } from '../../core/stores.ts';
import { DAY, HOUR, isoTime, SECOND } from '../../core/time.ts';
import type { Run } from '../run.ts';
import type { Lease } from './lease.ts';
import { createKey, discardKey, isLostCreate, proveKey, readCreated, withIntentOrphaned } from './new-key.ts';
import { canTry, keyIdIn, knownKey, type Slot } from './slot.ts';
import { storeKey } from './store-key.ts';

/** What differs between a re-issue, a renewal and a responder's new key. */
export interface Purpose {
  outcome: NewKey['outcome'];
  /** Applied in the same write that records the key. */
  onCommit?(row: Row): Row;
  /** Known before the key is made, and reported with it. */
  extras?: Pick<NewKey, 'requestIds' | 'notes' | 'possibleOrphan'>;
}

export function resultOfError(name: string, error: unknown): Result {
  const failure = failed(name, error);
  if (failure.code === 'overtaken') return { account: name, outcome: 'superseded', reason: failure.error };
  return isLostCreate(error) ? { ...failure, possibleOrphan: true } : failure;
}

async function commitKey(
  run: Run,
  lease: Lease,
  slot: Slot,
  purpose: Purpose,
  key: KnownKey,
  proof: NewKey['proof'],
  requestIds: string[],
): Promise<NewKey> {
  const now = run.clock.now();
  const old = purpose.outcome === 'renewed' ? lease.row.key : undefined;
  const removeAt = Math.min(
    now + run.policy.sweep.overlapHours * HOUR,
    Math.max(old?.expiresAt ?? Infinity, now),
  );
  const result: NewKey = {
    account: slot.name,
    outcome: purpose.outcome,
    keyId: key.id,
    secret: slot.secret,
    allowedIps: key.addresses ?? [],
    expiresAt: key.expiresAt === undefined ? undefined : isoTime(key.expiresAt),
    proof,
    ...(old && { replacedKeyId: old.id, replacedKeyGoesAt: isoTime(removeAt) }),
    ...purpose.extras,
    requestIds,
  };
  await lease.commit(result, (row) => {
    const formerKeys = old
      ? [...row.formerKeys, { id: old.id, removeAt, expiresAt: old.expiresAt }]
      : row.formerKeys;
    const committed = { ...row, intent: undefined, key, formerKeys };
    return purpose.onCommit?.(committed) ?? committed;
  });
  return result;
}

/**
 * For a key that was stored before a lockdown overtook it. That lockdown may yet fail, and removing the key
 * would then take the shop down and leave the suspect ones live. False once the lockdown is confirmed.
 */
async function leaveToLockdown(lease: Lease): Promise<boolean> {
  await lease.update((row) =>
    row.status === 'locked' || !row.intent?.key
      ? row
      : { ...withAdopted(row, row.intent.key), intent: undefined },
  );
  return lease.row.status !== 'locked';
}

/** Ends the life of a key that was made and cannot be used, unless its secret may hold it. */
async function abandon(
  run: Run,
  lease: Lease,
  slot: Slot,
  keyId: string,
  error: unknown,
  state: { isStored: boolean; requestIds: string[] },
): Promise<Result> {
  const { isStored, requestIds } = state;
  const result = resultOfError(slot.name, error);
  requestIds.push(...(result.requestIds ?? []));
  const isNowAnothers = hasCode(error, 'lease-lost') && lease.row.intent?.key !== undefined;
  if (result.outcome === 'failed' && (isStored || lease.linger || isNowAnothers)) {
    const note = `The new key ${keyId} ${isStored ? 'is' : 'may be'} in ${slot.secret}. The next attempt settles it.`;
    return { ...result, retryable: true, requestIds, notes: [note] };
  }
  if (isStored && (await leaveToLockdown(lease).catch(() => true))) return { ...result, requestIds };
  const isGone = await discardKey(run, lease, slot, keyId, requestIds).catch(() => false);
  const note = `The new key ${keyId} ${isGone ? 'was removed again' : 'could not be removed: if the portal lists it, delete it'}.`;
  return { ...result, requestIds, notes: [note], possibleOrphan: !isGone || undefined };
}

/** Intent, create, prove, store, commit. Throws only while no key is known to exist. */
export async function issueKey(
  run: Run,
  lease: Lease,
  slot: Slot,
  purpose: Purpose,
  before: SecretVersion | undefined,
): Promise<Result> {
  const now = Math.floor(run.clock.now() / SECOND) * SECOND;
  const expiresAt = slot.expiresAfterDays ? now + slot.expiresAfterDays * DAY : undefined;
  const created = await createKey(run, lease, slot, expiresAt);
  const requestIds = [
    ...(purpose.extras?.requestIds ?? []),
    ...(created.requestId ? [created.requestId] : []),
  ];
  let isStored = false;
  try {
    const key = readCreated(run, slot, created, expiresAt);
    const replacedId = keyIdIn(slot, before);
    const known = {
      ...knownKey(key, run.clock.now()),
      madeAt: lease.row.intent?.at,
      replaced: replacedId ? { id: replacedId, at: now } : undefined,
    };
    const proof = canTry(slot, slot.addresses) ? 'proven' : 'untried';
    await lease.proceed((row) => ({ ...row, intent: { epoch: row.epoch, at: now, key: known, proof } }));
    if (proof === 'proven') await proveKey(run, slot, key);
    await storeKey(run, lease, slot, key, before);
    isStored = true;
    return await commitKey(run, lease, slot, purpose, known, proof, requestIds);
  } catch (error) {
    return abandon(run, lease, slot, created.keyId, error, { isStored, requestIds });
  }
}

export type Settled =
  | { kind: 'nothing' | 'orphaned' }
  | { kind: 'discarded' | 'kept'; keyId: string }
  | { kind: 'committed'; result: NewKey };

/** Finishes or undoes what a holder that crashed left behind. Without a purpose, it only undoes. */
export async function settleIntent(
  run: Run,
  lease: Lease,
  slot: Slot,
  purpose: Purpose | undefined,
  current: SecretVersion | undefined,
): Promise<Settled> {
  const { intent, epoch } = lease.row;
  if (!intent) return { kind: 'nothing' };
  if (!intent.key) {
    await lease.update(withIntentOrphaned);
    return { kind: 'orphaned' };
  }
  const isStored = keyIdIn(slot, current) === intent.key.id;
  if (purpose && intent.epoch === epoch && isStored) {
    const result = await commitKey(run, lease, slot, purpose, intent.key, intent.proof ?? 'untried', []);
    return { kind: 'committed', result };
  }
  if (isStored && (await leaveToLockdown(lease))) return { kind: 'kept', keyId: intent.key.id };
  await discardKey(run, lease, slot, intent.key.id, []);
  return { kind: 'discarded', keyId: intent.key.id };
}
