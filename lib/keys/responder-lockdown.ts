// An unfinished `lock --responder` is in one row, and the key that it was for in another.
import { isOurs, keysInOverlap } from '../ledger/known-keys.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import { withLeaked } from '../ledger/transitions/leaked-keys.ts';
import { withUnlocked } from '../ledger/transitions/status.ts';
import { updateRow } from '../ledger/update.ts';
import { managedSecretOfResponder, type ManagedSecret } from '../policy/managed-secret.ts';
import { responderOf, type ResponderPolicy } from '../policy/policy.ts';
import { responderAccountName } from '../policy/responder-names.ts';
import type { Run } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { rowWithSecret } from './gather.ts';
import { isForResponderAlone, isResponderLockdown, suspectKeys } from './take-over.rules.ts';

/** The row of this responder's unfinished lockdown, if it has one. */
export async function responderLockdown(
  { policy, ledger }: Run,
  { secret }: ManagedSecret,
): Promise<Row | undefined> {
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
  const managed = managedSecretOfResponder(responder);
  const secret = which === 'all' ? await run.secrets.read(managed.secret) : undefined;
  await updateRow(run.ledger, managed.name, (stored) => {
    const row = secret ? rowWithSecret(run, managed, stored, secret) : stored;
    const keys = suspectKeys(row, lockdown).filter((key) => which === 'all' || isOurs(key));
    return withLeaked(
      row,
      [...keysInOverlap(row), ...keys].map(({ id }) => id),
    );
  });
}
