import { FIRST_KEY_WAIT_MS } from '../../core/stack-names.ts';
import { tolerate } from '../../core/tolerate.ts';
import { hasReminder, isReminderDue, withReminded } from '../../rules/state/reminders.ts';
import { updateRow } from '../ledger/update-row.ts';
import type { Run } from '../run/run.ts';

const TOPIC = 'first key';

/**
 * For a responder whose secret is missing. A new stack's schedules fire at once, before `setup` can store a key. So
 * while nothing at all has happened in the stack, that is no news for a while.
 */
export async function awaitsFirstKey(run: Run, responder: string): Promise<boolean> {
  const look = async (): Promise<boolean> => {
    if ((await run.ledger.history(undefined, 1)).length > 0) return false;
    const now = run.clock.now();
    const row = await updateRow(run.ledger, responder, (stored) =>
      hasReminder(stored, TOPIC) ? stored : withReminded(stored, TOPIC, now),
    );
    return !row.identity && !isReminderDue(row, TOPIC, now, FIRST_KEY_WAIT_MS);
  };
  return (await tolerate(run.log, 'see whether the stack is new', look())) ?? false;
}
