// A login works with any role. Only an answer to a removal shows that a lockdown would work.
import { KEY_ID_PREFIX } from '../key-files/key-traces.ts';
import type { ConditionId } from '../ledger/condition-schema.ts';
import { isDueToTell } from '../ledger/conditions.rules.ts';
import { makeEntry, type Cause } from '../ledger/context.ts';
import { namedIdentity } from '../ledger/known-keys.rules.ts';
import { resultOfError, underLease } from '../ledger/lease.ts';
import type { Failed, Result } from '../ledger/report.ts';
import { withoutCondition, withTold } from '../ledger/transitions/conditions.ts';
import { withEntry } from '../ledger/transitions/messages.ts';
import { updateRow } from '../ledger/update.ts';
import { managedSecretOfResponder, type ManagedSecret } from '../policy/managed-secret.ts';
import {
  openGroups,
  responderId,
  responderOf,
  type Account,
  type OpenGroup,
  type ResponderPolicy,
} from '../policy/policy.ts';
import { listMembers } from '../run/load-members.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import type { ErrorCode } from '../util/error-codes.ts';
import { projectOf, type Identity } from '../util/identity.ts';
import { hasCode } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { withTestKey } from './probe.ts';

/** No key has this id, so removing it harms nothing. */
export const NO_SUCH_KEY = KEY_ID_PREFIX + '0'.repeat(32);

const NO_RIGHT: ErrorCode[] = ['permission-denied', 'wrong-project'];
/** These say nothing of Noon. */
const IN_THE_WAY: ErrorCode[] = ['busy', 'lease-lost', 'ledger-failed'];

/** Responders that share a secret share a row, and each has its own project. */
const conditionsFor = ({ projectCode = 'own' }: ResponderPolicy): Record<'tested' | 'lost', ConditionId> => ({
  tested: { type: 'role-tested', subject: projectCode },
  lost: { type: 'role-lost', subject: projectCode },
});

const isRoleLost = (result: Result): result is Failed =>
  result.outcome === 'failed' && NO_RIGHT.includes(result.code);

/** Its own account, unless it logs in to another project than that account's. Undefined if only empty groups use it. */
async function targetOf(
  { policy, ledger }: Run,
  responder: ResponderPolicy,
  own: Identity,
): Promise<Identity | undefined> {
  if (!responder.projectCode || responder.projectCode === projectOf(own.channelIdentifier)) return own;

  const usesIt = (user: Account | OpenGroup): boolean =>
    responderId(responderOf(policy, user)) === responderId(responder);
  const guarded = policy.accounts.find(usesIt);
  if (guarded) return namedIdentity(guarded);

  const groups = openGroups(policy)
    .filter(usesIt)
    .map(({ name }) => name);
  if (groups.length === 0) return own;

  const member = (await listMembers(ledger)).members.find(({ group }) => groups.includes(group));
  return member && namedIdentity(member);
}

async function removeSomething(run: Run, managed: ManagedSecret, cause: Cause): Promise<Result> {
  const proven = {
    account: managed.name,
    outcome: 'healthy',
    reason: 'Noon has just let it remove a key.',
  } as const;
  const client = run.responder(managed.responder);
  const options = { budget: run, attempts: 2 };
  try {
    const target = await targetOf(run, managed.responder, await client.identify(options));
    if (!target)
      return {
        ...proven,
        reason: 'Its groups have no member yet, so there is no account to try a removal in.',
      };

    await client.removeKey(target, NO_SUCH_KEY, options);
    return { ...proven, reason: 'Noon has just taken its removal of a key id that does not exist.' };
  } catch (error) {
    if (!hasCode(error, 'refused', 'permission-denied')) throw error;
  }

  // Noon may refuse an unknown id, even with a 403. Only a real key tells that from a lost role.
  const entry = await underLease(run, managed.name, { ...cause, toldElsewhere: true }, async (lease) => {
    const { requestIds } = await withTestKey(run, lease, managed, () => Promise.resolve());
    return { ...proven, requestIds };
  });
  return entry.result;
}

async function prove(run: Run, managed: ManagedSecret, cause: Cause): Promise<Result> {
  const result = await removeSomething(run, managed, cause).catch((error: unknown) =>
    resultOfError(managed.name, error),
  );
  if (result.outcome !== 'failed') return { ...result, step: 'owner role' };
  const what = isRoleLost(result)
    ? 'The responder may NOT remove keys'
    : 'Its right to remove keys is not proven';
  return { ...result, step: 'owner role', error: `${what}. ${result.error}` };
}

/** For `doctor`. A lost role is left for the next heartbeat to find and to page for. */
export async function checkOwnerRole(
  run: Run,
  responder: ResponderPolicy,
  cause: Cause,
): Promise<WorkResult> {
  const managed = managedSecretOfResponder(responder);
  const result = await prove(run, managed, cause);
  if (isRoleLost(result)) {
    const { tested } = conditionsFor(responder);
    const noting = updateRow(run.ledger, managed.name, (row) => withoutCondition(row, tested));
    await tolerate(run.log, 'have the heartbeat look at the owner role', noting);
  }
  return result.possibleOrphan ? told(makeEntry(run, cause, result)) : untold(cause.incident, result);
}

/** For the heartbeat: daily, and at every beat while the role is lost or Noon gives no answer. */
export async function watchOwnerRole(
  run: Run,
  responder: ResponderPolicy,
  cause: Cause,
): Promise<WorkResult[]> {
  const managed = managedSecretOfResponder(responder);
  const { tested, lost } = conditionsFor(responder);
  const now = run.clock.now();
  const before = await run.ledger.read(managed.name);
  if (!isDueToTell(before, tested, now)) return [];

  const result = await prove(run, managed, cause);
  if (result.outcome === 'healthy') {
    await updateRow(run.ledger, before, (row) => withTold(withoutCondition(row, lost), tested, now));
    return [];
  }
  if (result.outcome !== 'failed' || IN_THE_WAY.includes(result.code)) return [];
  if (result.retryable || (isRoleLost(result) && !isDueToTell(before, lost, now)))
    return [untold(cause.incident, result)];

  const { account, error, cure, possibleOrphan } = result;
  const entry = isRoleLost(result)
    ? { ...makeEntry(run, cause, result), condition: lost }
    : makeEntry(run, cause, {
        account,
        outcome: 'reminded',
        check: 'role-unproven',
        reason: `${error}.`,
        cure,
        possibleOrphan,
      });
  await updateRow(run.ledger, before, (row) =>
    withEntry(withTold(row, isRoleLost(result) ? lost : tested, now), entry),
  );
  return [told(entry)];
}
