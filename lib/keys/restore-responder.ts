import type { SecretVersion } from '../aws/secret-store.ts';
import { makeEntry, type Cause } from '../ledger/context.ts';
import { countResponderKeys, knownKey, type KeyCount } from '../ledger/known-keys.rules.ts';
import { isLostCreate, underLease, type Lease, type LeaseCause } from '../ledger/lease.ts';
import { failed, isNewKey, type ResponderState, type Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { emptyRow } from '../ledger/row.ts';
import type { RowStore } from '../ledger/store.ts';
import { withResponderRevoked, withWorkingKey } from '../ledger/transitions/keys.ts';
import { memoryRows, updateRow } from '../ledger/update.ts';
import { tryLogin } from '../noon/try-key.ts';
import { managedSecretOfResponder, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Account, ResponderPolicy } from '../policy/policy.ts';
import { responderRowName } from '../policy/responder-names.ts';
import type { Run } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { issueKey, finishOrUndoKey } from './issue-key.ts';
import { parkUnsaved, readParked, unpark, whoNeeds } from './parked-session.ts';
import { keyIn } from './secret-key.ts';

/** Each create whose answer was lost may use up one of the account's five keys. */
export const MAX_ORPHANS = 2;

export async function storedKeyWorks(run: Run, managed: ManagedSecret): Promise<boolean> {
  const tried = await tryLogin(run.responder(managed.responder).logInAfresh(run.overtime, []));
  if (tried.login === 'wrong-address') throw tried.error;
  return tried.login === 'works';
}

async function keepStoredKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  current: SecretVersion | undefined,
): Promise<Result> {
  const key = knownKey(keyIn(managed, current), run.clock.now());
  const result: Result = {
    account: managed.name,
    outcome: 'healthy',
    keyId: key.id,
    reason: 'The stored key logs in.',
  };
  await lease.commit(result, (row) => withWorkingKey(row, key, run.clock.now()));
  return result;
}

async function replaceDeadKey(run: Run, lease: Lease, managed: ManagedSecret): Promise<Result> {
  const current = await run.secrets.read(managed.secret);
  const settled = await finishOrUndoKey(run, lease, managed, { outcome: 'reissued' }, current);
  if (settled.kind === 'committed') return settled.result;
  if (await storedKeyWorks(run, managed)) return keepStoredKey(run, lease, managed, current);
  // Stopping after a lost answer would lock the responder out, so create again and report the possible orphan.
  for (;;) {
    const extras = { possibleOrphan: lease.row.orphans.length > 0 || undefined };
    try {
      return await issueKey(run, lease, managed, { outcome: 'reissued', extras }, current);
    } catch (error) {
      if (!isLostCreate(error) || lease.row.keyBeingCreated || lease.row.orphans.length >= MAX_ORPHANS)
        throw error;
    }
  }
}

async function restoreWith(
  store: RowStore,
  run: Run,
  managed: ManagedSecret,
  cause: LeaseCause,
): Promise<Entry> {
  try {
    return await underLease(run, managed.name, cause, (lease) => replaceDeadKey(run, lease, managed), store);
  } catch (error) {
    return makeEntry(run, cause, failed(managed.name, error));
  }
}

/** Call after an answered remove-all of the responder's own account. Returns how many keys the responder had there. */
export async function noteResponderRevoked(
  run: Run,
  { secret }: ResponderPolicy,
  account: Account,
): Promise<Required<KeyCount>> {
  let keys: Required<KeyCount> | undefined;
  const noting = updateRow(run.ledger, responderRowName(secret), (row) => {
    const counted = countResponderKeys(row, account, run.clock.now());
    // A renewal may commit a key between our read and our write.
    keys = keys && keys.keysKnown >= counted.keysKnown ? keys : counted;
    return withResponderRevoked(row, account, run.clock.now());
  });
  await tolerate(run.log, "note that the responder's keys are gone", noting);
  return keys ?? { keysKnown: 1, keysLive: 0 };
}

/** Makes sure that the responder's secret holds a working key, using the open session if it does not. */
export async function restoreResponder(
  run: Run,
  responder: ResponderPolicy,
  cause: LeaseCause,
): Promise<Entry> {
  const managed = managedSecretOfResponder(responder);
  const entry = await restoreWith(run.ledger, run, managed, cause);
  const { result } = entry;
  if (result.outcome !== 'failed' || result.code !== 'ledger-failed') return entry;
  // The session may expire before the ledger is back, so go on without it.
  // The secret's compare-and-swap still guards against races.
  return restoreWith(memoryRows(emptyRow), run, managed, cause);
}

export function responderStateOf(result: Result): ResponderState {
  if (isNewKey(result) || result.outcome === 'healthy') return 'restored';
  return result.outcome === 'failed' && result.code === 'key-refused' ? 'locked-out' : 'pending';
}

export function responderStateFields(
  result: Result,
  { secret }: ResponderPolicy,
): Pick<Result, 'responder' | 'responderSecret'> {
  const responder = responderStateOf(result);
  return { responder, responderSecret: responder === 'locked-out' ? secret : undefined };
}

/** Finishes a restoration that was cut short, if a parked session shows that there is one. */
export async function resumeRestore(
  run: Run,
  responder: ResponderPolicy,
  cause: Cause,
): Promise<Entry | 'under-way' | undefined> {
  await parkUnsaved(run, responder);
  const parked = await readParked(run.secrets, responder.secret);
  if (!parked) return undefined;
  if ((await whoNeeds(run, parked)) === 'work') return 'under-way';
  const entry = await restoreResponder(run, responder, { ...cause, toldElsewhere: true });
  const responderState = responderStateFields(entry.result, responder);
  if (responderState.responder !== 'pending') await unpark(run, responder, parked);
  return entry.result.outcome === 'healthy'
    ? undefined
    : { ...entry, result: { ...entry.result, ...responderState } };
}
