import type { SecretVersion } from '../aws/secret-store.ts';
import type { NoonKey } from '../key-files/key-file.ts';
import { belongsTo, describeOwner, knownKey } from '../ledger/known-keys.rules.ts';
import { resultOfError, type Lease } from '../ledger/lease.ts';
import type { NewKey, Result } from '../ledger/report.ts';
import type { KnownKey, Row } from '../ledger/row-schema.ts';
import {
  withCurrentKey,
  withKeyBeingCreated,
  withoutKeyBeingCreated,
  withoutSecretFaults,
  withPossibleOrphan,
  withReplaced,
} from '../ledger/transitions/keys.ts';
import { canTry, enrollCommand, type ManagedSecret } from '../policy/managed-secret.ts';
import { restartOf } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { mergeIdentity } from '../util/identity.ts';
import { hasCode, Problem } from '../util/problem.ts';
import { DAY, HOUR, isoTime, SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { noteKey } from './key-notes.ts';
import { createKey, discardKey, proveKey, readCreated } from './new-key.ts';
import { keyIdIn, refuseConflict, secretFacts } from './secret-key.ts';
import { storeKey } from './store-key.ts';

/** What differs between a re-issue, a renewal and a responder's new key. */
export interface Purpose {
  outcome: NewKey['outcome'];
  /** Applied in the same write that records the key. */
  onCommit?(row: Row): Row;
  /** Known before the key is made, and reported with it. */
  extras?: Pick<NewKey, 'requestIds' | 'notes' | 'possibleOrphan' | 'responder'>;
}

async function commitKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  purpose: Purpose,
  key: KnownKey,
  proof: NewKey['proof'],
  requestIds: string[],
): Promise<NewKey> {
  const now = run.clock.now();
  const old = purpose.outcome === 'renewed' && !lease.row.key?.revoked ? lease.row.key : undefined;
  const removeAt = Math.min(
    now + run.policy.sweep.overlapHours * HOUR,
    Math.max(old?.expiresAt ?? Infinity, now),
  );
  const result: NewKey = {
    account: managed.name,
    outcome: purpose.outcome,
    keyId: key.id,
    secret: managed.secret,
    allowedIps: key.addresses ?? [],
    expiresAt: key.expiresAt === undefined ? undefined : isoTime(key.expiresAt),
    proof,
    ...(old && { replacedKeyId: old.id, replacedKeyGoesAt: isoTime(removeAt) }),
    ...restartOf(managed.account),
    ...purpose.extras,
    requestIds,
  };
  await lease.commit(result, (row) => {
    const committed = withCurrentKey(
      withoutSecretFaults(withoutKeyBeingCreated(row)),
      { ...key, ...restartOf(managed.account) },
      old && removeAt,
    );
    return purpose.onCommit?.(committed) ?? committed;
  });
  return result;
}

/**
 * For a key that was stored before a lockdown overtook it. That lockdown may still fail, and removing the key would
 * then stop the application and leave the suspect keys live. Returns false once the account is locked.
 */
async function leaveToLockdown(lease: Lease): Promise<boolean> {
  await lease.update((row) =>
    row.status === 'locked' || !row.keyBeingCreated?.key
      ? row
      : withCurrentKey(withoutKeyBeingCreated(row), row.keyBeingCreated.key),
  );
  return lease.row.status !== 'locked';
}

/** Removes a new key that cannot be used, unless its secret may already hold it. */
async function abandon(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  key: Pick<KnownKey, 'id' | 'owner'>,
  error: unknown,
  state: { isStored: boolean; requestIds: string[] },
): Promise<Result> {
  const { isStored, requestIds } = state;
  const result = resultOfError(managed.name, error);
  requestIds.push(...(result.requestIds ?? []));
  const isNowAnothers = hasCode(error, 'lease-lost') && lease.row.keyBeingCreated?.key !== undefined;
  if (result.outcome === 'failed' && (isStored || lease.keepUntilExpiry || isNowAnothers)) {
    const note = `The new key ${key.id} ${isStored ? 'is' : 'may be'} in ${managed.secret}. The next attempt settles it.`;
    return { ...result, retryable: true, requestIds, notes: [note] };
  }
  if (
    isStored &&
    (await tolerate(run.log, 'leave the key to the lockdown', leaveToLockdown(lease))) !== false
  )
    return { ...result, requestIds };
  const isGone = await tolerate(
    run.log,
    `remove the unused key ${key.id}`,
    discardKey(run, lease, managed, key, requestIds),
  );
  const note = `The new key ${key.id} ${isGone ? 'was removed again' : 'could not be removed: if the portal lists it, delete it'}.`;
  return { ...result, requestIds, notes: [note], possibleOrphan: !isGone || undefined };
}

