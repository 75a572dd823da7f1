import { parseKeyFile, type NoonKey } from '../key-files/key-file.ts';
import { namedIdentity, whereIs } from '../ledger/known-keys.rules.ts';
import type { Lease } from '../ledger/lease.ts';
import type { FormerKey } from '../ledger/row-schema.ts';
import {
  withDeadKeys,
  withFormerKey,
  withKeyBeingCreated,
  withPossibleOrphan,
  withoutKeyBeingCreated,
} from '../ledger/transitions/keys.ts';
import { NoonError } from '../noon/errors.ts';
import { Gateway } from '../noon/gateway.ts';
import type { CreatedKey } from '../noon/responder.ts';
import { logIn, type Session } from '../noon/session.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import type { Identity } from '../util/identity.ts';
import { hasCode, Problem } from '../util/problem.ts';
import { SECOND } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';

type KeyAtNoon = Pick<FormerKey, 'id' | 'owner'>;

async function targetOf(run: Run, { account, responder }: ManagedSecret): Promise<Identity> {
  return account ? namedIdentity(account) : run.responder(responder).identify({ budget: run.overtime });
}

/** Records that a key is being created, then creates. The create is never repeated if it may have arrived. */
export async function createKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  expiresAt: number | undefined,
): Promise<CreatedKey & { owner: Identity }> {
  const target = await targetOf(run, managed);
  let answerLost = false;
  try {
    const created = await run.responder(managed.responder).createKey(
      target,
      { addresses: managed.addresses, expiresAt },
      {
        // A responder must be given back its key even when the work has run late.
        budget: managed.account ? run : run.overtime,
        onLostAnswer: () => (answerLost = true),
        beforeSend: () => lease.proceed((row) => withKeyBeingCreated(row, run.clock.now())),
      },
    );
    return { ...created, owner: target };
  } catch (error) {
    await tolerate(
      run.log,
      'note that no key is being created',
      lease.update(answerLost ? withPossibleOrphan : withoutKeyBeingCreated),
    );
    if (!answerLost || !(error instanceof NoonError)) throw error;
    throw new Problem(
      error.code === 'timed-out' ? 'create-timed-out' : 'create-lost',
      `${error.message}. It may have created a key that nobody holds`,
      'In the Noon Partner portal, delete any key made at that time.',
      { requestId: error.requestId },
    );
  }
}

export function readCreated(
  run: Run,
  managed: ManagedSecret,
  created: CreatedKey,
  expiresAt: number | undefined,
): NoonKey {
  const key = parseKeyFile(JSON.stringify(created.credential), {
    always: managed.account?.member?.projectCode,
  });
  return { ...key, issuedAt: key.issuedAt ?? run.clock.now(), expiresAt, addresses: managed.addresses };
}

/** A new key may take a few seconds to start working. Gives Noon's refusal if that outlasts the wait. */
export async function logInWhenReady(
  run: Run,
  gateway: Gateway,
  key: NoonKey,
  waitSeconds: number,
): Promise<Session | NoonError> {
  const giveUpAt = Math.min(run.clock.now() + waitSeconds * SECOND, run.overtime.deadline - SECOND);
  for (;;) {
    try {
      return await logIn(gateway, key, { budget: run.overtime, attempts: 3 });
    } catch (error) {
      if (!(error instanceof NoonError) || error.retryable) throw error;
      if (run.clock.now() >= giveUpAt) return error;
      await run.clock.sleep(SECOND / 2);
    }
  }
}

export async function proveKey(run: Run, managed: ManagedSecret, key: NoonKey): Promise<Session> {
  const { gateway } = run.responder(managed.responder);
  const session = await logInWhenReady(run, gateway, key, run.policy.reissue.proofSeconds);
  if (!(session instanceof NoonError)) return session;

  const cure = "Check that responder.egressIps is really where the functions' traffic comes from.";
  throw new Problem('proof-failed', `The new key could not log in. ${session.message}`, cure, {
    retryable: true,
  });
}

/**
 * Removes one key by its id. `gone`: Noon counted it, or answered for the account that the key is known to be in.
 * `refused`: Noon refused with an undocumented message.
 */
export async function removeById(
  run: Run,
  managed: ManagedSecret,
  key: KeyAtNoon,
  requestIds: string[],
  beforeSend?: () => Promise<void>,
): Promise<'gone' | 'not-counted' | 'refused' | 'refused-after-lost-answer'> {
  let hasLostAnswer = false;
  const onLostAnswer = (): boolean => (hasLostAnswer = true);
  const budget = beforeSend ? run : run.overtime;
  const target = whereIs(key, await targetOf(run, managed));
  try {
    const { removed, requestId } = await run
      .responder(managed.responder)
      .removeKey(target, key.id, { budget, beforeSend, onLostAnswer });
    if (requestId) requestIds.push(requestId);
    return removed > 0 || key.owner ? 'gone' : 'not-counted';
  } catch (error) {
    // We do not know what Noon answers for an id that is already gone.
    if (hasCode(error, 'refused')) return hasLostAnswer ? 'refused-after-lost-answer' : 'refused';
    throw error;
  }
}

/** Removes a key that will not be used, and clears `keyBeingCreated`. If Noon does not confirm it, the sweep retries. */
export async function discardKey(
  run: Run,
  lease: Lease,
  managed: ManagedSecret,
  key: KeyAtNoon,
  requestIds: string[],
): Promise<boolean> {
  const isGone = (await removeById(run, managed, key, requestIds)) === 'gone';
  const closing = lease.update((row) =>
    isGone
      ? withDeadKeys(withoutKeyBeingCreated(row), [key.id])
      : withFormerKey(withoutKeyBeingCreated(row), { ...key, removeAt: run.clock.now(), removal: 'unheard' }),
  );
  await tolerate(run.log, 'note that no key is being created', closing);
  return isGone;
}
