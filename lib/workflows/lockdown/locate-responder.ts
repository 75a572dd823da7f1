import { responderRowName } from '../../core/row.ts';
import { SECOND } from '../../core/time.ts';
import type { Budget } from '../../noon/rate-limit.ts';
import type { Responder } from '../../noon/responder.ts';
import { isSameAccount, type Target } from '../../noon/session.ts';
import type { ResponderPolicy } from '../../policy/policy.ts';
import type { Run } from '../run.ts';

function tellsApart(identity: Target, accounts: Target[]): boolean {
  return accounts.every((account) => isSameAccount(identity, account) !== undefined);
}

/** Who the responder is, as far as telling it from these accounts needs. Empty when Noon will not say. */
export async function locateResponder(
  responder: Responder,
  accounts: Target[],
  budget: Budget,
  isPatient = false,
): Promise<Target> {
  let identity: Target = {};
  try {
    ({ identity } = await responder.session(budget));
    if (tellsApart(identity, accounts)) return identity;
    // A revocation is waiting, and can go on without the answer.
    return await responder.identify(
      isPatient ? { budget, timeoutMs: 3 * SECOND } : { budget, attempts: 2, timeoutMs: SECOND },
    );
  } catch {
    return identity;
  }
}

/**
 * Among several accounts, revoking the responder's too early could leave the rest live. So Noon is asked
 * once more, and failing that the heartbeat's last answer gives the order. It may be outdated, so it gives no more.
 */
export async function locateForLockdown(
  run: Run,
  policy: ResponderPolicy,
  accounts: Target[],
): Promise<{ identity: Target; lastKnown?: Target }> {
  const responder = run.responder(policy);
  let identity = await locateResponder(responder, accounts, run);
  if (accounts.length === 1 || tellsApart(identity, accounts)) return { identity };
  identity = await locateResponder(responder, accounts, run, true);
  if (tellsApart(identity, accounts)) return { identity };
  const row = await run.ledger.read(responderRowName(policy.secret)).catch(() => undefined);
  return { identity, lastKnown: row?.identity };
}
