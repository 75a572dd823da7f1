import { applyLabels } from '../keys/missed-lockdowns.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import { Lease, resultOfError } from '../ledger/lease.ts';
import { failed, type Result } from '../ledger/report.ts';
import { withHandled, withoutPendingReissue, withPendingReissue } from '../ledger/transitions/status.ts';
import { unsentEntries, updateRow } from '../ledger/update.ts';
import { managedSecretOf, canIssue, type ManagedSecret } from '../policy/managed-secret.ts';
import { hasAccessEnded, missingForNewKey, type Account } from '../policy/policy.ts';
import { told, type Run, type WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { giveKey } from './give-key.ts';
import { isReissuePending, mayReissue, requestId, whyNoReissue } from './key-requests.rules.ts';

/** The account's secret, unless the policy rules a new key out. */
export function secretToFill(run: Run, account: Account): ManagedSecret | Problem {
  const managed = managedSecretOf(run.policy, account);
  if (!canIssue(managed)) {
    const cure = `Give the account ${missingForNewKey(account)} in the policy, deploy, and try again. Or run \`noon-lockdown unlock ${account.name}\` if it is locked, and then make a key in the portal.`;
    return new Problem('not-configured', 'A new key needs the account to have a secret and allowedIps', cure);
  }
  if (!hasAccessEnded(account, run.clock.now())) return managed;
  return new Problem('access-ended', 'Its access has ended', 'Move revokeAfter to a later date and deploy.');
}

/** Cancels the re-issue that is pending, because the policy rules it out. An error alone never cancels one. */
async function refuse(run: Run, { name }: Account, order: Order, problem: Problem): Promise<WorkResult> {
  const settling = updateRow(run.ledger, name, (row) =>
    withHandled(isReissuePending(row, order) ? withoutPendingReissue(row) : row, [requestId(order)]),
  );
  await tolerate(run.log, `note that ${name} gets no key`, settling);
  return told(makeEntry(run, { action: 'reissue', incident: order.incident }, failed(name, problem)));
}

/** Gives a locked account one new key. */
export async function reissue(run: Run, account: Account, order: Order): Promise<WorkResult> {
  const { incident, task } = order;
  const cause = { action: 'reissue', incident } as const;
  const managed = secretToFill(run, account);
  if (managed instanceof Problem) return refuse(run, account, order, managed);
  if (task !== 'owed') await applyLabels(run, account, 'function');
  const lease = await Lease.wait(run, account.name, { cause, isWanted: (row) => mayReissue(row, order) });
  if (!(lease instanceof Lease)) {
    const result = whyNoReissue(lease, order);
    if (task !== 'owed') await updateRow(run.ledger, lease, (row) => withHandled(row, [requestId(order)]));
    if (result.outcome === 'failed') return told(makeEntry(run, cause, result));
    return { incident, result, tell: await unsentEntries(run, lease, 'reissue', incident) };
  }
  const isFreshRequest = !isReissuePending(lease.row, order);
  const work = async (): Promise<Result> => {
    if (isFreshRequest)
      await lease.proceed((row) =>
        withPendingReissue(withHandled(row, [requestId(order)]), incident, run.clock.now()),
      );
    return giveKey({ run, lease, managed, account, isFreshRequest });
  };
  const result = await work().catch((error: unknown) => resultOfError(account.name, error));
  const staysDue = result.outcome === 'failed' && lease.row.pendingReissue !== undefined;
  return told(await lease.close(staysDue ? { ...result, staysDue } : result));
}
