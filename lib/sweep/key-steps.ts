import { confirmCurrentKey } from '../keys/confirm-key.ts';
import { finishOrUndoKey, issueKey } from '../keys/issue-key.ts';
import { removeById } from '../keys/new-key.ts';
import { keyIdIn, secretFacts } from '../keys/secret-key.ts';
import { secretChanged } from '../keys/store-key.ts';
import { keyIdsIn } from '../ledger/facts.rules.ts';
import { describeOwner } from '../ledger/known-keys.rules.ts';
import type { Lease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { findCondition, withCondition } from '../ledger/transitions/conditions.ts';
import { withDeadKeys, withoutFormerKey, withRemoval } from '../ledger/transitions/keys.ts';
import { withEmptiedAgain } from '../ledger/transitions/status.ts';
import { emptyAgain } from '../lockdown/empty-again.ts';
import { managedSecretOfResponder, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Account } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { failureOfStep, type Step } from './step.rules.ts';

export async function renew(run: Run, lease: Lease, managed: ManagedSecret): Promise<Result> {
  const current = await confirmCurrentKey(run, lease, managed, 'it was not renewed');
  return issueKey(run, lease, managed, { outcome: 'renewed' }, current);
}

async function refuseIfInUse(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  keyId: string,
  isExpired: boolean,
): Promise<void> {
  const current = isExpired
    ? await run.secrets.read(managed.secret)
    : await confirmCurrentKey(run, lease, managed, `the older key ${keyId} was kept`);
  if (keyIdsIn(secretFacts(managed, current)).includes(keyId)) throw secretChanged(managed);
  const responders = managedSecretOfResponder(managed.responder);
  if (managed.account && keyIdIn(responders, await run.secrets.read(responders.secret)) === keyId)
    throw secretChanged(responders);
}

export async function retire(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  step: Extract<Step, { kind: 'retire' }>,
): Promise<Result> {
  const { keyId, kind, isExpired } = step;
  await refuseIfInUse(run, lease, managed, keyId, isExpired);
  const former = lease.row.formerKeys.find(({ id }) => id === keyId) ?? { id: keyId };
  const requestIds: string[] = [];
  const answer = await removeById(run, managed, former, requestIds, () =>
    lease.proceed((row) => withRemoval(row, keyId, 'unheard')),
  );
  // Noon may refuse to remove a key that is already gone, as after an earlier removal of ours or after its expiry.
  const isExplained =
    answer === 'refused-after-lost-answer' ||
    (answer === 'refused' && (former.removal === 'unheard' || isExpired));
  if (answer !== 'gone' && !isExplained) {
    await lease.proceed((row) => withRemoval(row, keyId, 'unconfirmed'));
    const what =
      answer === 'refused'
        ? 'Noon refused to remove it'
        : `Noon found no such key in the policy's account, and it belongs to ${describeOwner(former)}`;
    const cure = `It is tried again daily. If the portal lists it, delete it there; then run \`noon-lockdown forget-orphans ${managed.name}\`.`;
    throw new Problem('not-removed', `The replaced key ${keyId} may still work: ${what}`, cure, {
      requestId: requestIds.at(-1),
    });
  }
  const whatHappened = isExplained
    ? 'Noon refused to remove it, as it may for a key that is already gone. Whether it is gone is not known: if the portal lists it, delete it.'
    : 'It is removed.';
  const outcome = isExplained ? 'tidied' : 'retired';
  const result: Result = {
    account: managed.name,
    outcome,
    step: kind,
    keyId,
    reason: `${step.reason} ${whatHappened}`,
    requestIds,
  };
  const forget = (row: Row): Row => (isExplained ? withoutFormerKey(row, keyId) : withDeadKeys(row, [keyId]));
  // A renewal that failed on a full key quota can now be retried at once.
  const renewal = failureOfStep('renew');
  await lease.commit(result, (row) =>
    findCondition(row, renewal)
      ? withCondition(forget(row), { ...renewal, retryAt: undefined }, run.clock.now())
      : forget(row),
  );
  return result;
}

export async function keepEmpty(run: Run, lease: Lease, account: Account, step: Step): Promise<Result> {
  const emptied = await emptyAgain(run, lease, account, step.kind);
  if (emptied.kind === 'stopped') return emptied.result;
  const common = { account: account.name, step: step.kind };
  if (emptied.kind === 'impossible') {
    await lease.proceed((row) => withEmptiedAgain(row, run.clock.now()));
    return {
      ...common,
      outcome: 'postponed',
      reason: `${step.reason} It was not emptied, since that could lock the responder out.`,
    };
  }
  const found = emptied.isUncertain
    ? 'It is empty now, but an answer was lost, so a key may have been removed unnoticed.'
    : 'It was emptied again, and held no key that we cannot explain.';
  return {
    ...common,
    ...emptied.news,
    outcome: emptied.isUncertain ? 'tidied' : 'healthy',
    reason: `${step.reason} ${found}`,
  };
}

export async function settle(run: Run, lease: Lease, managed: ManagedSecret, step: Step): Promise<Result> {
  const { status, key } = lease.row;
  // A responder whose restoration was cut short has no old key to keep.
  const purpose =
    status === 'active' ? ({ outcome: key && !key.revoked ? 'renewed' : 'reissued' } as const) : undefined;
  const settled = await finishOrUndoKey(run, lease, managed, purpose, await run.secrets.read(managed.secret));
  if (settled.kind === 'committed') return settled.result;
  const tidied = { account: managed.name, outcome: 'tidied', step: step.kind } as const;
  if (!('keyId' in settled))
    return {
      ...tidied,
      reason: `${step.reason} Nobody knows whether Noon made a key.`,
      possibleOrphan: true,
    };
  const { keyId, kind } = settled;
  const whatHappened = {
    kept: `Its key ${keyId} is in the secret, and is left to the lockdown.`,
    discarded: `Its unused key ${keyId} is gone.`,
    'not-removed': `Noon has not confirmed that its unused key ${keyId} is gone, so that is tried again.`,
  }[kind];
  return { ...tidied, keyId, reason: `${step.reason} ${whatHappened}` };
}
