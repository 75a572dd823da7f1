import { hasCode, Problem } from '../../core/problem.ts';
import type { Result } from '../../core/report.ts';
import { withDeadKeys } from '../../core/row.ts';
import type { SecretVersion } from '../../core/stores.ts';
import { logIn } from '../../noon/session.ts';
import { issueKey, settleIntent } from '../keys/issue-key.ts';
import { overtaken, type Lease } from '../keys/lease.ts';
import { removeById } from '../keys/new-key.ts';
import { markIn } from '../keys/revoked-mark.ts';
import { canTry, enrollCommand, keyIdIn, keyIn, responderSlot, type Slot } from '../keys/slot.ts';
import { secretChanged } from '../keys/store-key.ts';
import type { Run } from '../run.ts';
import type { Step } from './step.ts';

/** The plan may be minutes old, so the secret is read again, and its key tried where the IP lock allows. */
async function confirmCurrentKey(
  run: Run,
  lease: Lease,
  slot: Slot,
  otherwise: string,
): Promise<SecretVersion | undefined> {
  const current = await run.secrets.read(slot.secret);
  const key = keyIn(slot, current);
  if (markIn(current?.stages)) throw overtaken();
  if (key.keyId !== lease.row.key?.id) throw secretChanged(slot);
  const isExpired = (lease.row.key.expiresAt ?? Infinity) <= run.clock.now();
  if (isExpired || !canTry(slot, key.addresses ?? slot.addresses)) return current;
  await logIn(run.responder(slot.responder).gateway, key, { budget: run }).catch((error: unknown) => {
    if (hasCode(error, 'address-refused')) return;
    if (!hasCode(error, 'key-refused')) throw error;
    const cure = `Store a working key with ${enrollCommand(slot)}.`;
    throw new Problem('current-key-refused', `Noon refuses the key in ${slot.secret}, so ${otherwise}`, cure);
  });
  return current;
}

export async function renew(run: Run, lease: Lease, slot: Slot): Promise<Result> {
  // Somebody revoked that key on purpose, perhaps from a laptop, and a renewal must not undo that.
  const current = await confirmCurrentKey(run, lease, slot, 'it was not renewed');
  return issueKey(run, lease, slot, { outcome: 'renewed' }, current);
}

export async function retire(
  run: Run,
  lease: Lease,
  slot: Slot,
  step: Extract<Step, { kind: 'retire' }>,
): Promise<Result> {
  const { keyId, kind, isExpired } = step;
  const current = isExpired
    ? await run.secrets.read(slot.secret)
    : await confirmCurrentKey(run, lease, slot, `the older key ${keyId} was kept`);
  if (keyIdIn(slot, current) === keyId) throw secretChanged(slot);
  const responders = responderSlot(slot.responder);
  if (slot.account && keyIdIn(responders, await run.secrets.read(responders.secret)) === keyId)
    throw secretChanged(responders);
  const requestIds: string[] = [];
  const confirmed = await removeById(run, slot, keyId, requestIds, () => lease.proceed());
  const fate = confirmed
    ? 'It is removed.'
    : 'Noon refused to remove it, most likely as it is already gone. If the portal lists it, delete it.';
  const result: Result = {
    account: slot.name,
    outcome: confirmed ? 'retired' : 'tidied',
    step: kind,
    keyId,
    reason: `${step.reason} ${fate}`,
    requestIds,
  };
  await lease.commit(result, (row) => {
    // A renewal that found the quota full can go ahead now.
    const { renew: _paused, ...remindedAt } = row.remindedAt;
    return { ...withDeadKeys(row, [keyId]), remindedAt };
  });
  return result;
}

export async function settle(run: Run, lease: Lease, slot: Slot, step: Step): Promise<Result> {
  const { status, key } = lease.row;
  // A responder whose restoration was cut short has no old key to keep.
  const purpose =
    status === 'active' ? ({ outcome: key && !key.revoked ? 'renewed' : 'reissued' } as const) : undefined;
  const settled = await settleIntent(run, lease, slot, purpose, await run.secrets.read(slot.secret));
  if (settled.kind === 'committed') return settled.result;
  const tidied = { account: slot.name, outcome: 'tidied', step: step.kind } as const;
  if (settled.kind === 'kept') {
    return {
      ...tidied,
      keyId: settled.keyId,
      reason: `${step.reason} Its key ${settled.keyId} is in the secret, and is left to the lockdown.`,
    };
  }
  if (settled.kind === 'discarded') {
    return {
      ...tidied,
      keyId: settled.keyId,
      reason: `${step.reason} Its unused key ${settled.keyId} is gone.`,
    };
  }
  return { ...tidied, reason: `${step.reason} Nobody knows whether Noon made a key.`, possibleOrphan: true };
}
