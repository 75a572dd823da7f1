import { CURRENT } from '../aws/secret-store.ts';
import { FIRST_KEY_WAIT_MS } from '../aws/stack-names.ts';
import { findCondition, withCondition } from '../ledger/transitions/conditions.ts';
import { updateRow } from '../ledger/update.ts';
import { responderRowName } from '../policy/responder-names.ts';
import type { Run } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';

async function isNewStack(run: Run, secret: string): Promise<boolean> {
  if ((await run.ledger.history(1)).length > 0) return false;

  const [id, now] = [{ type: 'no-first-key' } as const, run.clock.now()];
  const row = await updateRow(run.ledger, responderRowName(secret), (stored) =>
    withCondition(stored, id, now),
  );
  return !row.identity && now - (findCondition(row, id)?.since ?? now) < FIRST_KEY_WAIT_MS;
}

/**
 * For a responder's secret that was found missing. A new stack's schedules fire at once, before `setup` can store a key.
 * So while nothing at all has happened in the stack, that is no news for a while.
 */
export async function awaitsFirstKey(run: Run, secret: string): Promise<boolean> {
  const look = async (): Promise<boolean> =>
    (await isNewStack(run, secret)) ||
    // What has happened may be that the key was stored, just now.
    (await run.secrets.describe(secret)).stages.has(CURRENT);
  return (await tolerate(run.log, 'see whether the stack is new', look())) ?? false;
}