/** If the policy gives only a user code, a wrong account shows up only once a key has been made in it. */
function otherAccount(managed: ManagedSecret, old: KnownKey, { channelIdentifier }: NoonKey): Problem {
  const message = `The policy leads to ${channelIdentifier}, but the application's last key belongs to ${describeOwner(old)}`;
  return new Problem(
    'wrong-account',
    message,
    `Correct the policy and deploy, or store the right key with ${enrollCommand(managed)}.`,
  );
}

/** Records that a key is being created, then creates, tests, stores and commits a key. Throws only while no key is known to exist. */
export async function issueKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  purpose: Purpose,
  before: SecretVersion | undefined,
): Promise<Result> {
  refuseConflict(managed, before);
  const now = Math.floor(run.clock.now() / SECOND) * SECOND;
  const expiresAt = managed.expiresAfterDays ? now + managed.expiresAfterDays * DAY : undefined;
  const created = await createKey(run, lease, managed, expiresAt);
  const requestIds = [
    ...(purpose.extras?.requestIds ?? []),
    ...(created.requestId ? [created.requestId] : []),
  ];
  let isStored = false;
  try {
    const key = readCreated(run, managed, created, expiresAt);
    const stored = secretFacts(managed, before).key;
    const old = lease.row.key ?? (stored && knownKey(stored, now));
    const { channelIdentifier } = key;
    if (managed.account && old && channelIdentifier && belongsTo(old, { channelIdentifier }) === false)
      throw otherAccount(managed, old, key);
    const owner = mergeIdentity(old && belongsTo(old, created.owner) ? old.owner : undefined, created.owner);
    const made = { ...knownKey(key, run.clock.now(), owner), madeAt: lease.row.keyBeingCreated?.at };
    const known = withReplaced(made, stored?.keyId, now, before?.versionId);
    const proof = canTry(managed, managed.addresses) ? 'proven' : 'untried';
    await lease.proceed((row) => withKeyBeingCreated(row, now, known, proof));
    const workedAt = proof === 'proven' ? (await proveKey(run, managed, key)).openedAt : undefined;
    await storeKey(run, lease, managed, key, before);
    isStored = true;
    await noteKey(run, managed.name, key, known.owner);
    return await commitKey(run, lease, managed, purpose, { ...known, workedAt }, proof, requestIds);
  } catch (error) {
    return abandon(run, lease, managed, { id: created.keyId, owner: created.owner }, error, {
      isStored,
      requestIds,
    });
  }
}

export type Settled =
  | { kind: 'nothing' | 'orphaned' }
  | { kind: 'discarded' | 'not-removed' | 'kept'; keyId: string }
  | { kind: 'committed'; result: NewKey };

/** Finishes or undoes the key that a crashed lease holder was making. Without a `purpose`, it only undoes. */
export async function finishOrUndoKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  purpose: Purpose | undefined,
  current: SecretVersion | undefined,
): Promise<Settled> {
  const { keyBeingCreated, epoch } = lease.row;
  if (!keyBeingCreated) return { kind: 'nothing' };
  if (!keyBeingCreated.key) {
    await lease.update(withPossibleOrphan);
    return { kind: 'orphaned' };
  }
  const isStored = keyIdIn(managed, current) === keyBeingCreated.key.id;
  if (purpose && keyBeingCreated.epoch === epoch && isStored) {
    const result = await commitKey(
      run,
      lease,
      managed,
      purpose,
      keyBeingCreated.key,
      keyBeingCreated.proof ?? 'untried',
      [],
    );
    return { kind: 'committed', result };
  }
  if (isStored && (await leaveToLockdown(lease))) return { kind: 'kept', keyId: keyBeingCreated.key.id };
  const isGone = await discardKey(run, lease, managed, keyBeingCreated.key, []);
  return { kind: isGone ? 'discarded' : 'not-removed', keyId: keyBeingCreated.key.id };
}
