import type { NoonKey } from '../key-files/key-file.ts';
import type { Condition } from '../ledger/condition-schema.ts';
import type { Incident } from '../ledger/incident.ts';
import { isFileKnownDead, knownKey } from '../ledger/known-keys.rules.ts';
import { underLease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import type { Entry, FormerKey, Row } from '../ledger/row-schema.ts';
import { isKeyInUseLeaked, isUncontained } from '../ledger/row.ts';
import { withoutConditions } from '../ledger/transitions/conditions.ts';
import {
  withCurrentKey,
  withIdentity,
  withNewKeyAbandoned,
  withoutOrphans,
  withoutSecretFaults,
  withReplaced,
} from '../ledger/transitions/keys.ts';
import { withKeysToRemove, withoutLeakPage } from '../ledger/transitions/leaked-keys.ts';
import { withUnlocked } from '../ledger/transitions/status.ts';
import { managedSecretOfResponder, type ManagedSecret } from '../policy/managed-secret.ts';
import { hasAccessEnded, restartOf, type Account } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { decodeText } from '../util/decode-text.ts';
import { mergeIdentity, type Identity } from '../util/identity.ts';
import { Problem } from '../util/problem.ts';
import { listNames } from '../util/text.ts';
import { rowWithSecret } from './gather.ts';
import { issueKey } from './issue-key.ts';
import { noteKey } from './key-notes.ts';
import { endResponderLockdown, markResponderKeys, responderLockdown } from './responder-lockdown.ts';
import { keyIdIn, refuseConflict } from './secret-key.ts';
import { secretChanged, storeKey } from './store-key.ts';
import { isSuspect, olderKeys } from './take-over.rules.ts';

/** A key that a person supplied. `provenAs` is set if it has just logged in. */
export interface PersonsKey extends NoonKey {
  provenAs?: Identity;
  rowBeforeLogin?: Row;
  /** It is to be stored only if no other has been since `rowBeforeLogin`. */
  isFirst?: boolean;
  /** Throws if Noon now refuses it. */
  logInAgain?(): Promise<unknown>;
}

export function refuseEndedAccess(run: Run, account: Account): void {
  if (hasAccessEnded(account, run.clock.now()))
    throw new Problem(
      'access-ended',
      `The access of ${account.name} has ended`,
      'Move revokeAfter to a later date and deploy.',
    );
}

async function checkApplicationKey(run: Run, managed: ManagedSecret, key: NoonKey): Promise<void> {
  if (!managed.account) return;
  refuseEndedAccess(run, managed.account);
  const responders = managedSecretOfResponder(managed.responder);
  if (keyIdIn(responders, await run.secrets.read(responders.secret)) === key.keyId) {
    const cure =
      'First run `noon-lockdown enroll --responder --key-file FILE`, which gives the responder its own.';
    throw new Problem('shared-key', 'The responder holds this very key, and the two must differ', cure);
  }
}

/** Storing a dead key without trying it would take the application down with no sign of trouble. */
export function refuseDeadKey(row: Row, key: PersonsKey): void {
  const isEmptiedSinceLogin =
    key.rowBeforeLogin !== undefined && key.rowBeforeLogin.confirmedAt !== row.confirmedAt;
  if (!isEmptiedSinceLogin && !isFileKnownDead(row, key)) return;
  const first = row.status === 'active' ? 'Create' : `Run \`noon-lockdown unlock ${row.name}\`, then create`;
  throw new Problem(
    'bad-key-file',
    'This key has been revoked, so nothing was stored.',
    `${first} a new key in the Noon Partner portal.`,
  );
}

/** The keys that an unfinished lockdown was to revoke, or undefined if there is none. `row` is updated from its secret. */
function keysToRemove(
  run: Run,
  managed: ManagedSecret,
  row: Row,
  { keyId, provenAs }: PersonsKey,
  lockdownRow: Row,
): FormerKey[] | undefined {
  const isOpen = isUncontained(lockdownRow);
  if (isSuspect(row, keyId, isOpen ? lockdownRow : undefined))
    throw new Problem(
      'bad-key-file',
      'A lockdown was to revoke this very key, so nothing was stored',
      'Make a new key in the Noon Partner portal, and enroll that.',
    );
  const isSameKey = row.key?.id === keyId;
  return isOpen || (isKeyInUseLeaked(row) && !isSameKey)
    ? olderKeys(run.policy, managed, row, { id: keyId, owner: provenAs })
    : undefined;
}

function takeOverNotes(keys: FormerKey[]): string[] {
  const ids = listNames(keys.map(({ id }) => id));
  return [
    `Its lockdown had not succeeded, and is not tried again.${ids && ` The incident stays open until Noon has shown these older keys gone: ${ids}.`}`,
    'Noon cannot list keys, so look in the portal for any that we never saw.',
  ];
}

/** Whatever else is still wrong, the next sweep or heartbeat finds again and tells at once. */
const isMendedByKey = ({ type }: Condition): boolean => type !== 'intruder-sign' && type !== 'two-names';

/** A person's key goes into its secret and the ledger, and unlocks its account. */
export async function enrollKey(
  run: Run,
  managed: ManagedSecret,
  key: PersonsKey,
  incident: Incident,
): Promise<Entry> {
  await checkApplicationKey(run, managed, key);
  const ownAccount = managed.account ? undefined : await responderLockdown(run, managed);
  const start = (key.isFirst && key.rowBeforeLogin) || managed.name;
  return underLease(run, start, { action: 'enroll', incident }, async (lease) => {
    refuseDeadKey(lease.row, key);
    const storedSince = lease.row.key?.id === key.rowBeforeLogin?.key?.id ? undefined : lease.row.key;
    if (key.isFirst && storedSince && storedSince.id !== key.keyId) throw secretChanged(managed);
    // A lockdown may have revoked the key since its login, without recording that.
    if (lease.row.holds.length > 0 || lease.row.epoch !== key.rowBeforeLogin?.epoch) await key.logInAgain?.();
    const { key: known, status } = lease.row;
    const before = await run.secrets.read(managed.secret);
    const seen = rowWithSecret(run, managed, lease.row, before);
    const doomed = keysToRemove(run, managed, seen, key, ownAccount ?? seen);
    // A bare PEM has no other fields to lose, and the note below reports the change of format.
    const isBarePem = decodeText(before?.value ?? '')
      .trimStart()
      .startsWith('-----BEGIN');
    if (!isBarePem) refuseConflict(managed, before);
    await storeKey(run, lease, managed, key, before);
    const now = run.clock.now();
    const reason = `The key ${key.keyId} is in ${managed.secret}.${status === 'active' ? '' : ' The account is unlocked.'}`;
    const notes = [
      ...(doomed ? takeOverNotes(doomed) : []),
      ...(isBarePem
        ? ['The secret had a bare PEM, and now has JSON. Check that the application reads that.']
        : []),
    ];
    const isRepeat = known?.id === key.keyId && keyIdIn(managed, before) === key.keyId;
    const restart = isRepeat ? {} : restartOf(managed.account);
    const result: Result = {
      account: managed.name,
      outcome: 'enrolled',
      keyId: key.keyId,
      secret: managed.secret,
      reason,
      notes: notes.length > 0 ? notes : undefined,
      ...restart,
    };
    const base = known?.id === key.keyId ? known : knownKey(key, now);
    const enrolled = {
      ...withReplaced(base, keyIdIn(managed, before), now, before?.versionId),
      owner: mergeIdentity(base.owner, key.provenAs),
      allowedIpsThen: base.addresses ? undefined : managed.addresses,
      workedAt: key.provenAs ? now : base.workedAt,
      refusedAt: undefined,
      ...restart,
    };
    // A responder may be moving to another account.
    const placed = (row: Row): Row => (managed.account ? row : withIdentity(row, enrolled.owner));
    await noteKey(run, managed.name, key, enrolled.owner);
    if (managed.account) await markResponderKeys(run, managed.responder, lease.row, 'all');
    await lease.commit(result, (row) => {
      const stored = withCurrentKey(withoutSecretFaults(withNewKeyAbandoned(placed(row), now)), enrolled);
      return withoutConditions(
        withUnlocked(withKeysToRemove(stored, doomed ?? []), now, false),
        isMendedByKey,
      );
    });
    if (ownAccount) await endResponderLockdown(run, ownAccount);
    return result;
  });
}

/** For a seller with one account: `run.responder` logs in with the application's key and makes another. */
export function enrollSeparateResponder(
  run: Run,
  managed: ManagedSecret,
  incident: Incident,
  applicationKeyId: string,
): Promise<Entry> {
  return underLease(run, managed.name, { action: 'enroll', incident }, async (lease) => {
    await lease.proceed((row) => withNewKeyAbandoned(row, run.clock.now()));
    const { key } = lease.row;
    // Give a live responder key the usual overlap, so that running this twice leaves no forgotten key.
    const outcome = key && !key.revoked && key.id !== applicationKeyId ? 'renewed' : 'reissued';
    const notes = [
      `The file's key ${applicationKeyId} stays live. If the application is not to use it, delete it in the portal.`,
    ];
    return issueKey(
      run,
      lease,
      managed,
      { outcome, extras: { notes } },
      await run.secrets.read(managed.secret),
    );
  });
}

export function forgetOrphans(run: Run, name: string, incident: Incident): Promise<Entry> {
  return underLease(run, name, { action: 'forget-orphans', incident }, async (lease) => {
    const forgotten =
      lease.row.orphans.length + lease.row.formerKeys.length - withoutOrphans(lease.row).formerKeys.length;
    const result: Result = {
      account: name,
      outcome: 'tidied',
      reason: `Possible orphans forgotten: ${forgotten}.`,
    };
    await lease.commit(result, (row) => withoutLeakPage(withoutOrphans(row)));
    return result;
  });
}
