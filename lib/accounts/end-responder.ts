// The keys that we made for a responder are an owner's, and nobody else holds them. So they go with the stack.
import { removeLeakedKeys } from '../keys/leaked-keys.ts';
import type { Incident } from '../ledger/incident.ts';
import { isOurs, keysDueToGo } from '../ledger/known-keys.rules.ts';
import { Lease, type LeaseCause } from '../ledger/lease.ts';
import type { FormerKey, Row } from '../ledger/row-schema.ts';
import { withNewKeyAbandoned } from '../ledger/transitions/keys.ts';
import { withKeysToRemove } from '../ledger/transitions/leaked-keys.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { DAY } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';

/** Those that were due to go anyway, and then the one in use if we made it. */
export function keysToEnd(row: Row): FormerKey[] {
  const replaced = keysDueToGo(row);
  return row.key && isOurs(row.key) && !row.key.revoked ? [...replaced, row.key] : replaced;
}

/** The stack's topic is gone, or about to be. */
const causeOf = (incident: Incident): LeaseCause => ({ action: 'remove', incident, toldElsewhere: true });

/** Recorded first, so that a stack which takes the table back removes whatever this one could not. */
export async function markResponderKeysToRemove(
  run: Run,
  { name }: ManagedSecret,
  incident: Incident,
): Promise<void> {
  const lease = await Lease.acquire(run, name, { cause: causeOf(incident) });
  await lease.commit({ account: name, outcome: 'tidied', reason: 'Its keys go with the stack.' }, (row) => {
    const settled = withNewKeyAbandoned(row, run.clock.now());
    return withKeysToRemove(settled, keysToEnd(settled));
  });
}

/** Gives why each key that is left could not be removed. */
export async function endResponderKeys(
  run: Run,
  managed: ManagedSecret,
  incident: Incident,
): Promise<string[]> {
  await markResponderKeysToRemove(run, managed, incident);
  const workResults = await removeLeakedKeys(run, managed, causeOf(incident));
  const entries = workResults.flatMap(({ tell }) => tell);
  const auditing = run.ledger.appendAudit(entries, run.clock.now() + run.policy.ledger.retentionDays * DAY);
  await tolerate(run.log, 'write the audit trail', auditing);
  return workResults.flatMap(({ result }) =>
    'reason' in result && result.outcome !== 'retired' ? result.reason : [],
  );
}
