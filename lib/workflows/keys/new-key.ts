import { hasCode, Problem } from '../../core/problem.ts';
import { withDeadKeys, type Row } from '../../core/row.ts';
import { SECOND } from '../../core/time.ts';
import { isNoonError, NoonError } from '../../noon/errors.ts';
import { parseKeyFile, type NoonKey } from '../../noon/key-file.ts';
import type { CreatedKey } from '../../noon/responder.ts';
import { logIn, type Session } from '../../noon/session.ts';
import type { Run } from '../run.ts';
import type { Lease } from './lease.ts';
import { targetOf, type Slot } from './slot.ts';

const MAX_ORPHANS = 10;

/** An intent with no key id: a key may exist that nobody holds and that we cannot name. */
export function withIntentOrphaned(row: Row): Row {
  if (!row.intent) return row;
  return { ...row, intent: undefined, orphans: [...row.orphans, row.intent.at].slice(-MAX_ORPHANS) };
}

export function isLostCreate(error: unknown): boolean {
  return hasCode(error, 'create-lost', 'create-timed-out');
}

/** Records the intent, then creates. The create is never repeated if it may have arrived. */
export async function createKey(
  run: Run,
  lease: Lease,
  slot: Slot,
  expiresAt: number | undefined,
): Promise<CreatedKey> {
  const target = await targetOf(run, slot);
  let answerLost = false;
  try {
    return await run.responder(slot.responder).createKey(
      target,
      { addresses: slot.addresses, expiresAt },
      {
        // A responder must be given back its key even when the work has run late.
        budget: slot.account ? run : run.overtime,
        onLostAnswer: () => (answerLost = true),
        beforeSend: () =>
          lease.proceed((row) => ({ ...row, intent: { epoch: row.epoch, at: run.clock.now() } })),
      },
    );
  } catch (error) {
    await lease
      .update(answerLost ? withIntentOrphaned : (row) => ({ ...row, intent: undefined }))
      .catch(() => undefined);
    if (!answerLost || !(error instanceof NoonError)) throw error;
    const lost = new Problem(
      error.code === 'timed-out' ? 'create-timed-out' : 'create-lost',
      `${error.message}. It may have created a key that nobody holds`,
      'In the Noon Partner portal, delete any key made at that time.',
    );
    throw Object.assign(lost, { requestId: error.requestId });
  }
}

export function readCreated(
  run: Run,
  slot: Slot,
  created: CreatedKey,
  expiresAt: number | undefined,
): NoonKey {
  const key = parseKeyFile(JSON.stringify(created.credential));
  return { ...key, issuedAt: key.issuedAt ?? run.clock.now(), expiresAt, addresses: slot.addresses };
}

/** Logs in with a new key, which may take a few seconds to start working. */
export async function proveKey(run: Run, slot: Slot, key: NoonKey): Promise<Session> {
  const waitMs = run.policy.reissue.proofSeconds * SECOND;
  const giveUpAt = Math.min(run.clock.now() + waitMs, run.overtime.deadline - SECOND);
  for (;;) {
    try {
      return await logIn(run.responder(slot.responder).gateway, key, { budget: run.overtime, attempts: 3 });
    } catch (error) {
      if (!(error instanceof NoonError) || error.retryable) throw error;
      if (run.clock.now() < giveUpAt) await run.clock.sleep(SECOND / 2);
      else {
        const cure = "Check that responder.egressIps is really where the functions' traffic comes from.";
        throw new Problem('proof-failed', `The new key could not log in. ${error.message}`, cure, true);
      }
    }
  }
}

/** Removes one key by its id. False when Noon refused for a reason that it does not document. */
export async function removeById(
  run: Run,
  slot: Slot,
  keyId: string,
  requestIds: string[],
  beforeSend?: () => Promise<void>,
): Promise<boolean> {
  const budget = beforeSend ? run : run.overtime;
  try {
    const { requestId } = await run
      .responder(slot.responder)
      .removeKey(await targetOf(run, slot), keyId, { budget, beforeSend });
    if (requestId) requestIds.push(requestId);
    return true;
  } catch (error) {
    // Nobody knows Noon's words for an id that is already gone.
    if (isNoonError(error, 'refused')) return false;
    throw error;
  }
}

/** Removes a key that will not be used, and closes its intent. */
export async function discardKey(
  run: Run,
  lease: Lease,
  slot: Slot,
  keyId: string,
  requestIds: string[],
): Promise<boolean> {
  const confirmed = await removeById(run, slot, keyId, requestIds);
  await lease.update((row) => ({ ...withDeadKeys(row, [keyId]), intent: undefined })).catch(() => undefined);
  return confirmed;
}
