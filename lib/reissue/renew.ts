import { confirmCurrentKey } from '../keys/confirm-key.ts';
import { factsOf, withLoginTried } from '../keys/gather.ts';
import { finishOrUndoKey, issueKey, type Purpose } from '../keys/issue-key.ts';
import { applyLabels } from '../keys/missed-lockdowns.ts';
import { faultsOf, refuseWrongAccount } from '../ledger/conditions.rules.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Order } from '../ledger/incident.ts';
import { Lease, resultOfError } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import { withCurrentKey, withSecretNoted } from '../ledger/transitions/keys.ts';
import { withHandled } from '../ledger/transitions/status.ts';
import { unsentEntries } from '../ledger/update.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import type { Account } from '../policy/policy.ts';
import { told, type Run, type WorkResult } from '../run/run.ts';
import type { ErrorCode } from '../util/error-codes.ts';
import { Problem } from '../util/problem.ts';
import { requestId, whyNoRenewal } from './key-requests.rules.ts';
import { secretToFill } from './reissue.ts';

/** Faults that a renewal fixes. With these, the secret's key cannot be relied on, so it need not log in first. */
const FIXED_BY_RENEWAL: ErrorCode[] = ['dead-key', 'wrong-label', 'secret-missing', 'bad-key-file'];

async function renewNow(run: Run, lease: Lease, managed: ManagedSecret, order: Order): Promise<Result> {
  const purpose: Purpose = { outcome: 'renewed', onCommit: (row) => withHandled(row, [requestId(order)]) };
  const current = await run.secrets.read(managed.secret);
  const settled = await finishOrUndoKey(run, lease, managed, purpose, current);
  if (settled.kind === 'committed') return settled.result;
  const facts = await withLoginTried(
    run,
    factsOf(run, { name: managed.name, account: managed.account, managed }, lease.row, current),
  );
  refuseWrongAccount(facts);
  const isFixing = faultsOf(facts).some(({ code }) => FIXED_BY_RENEWAL.includes(code));
  const { inSecret } = facts.row;
  await lease.proceed((row) => {
    const noted = withSecretNoted(row, facts.row);
    return inSecret && !isFixing ? withCurrentKey(noted, inSecret) : noted;
  });
  const before = isFixing ? current : await confirmCurrentKey(run, lease, managed, 'it was not renewed');
  const extras = { possibleOrphan: settled.kind === 'orphaned' || undefined };
  return issueKey(run, lease, managed, { ...purpose, extras }, before);
}

/** Gives an active account a new key now. The old key keeps working for the overlap. */
export async function renew(run: Run, account: Account, order: Order): Promise<WorkResult> {
  const { incident } = order;
  const cause = { action: 'renew', incident } as const;
  const managed = secretToFill(run, account);
  if (managed instanceof Problem) throw managed;
  await applyLabels(run, account, 'function');
  const lease = await Lease.wait(run, account.name, { cause, isWanted: (row) => !whyNoRenewal(row, order) });
  if (lease instanceof Lease) {
    const result = await renewNow(run, lease, managed, order).catch((error: unknown) =>
      resultOfError(account.name, error),
    );
    return told(await lease.close(result));
  }
  const result = whyNoRenewal(lease, order) as Result;
  if (result.outcome === 'failed') return told(makeEntry(run, cause, result));
  return { incident, result, tell: await unsentEntries(run, lease, 'renew', incident) };
}
