// Tests with a short-lived key in the responder's own account.
import type { NoonKey } from '../key-files/key-file.ts';
import { knownKey } from '../ledger/known-keys.rules.ts';
import { busy, type Lease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import { withKeyBeingCreated } from '../ledger/transitions/keys.ts';
import { whoami, type Session } from '../noon/session.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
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
  managed: ManagedSecret,
  use: (key: NoonKey) => Promise<T>,
): Promise<{ used: T; requestIds: string[] }> {
  if (lease.row.keyBeingCreated) throw busy(managed.name);
  const expiresAt = run.clock.now() + TEST_KEY_LIFETIME_MS;
  const created = await createKey(run, lease, managed, expiresAt);
  const requestIds = created.requestId ? [created.requestId] : [];
  let used: T;
  let isRemoved: boolean;
  try {
    const key = readCreated(run, managed, created, expiresAt);
    await lease.proceed((row) =>
      withKeyBeingCreated(row, run.clock.now(), knownKey(key, run.clock.now(), created.owner)),
    );
    used = await use(key);
  } finally {
    isRemoved = await discardKey(
      run,
      lease,
      managed,
      { id: created.keyId, owner: created.owner },
      requestIds,
    );
  }
  if (isRemoved) return { used, requestIds };
  throw new Problem(
    'refused',
    `Noon refused to remove the test key ${created.keyId}`,
    'Delete it in the portal.',
  );
}

async function outlivesKey(run: Run, managed: ManagedSecret, session: Session): Promise<boolean> {
  try {
    await whoami(run.responder(managed.responder).gateway, session, { budget: run });
    return true;
  } catch (error) {
    if (hasCode(error, 'session-refused')) return false;
    throw error;
  }
}

/** Learns whether a session outlives its key, and says what that means for this business. */
export async function probe(run: Run, lease: Lease, managed: ManagedSecret): Promise<Result> {
  const { used: session, requestIds } = await withTestKey(run, lease, managed, (key) =>
    proveKey(run, managed, key),
  );
  const passed = { account: managed.name, outcome: 'healthy', requestIds } as const;
  const proven = 'Created, used and removed a key, which proves the owner role.';
  if (await outlivesKey(run, managed, session))
    return {
      ...passed,
      check: 'session-survives',
      reason: `${proven} Its session outlived the key, so an intruder who is logged in stays in after a lock.`,
      cure: 'To put one out, also deactivate the account in the portal (`noon-lockdown manual on-call`).',
    };

  const died = `${proven} Its session died with the key, so a lock puts an intruder out.`;
  const identity = await run.responder(managed.responder).identify({ budget: run });
  const home = run.policy.accounts.find((account) => isSameAccount(identity, account));
  if (!home) return { ...passed, reason: died };
  return {
    ...passed,
    check: 'session-dies',
    reason: `${died} But the first lock of ${home.name} locks the responder out too, since its key is in that account.`,
    cure: 'After it, `reissue` needs a key from the portal first (`noon-lockdown manual recovery`).',
  };
}
