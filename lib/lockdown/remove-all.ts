import { failed, NO_ACCOUNT } from '../ledger/report.ts';
import type { Responder, ResponderOptions } from '../noon/responder.ts';
import type { Identity } from '../util/identity.ts';
import { needsCheck, type Removals } from './judge.rules.ts';

const MAX_REQUEST_IDS = 6;

/** Sends one remove-all and adds the result to the evidence. The only caller of `removeAllKeys`. Never throws. */
export async function removeAll(
  client: Responder,
  target: Identity,
  before: Removals,
  options: ResponderOptions,
): Promise<Removals> {
  let { wasSent, isUncertain } = before;
  let sentAt = 0;
  try {
    const { removed, requestId } = await client.removeAllKeys(target, {
      ...options,
      onLostAnswer: () => (isUncertain = true),
      beforeSend: async (session) => {
        await options.beforeSend?.(session);
        [wasSent, sentAt] = [true, client.gateway.clock.now()];
      },
    });
    const requestIds = [...before.requestIds, ...(requestId ? [requestId] : [])].slice(0, MAX_REQUEST_IDS);
    return {
      ...before,
      counts: [...before.counts, removed],
      answeredAt: sentAt,
      wasSent,
      isUncertain,
      requestIds,
    };
  } catch (error) {
    return { ...before, wasSent, isUncertain, failure: failed(NO_ACCOUNT, error) };
  }
}

/** Removes again until Noon counts none, the checks are used up, or a call fails. */
export async function checkEmpty(
  client: Responder,
  target: Identity,
  before: Removals,
  maxChecks: number,
  options: ResponderOptions,
): Promise<Removals> {
  let removals = before;
  while (needsCheck(removals, maxChecks)) removals = await removeAll(client, target, removals, options);
  return removals;
}
