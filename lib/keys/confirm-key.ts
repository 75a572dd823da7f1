import type { SecretVersion } from '../aws/secret-store.ts';
import { missedLockdowns } from '../ledger/facts.rules.ts';
import { overtaken, type Lease } from '../ledger/lease.ts';
import { withWorkingKey } from '../ledger/transitions/keys.ts';
import { logIn } from '../noon/session.ts';
import { tryLogin } from '../noon/try-key.ts';
import { canTry, enrollCommand, type ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { factsOf } from './gather.ts';
import { keyIn } from './secret-key.ts';
import { secretChanged } from './store-key.ts';

/** A plan may be minutes old, so the secret is read again, and its key tried where the IP lock allows. */
export async function confirmCurrentKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  otherwise: string,
): Promise<SecretVersion | undefined> {
  const current = await run.secrets.read(managed.secret);
  const key = keyIn(managed, current);
  const known = lease.row.key;
  const facts = factsOf(run, { name: managed.name, account: managed.account, managed }, lease.row, current);
  if (missedLockdowns(facts).length > 0) throw overtaken();
  if (key.keyId !== known?.id) throw secretChanged(managed);
  const isExpired = (known.expiresAt ?? Infinity) <= run.clock.now();
  if (
    isExpired ||
    !canTry(managed, key.addresses ?? known.addresses ?? known.allowedIpsThen ?? managed.addresses)
  )
    return current;
  const { login } = await tryLogin(logIn(run.responder(managed.responder).gateway, key, { budget: run }));
  if (login === 'wrong-address') return current;
  if (login === 'refused') {
    // Somebody may have revoked that key on purpose, perhaps from a laptop, and a renewal must not undo that.
    const orLock = managed.account
      ? ` If its keys were revoked by other means, run \`noon-lockdown lock ${managed.name}\`, then re-issue.`
      : '';
    const cure = `Store a working key with ${enrollCommand(managed)}.${orLock}`;
    throw new Problem(
      'current-key-refused',
      `Noon refuses the key in ${managed.secret}, so ${otherwise}`,
      cure,
    );
  }
  await lease.proceed((row) => withWorkingKey(row, known, run.clock.now()));
  return current;
}
