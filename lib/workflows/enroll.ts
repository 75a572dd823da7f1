import type { Incident } from '../core/incident.ts';
import { Problem } from '../core/problem.ts';
import type { Entry, Result } from '../core/report.ts';
import { withAdopted, type Row } from '../core/row.ts';
import { MINUTE } from '../core/time.ts';
import type { NoonKey } from '../noon/key-file.ts';
import { hasAccessEnded } from '../policy/policy.ts';
import { issueKey } from './keys/issue-key.ts';
import { withIntentOrphaned } from './keys/new-key.ts';
import { keyIdIn, knownKey, responderSlot, type Slot } from './keys/slot.ts';
import { storeKey } from './keys/store-key.ts';
import { underLease } from './keys/under-lease.ts';
import { withUnlocked } from './reissue/standing.ts';
import type { Run } from './run.ts';

/** `issued_at` is by Noon's clock. */
const CLOCK_SKEW_MS = 5 * MINUTE;

/** A key that a crashed run was making is no longer wanted; the sweep removes it if its id is known. */
function withIntentAbandoned(row: Row, now: number): Row {
  if (!row.intent?.key) return withIntentOrphaned(row);
  return {
    ...row,
    intent: undefined,
    formerKeys: [...row.formerKeys, { id: row.intent.key.id, removeAt: now }],
  };
}

async function checkApplicationKey(run: Run, slot: Slot, key: NoonKey): Promise<void> {
  if (!slot.account) return;
  if (hasAccessEnded(slot.account, run.clock.now())) {
    throw new Problem(
      'access-ended',
      `The access of ${slot.name} has ended`,
      'Move revokeAfter to a later date and deploy.',
    );
  }
  const responders = responderSlot(slot.responder);
  if (keyIdIn(responders, await run.secrets.read(responders.secret)) === key.keyId) {
    const cure =
      'First run `noon-lockdown enroll --responder --key-file FILE`, which gives the responder its own.';
    throw new Problem('shared-key', 'The responder holds this very key, and the two must differ', cure);
  }
}

/** A dead key that is stored untried would take the shop down while all looks well. */
export async function refuseDeadKey(run: Run, slot: Slot, key: NoonKey): Promise<void> {
  const { deadKeyIds = [], confirmedAt = 0 } = await run.ledger.read(slot.name);
  if (deadKeyIds.includes(key.keyId) || (key.issuedAt ?? Infinity) < confirmedAt - CLOCK_SKEW_MS) {
    throw new Problem(
      'bad-key-file',
      'This key has been revoked, so nothing was stored.',
      'Create a new key in the Noon Partner portal.',
    );
  }
}

/** A person's key goes into its secret and the ledger, and unlocks its account. */
export async function enrollKey(run: Run, slot: Slot, key: NoonKey, incident: Incident): Promise<Entry> {
  await checkApplicationKey(run, slot, key);
  return underLease(run, slot.name, { action: 'enroll', incident }, async (lease) => {
    const { key: known, status } = lease.row;
    await storeKey(run, lease, slot, key, await run.secrets.read(slot.secret));
    const now = run.clock.now();
    const reason = `The key ${key.keyId} is in ${slot.secret}.${status === 'active' ? '' : ' The account is unlocked.'}`;
    const result: Result = { account: slot.name, outcome: 'enrolled', keyId: key.keyId, reason };
    const adopted = known?.id === key.keyId ? known : knownKey(key, now);
    await lease.commit(result, (row) => ({
      ...withUnlocked(withAdopted(withIntentAbandoned(row, now), adopted), now, false),
      remindedAt: {},
    }));
    return result;
  });
}

/** For a seller with one account: `run.responder` logs in with the application's key and makes another. */
export function enrollSeparateResponder(
  run: Run,
  slot: Slot,
  incident: Incident,
  applicationKeyId: string,
): Promise<Entry> {
  return underLease(run, slot.name, { action: 'enroll', incident }, async (lease) => {
    await lease.proceed((row) => withIntentAbandoned(row, run.clock.now()));
    const { key } = lease.row;
    // A responder key that is still live gets the usual overlap, so that running this twice leaves no stray.
    const outcome = key && !key.revoked && key.id !== applicationKeyId ? 'renewed' : 'reissued';
    const notes = [
      `The file's key ${applicationKeyId} stays live. If the application is not to use it, delete it in the portal.`,
    ];
    return issueKey(run, lease, slot, { outcome, extras: { notes } }, await run.secrets.read(slot.secret));
  });
}

export function forgetOrphans(run: Run, name: string, incident: Incident): Promise<Entry> {
  return underLease(run, name, { action: 'forget-orphans', incident }, async (lease) => {
    const result: Result = {
      account: name,
      outcome: 'tidied',
      reason: `Possible orphans forgotten: ${lease.row.orphans.length}.`,
    };
    await lease.commit(result, (row) => ({ ...row, orphans: [] }));
    return result;
  });
}
