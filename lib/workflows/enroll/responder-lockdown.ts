// An unfinished `lock --responder` is in one row, and the key that it was for in another.
import type { Row } from '../../core/row-schema.ts';
import { responderAccountName } from '../../core/row.ts';
import { tolerate } from '../../core/tolerate.ts';
import { responderOf, type ResponderPolicy } from '../../policy/policy.ts';
import { isOurs, keysInOverlap } from '../../rules/known-keys.ts';
import { isForResponderAlone } from '../../rules/retries.ts';
import { responderSlot, type Slot } from '../../rules/slot.ts';
import { withLeaked } from '../../rules/state/leaked-keys.ts';
import { withUnlocked } from '../../rules/state/status.ts';
import { isResponderLockdown, suspectKeys } from '../../rules/take-over.ts';
import { rowWithSecret } from '../facts/gather.ts';
import { updateRow } from '../ledger/update-row.ts';
import type { Run } from '../run/run.ts';

/** The row of this responder's unfinished lockdown, if it has one. */
export async function responderLockdown({ policy, ledger }: Run, { secret }: Slot): Promise<Row | undefined> {
  const names = policy.accounts.flatMap((one) =>
    responderOf(policy, one).secret === secret ? one.name : [],
  );
  const rows = await ledger.readMany([responderAccountName(secret), ...names]);
  return [...rows.values()].find(isResponderLockdown);
}

/** Once the responder's older keys are doomed. A shop's own incident in that account goes on. */
export async function endResponderLockdown(run: Run, lockdown: Row): Promise<void> {
  if (!isForResponderAlone(lockdown)) return;
  const ending = updateRow(run.ledger, lockdown, (row) =>
    row.epoch === lockdown.epoch ? withUnlocked(row, run.clock.now(), false) : row,
  );
  await tolerate(run.log, "end the retries of the responder's lockdown", ending);
}

/** Before `lockdown` is ended, so that the heartbeat replaces the key that it was for. Only the secret shows a person's. */
export async function markResponderKeys(
  run: Run,
  responder: ResponderPolicy,
  lockdown: Row,
  which: 'all' | 'ours',
): Promise<void> {
  if (!isResponderLockdown(lockdown)) return;
  const slot = responderSlot(responder);
  const secret = which === 'all' ? await run.secrets.read(slot.secret) : undefined;
  await updateRow(run.ledger, slot.name, (stored) => {
    const row = secret ? rowWithSecret(run, slot, stored, secret) : stored;
    const keys = suspectKeys(row, lockdown).filter((key) => which === 'all' || isOurs(key));
    return withLeaked(
      row,
      [...keysInOverlap(row), ...keys].map(({ id }) => id),
    );
  });
}
