// Tests with a short-lived key in the responder's own account.
import type { NoonKey } from '../key-files/key-file.ts';
import { knownKey } from '../ledger/known-keys.rules.ts';
import { busy, type Lease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import { withIntent } from '../ledger/transitions/keys.ts';
import { whoami, type Session } from '../noon/session.ts';
import type { Slot } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { isSameAccount } from '../util/identity.ts';
import { hasCode, Problem } from '../util/problem.ts';
import { MINUTE } from '../util/time.ts';
import { createKey, discardKey, proveKey, readCreated } from './new-key.ts';

const TEST_KEY_LIFETIME_MS = 10 * MINUTE;

/** Creates a key, uses it, and removes it by its id. Throws unless Noon shows that it is gone. */
export async function withTestKey<T>(
  run: Run,
  lease: Lease,
  slot: Slot,
  use: (key: NoonKey) => Promise<T>,
): Promise<{ used: T; requestIds: string[] }> {
  if (lease.row.intent) throw busy(slot.name);
  const expiresAt = run.clock.now() + TEST_KEY_LIFETIME_MS;
  const created = await createKey(run, lease, slot, expiresAt);
  const requestIds = created.requestId ? [created.requestId] : [];
  let used: T;
  let isRemoved: boolean;
  try {
    const key = readCreated(run, slot, created, expiresAt);
    await lease.proceed((row) =>
      withIntent(row, run.clock.now(), knownKey(key, run.clock.now(), created.owner)),
    );
    used = await use(key);
  } finally {
    isRemoved = await discardKey(run, lease, slot, { id: created.keyId, owner: created.owner }, requestIds);
  }
  if (isRemoved) return { used, requestIds };
  throw new Problem(
    'refused',
    `Noon refused to remove the test key ${created.keyId}`,
    'Delete it in the portal.',
  );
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

/** Learns whether a session outlives its key, and says what that means for this business. */
export async function probe(run: Run, lease: Lease, slot: Slot): Promise<Result> {
  const { used: session, requestIds } = await withTestKey(run, lease, slot, (key) =>
    proveKey(run, slot, key),
  );
  const passed = { account: slot.name, outcome: 'healthy', requestIds } as const;
  const proven = 'Created, used and removed a key, which proves the owner role.';
  if (await outlivesKey(run, slot, session))
    return {
      ...passed,
      check: 'session-survives',
      reason: `${proven} Its session outlived the key, so an intruder who is logged in stays in after a lock.`,
      cure: 'To put one out, also deactivate the account in the portal (`noon-lockdown manual on-call`).',
    };

  const died = `${proven} Its session died with the key, so a lock puts an intruder out.`;
  const identity = await run.responder(slot.responder).identify({ budget: run });
  const home = run.policy.accounts.find((account) => isSameAccount(identity, account));
  if (!home) return { ...passed, reason: died };
  return {
    ...passed,
    check: 'session-dies',
    reason: `${died} But the first lock of ${home.name} locks the responder out too, since its key is in that account.`,
    cure: 'After it, `reissue` needs a key from the portal first (`noon-lockdown manual recovery`).',
  };
}
