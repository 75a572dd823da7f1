import pMap from 'p-map';
import type { Incident } from '../../core/incident.ts';
import { failed, hasCode, Problem } from '../../core/problem.ts';
import { NO_ACCOUNT, type Failed, type Result } from '../../core/report.ts';
import { CURRENT } from '../../core/stores.ts';
import { count } from '../../core/text.ts';
import { MINUTE } from '../../core/time.ts';
import { whoami, type Session } from '../../noon/session.ts';
import { allResponders, hasAccessEnded } from '../../policy/policy.ts';
import { faultsOf } from '../../rules/checks.ts';
import { knownKey } from '../../rules/known-keys.ts';
import { canIssue, responderSlot, keyHoldersOf, type Slot } from '../../rules/slot.ts';
import { withIntent } from '../../rules/state/keys.ts';
import { gatherFacts } from '../facts/gather.ts';
import { createKey, discardKey, proveKey, readCreated } from '../keys/new-key.ts';
import { busy, Lease, resultOfError } from '../ledger/lease.ts';
import { told, untold, type WorkResult, type Run } from '../run/run.ts';

/** Secrets Manager takes 50 writes a second. */
const AT_ONCE = { describing: 16, writing: 2 };

async function checkOne(
  { secrets, clock, deadline }: Run,
  { secret }: Slot,
  tryWriting: boolean,
): Promise<void> {
  if (clock.now() >= deadline)
    throw new Problem('out-of-time', 'Time ran out before its secret was checked', 'Try again.', {
      retryable: true,
    });
  const { replicaOf } = await secrets.describe(secret);
  if (replicaOf) {
    const cure = `Name its primary in the policy, by its ARN in ${replicaOf}, and deploy.`;
    throw new Problem(
      'secret-is-replica',
      `The secret ${secret} is a replica, so no new key can be written to it`,
      cure,
    );
  }
  const current = tryWriting ? await secrets.read(secret) : undefined;
  // Tests write permission safely: AWS authorises a write of a version's own id and value, then ignores it.
  if (current) await secrets.put(secret, current.value, current.versionId, CURRENT);
}

/** Finds the secrets that a new key could not be written to. Changes none of them. */
async function unwritableSecrets(run: Run, slots: Slot[], tryWriting: boolean): Promise<Failed[]> {
  const check = (slot: Slot): Promise<Failed[]> =>
    checkOne(run, slot, tryWriting).then(
      () => [],
      (error: unknown) => [failed(slot.name, error)],
    );
  return (
    await pMap(slots, check, { concurrency: tryWriting ? AT_ONCE.writing : AT_ONCE.describing })
  ).flat();
}

const PROBE_KEY_LIFETIME_MS = 10 * MINUTE;

async function checkAccounts(run: Run, tryWriting: boolean): Promise<Result[]> {
  const keyHolders = keyHoldersOf(run.policy).filter(
    ({ account }) => !account || !hasAccessEnded(account, run.clock.now()),
  );
  const allFacts = await gatherFacts(run, keyHolders);
  const written = allFacts.flatMap(({ slot, secret }) => (canIssue(slot) && secret?.key ? slot : []));
  const found = allFacts.flatMap((facts) =>
    faultsOf(facts).map(({ code, level, message, cure }): Result =>
      level === 'warning'
        ? { account: facts.name, outcome: 'reminded', check: code, reason: `${message}.`, cure }
        : failed(facts.name, new Problem(code, message, cure)),
    ),
  );
  const faults = [...found, ...(await unwritableSecrets(run, written, tryWriting))];
  if (faults.some(({ outcome }) => outcome === 'failed')) return faults;
  const reason = `The functions can read all ${count(keyHolders.filter(({ slot }) => slot).length, 'secret')}${tryWriting ? `, and write the ${written.length} that they give new keys` : ''}.`;
  return [{ account: NO_ACCOUNT, outcome: 'healthy', reason }, ...faults];
}

async function outlivesKey(run: Run, slot: Slot, session: Session): Promise<boolean> {
  try {
    await whoami(run.responder(slot.responder).gateway, session, { budget: run });
    return true;
  } catch (error) {
    if (hasCode(error, 'session-refused')) return false;
    throw error;
  }
}

/** Creates a short-lived key in the responder's own account, logs in with it and removes it by its id. */
async function probe(run: Run, lease: Lease, slot: Slot): Promise<Result> {
  if (lease.row.intent) throw busy(slot.name);
  const expiresAt = run.clock.now() + PROBE_KEY_LIFETIME_MS;
  const created = await createKey(run, lease, slot, expiresAt);
  const requestIds = created.requestId ? [created.requestId] : [];
  let session: Session;
  let isRemoved: boolean;
  try {
    const key = readCreated(run, slot, created, expiresAt);
    await lease.proceed((row) =>
      withIntent(row, run.clock.now(), knownKey(key, run.clock.now(), created.owner)),
    );
    session = await proveKey(run, slot, key);
  } finally {
    isRemoved = await discardKey(run, lease, slot, { id: created.keyId, owner: created.owner }, requestIds);
  }
  if (!isRemoved)
    throw new Problem(
      'refused',
      `Noon refused to remove the probe's key ${created.keyId}`,
      'Delete it in the portal.',
    );
  const proven = 'Created, used and removed a key, which proves the owner role.';
  if (!(await outlivesKey(run, slot, session))) {
    const reason = `${proven} Its session died with the key: so will an intruder's, and a responder that revokes its own account is locked out.`;
    return { account: slot.name, outcome: 'healthy', requestIds, reason };
  }
  return {
    account: slot.name,
    outcome: 'healthy',
    check: 'session-survives',
    requestIds,
    reason: `${proven} Its session outlived the key: so will an intruder's, and a responder can recover from revoking itself.`,
    cure: 'A lockdown alone will not put an intruder out. Be ready to deactivate the account in the portal (`noon-lockdown manual on-call`).',
  };
}

/** The checks of `doctor` that only a deployed function, with its role and its address, can make. */
export async function diagnose(run: Run, incident: Incident, withProbe: boolean): Promise<WorkResult[]> {
  const secrets = (
    await checkAccounts(run, withProbe).catch((error: unknown) => [failed(NO_ACCOUNT, error)])
  ).map((result) => untold(incident, result));
  const slots = withProbe ? allResponders(run.policy).map(responderSlot) : [];
  const probeOne = async (slot: Slot): Promise<WorkResult> => {
    const lease = await Lease.acquire(run, slot.name, { cause: { action: 'probe', incident } });
    const result = await probe(run, lease, slot).catch((error: unknown) => resultOfError(slot.name, error));
    return told(await lease.close({ ...result, step: 'probe' }));
  };
  return [...secrets, ...(await pMap(slots, probeOne, { concurrency: 4 }))];
}
