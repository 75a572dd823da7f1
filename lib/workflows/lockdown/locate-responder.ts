import { SECOND } from '../../core/time.ts';
import type { Budget } from '../../noon/rate-limit.ts';
import type { Responder } from '../../noon/responder.ts';
import { isSameAccount, type Target } from '../../noon/session.ts';

/** Who the responder is, as far as telling it from these accounts needs. Empty when Noon will not say. */
export async function locateResponder(
  responder: Responder,
  accounts: Target[],
  budget: Budget,
): Promise<Target> {
  let identity: Target = {};
  try {
    ({ identity } = await responder.session(budget));
    if (accounts.every((account) => isSameAccount(identity, account) !== undefined)) return identity;
    // A revocation is waiting, and can go on without the answer.
    return await responder.identify({ budget, attempts: 2, timeoutMs: SECOND });
  } catch {
    return identity;
  }
}
