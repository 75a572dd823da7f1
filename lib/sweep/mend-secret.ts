import { STAGED } from '../aws/secret-store.ts';
import { confirmCurrentKey } from '../keys/confirm-key.ts';
import { keyIn } from '../keys/secret-key.ts';
import { storeKey } from '../keys/store-key.ts';
import { checkWritableForm } from '../keys/writable-form.ts';
import type { Lease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import { withMended, withMending, withSecretFaults } from '../ledger/transitions/keys.ts';
import { withReminded } from '../ledger/transitions/reminders.ts';
import type { Slot } from '../policy/managed-secret.ts';
import { restartOf } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import type { Step } from './step.rules.ts';

/**
 * Copies the current key into the application's own fields, which early builds of 1.0.0 did not update.
 * Creates and removes no key.
 */
export async function mendSecret(
  run: Run,
  lease: Lease,
  slot: Slot,
  step: Extract<Step, { kind: 'mend' }>,
): Promise<Result> {
  const startedAt = run.clock.now();
  const current = await confirmCurrentKey(run, lease, slot, 'the application was not given it');
  const key = keyIn(slot, current);
  const left = await checkWritableForm(run, lease, slot, current);
  if (left) {
    // A refused key may be a live one that someone put there by hand, which Noon refuses only from our address.
    // So overwrite it only if ours has just logged in, or we stored ours.
    const isOursSound = (lease.row.key?.workedAt ?? 0) >= startedAt || current?.stages.includes(STAGED);
    if (left.login !== 'gone' && !(left.login === 'refused' && isOursSound)) {
      const isLive = left.login !== 'refused';
      const result: Result = {
        account: slot.name,
        outcome: isLive ? 'reminded' : 'held',
        step: step.kind,
        check: 'key-left-behind',
        reason: `${step.reason} ${isLive ? 'That key still works' : 'Noon refuses that key from our address, and we cannot try ours'}, so it was left there.`,
        cure: step.cure,
      };
      await lease.commit(result, (row) => withReminded(row, step.kind, run.clock.now()), step.kind);
      return result;
    }
    await lease.proceed((row) => withMending(row, left.keyId));
    await storeKey(run, lease, slot, key, current);
  }
  const restart = restartOf(slot.account);
  const result: Result = {
    account: slot.name,
    outcome: 'tidied',
    step: step.kind,
    keyId: key.keyId,
    secret: slot.secret,
    reason: `An earlier release had added its keys to ${slot.secret} beside the application's own fields. Those now hold the key ${key.keyId} too.`,
    ...restart,
  };
  await lease.commit(result, (row) => withMended(withSecretFaults(row, []), run.clock.now(), restart));
  return result;
}
