import { failed, Problem } from '../core/problem.ts';
import { NO_ACCOUNT, type Failed } from '../core/report.ts';
import type { RowStore } from '../core/stores.ts';
import { SECOND } from '../core/time.ts';
import { holdsLease, isLeased, withLease, withoutLease } from '../rules/state/lease.ts';
import { withoutReminders } from '../rules/state/reminders.ts';
import { updateRow } from '../workflows/ledger/update-row.ts';
import { announce, tellOnce } from '../workflows/run/announce.ts';
import { makeEntry, told, type Run } from '../workflows/run/run.ts';
import {
  mailboxOf,
  withoutLetter,
  withoutStaleLetters,
  type ChannelRow,
  type Letter,
} from './channel-row.ts';

const TRIES = 3;
const LONGEST_PAUSE_MS = 30 * SECOND;
/** Longer than all the tries at one letter. */
const LEASE_MS = 120 * SECOND;

export type Courier = (letter: Letter) => Promise<void>;

export interface Outcome {
  sent: number;
  failures: Failed[];
}

const CURES = {
  passing: "If it lasts, look at that service's status page.",
  lasting: "Check the channel's secret and settings, then run `noon-lockdown doctor --notify`.",
  letter:
    "Check the channel's settings with `noon-lockdown doctor --notify`. If that works, report this as a bug.",
};

/** `letter`: the service refuses this one, and may take the next. `lasting`: it takes none until someone acts. */
export class Undelivered extends Problem {
  constructor(
    message: string,
    readonly fault: keyof typeof CURES,
    readonly waitMs = 0,
  ) {
    super(fault === 'letter' ? 'message-refused' : 'channel-down', message, CURES[fault]);
  }
}

export async function sendPatiently(run: Run, courier: Courier, letter: Letter): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      return await courier(letter);
    } catch (error) {
      const isPassing = error instanceof Undelivered && error.fault === 'passing';
      if (!isPassing || tries === TRIES || error.waitMs > LONGEST_PAUSE_MS) throw error;
      await run.clock.sleep(Math.max(error.waitMs, tries * SECOND));
    }
  }
}

/** By the topic alone: such an entry goes to no channel. True once it is sent. */
async function report(run: Run, row: ChannelRow, result: Failed): Promise<boolean> {
  const incident = { id: `${row.name}:${run.id}`, source: 'A message to a channel' };
  return (await announce(run, [told(makeEntry(run, { action: 'notify', incident }, result))])).length === 0;
}

function failureOf(error: unknown, letter: Letter, isKept: boolean): Failed {
  const what = letter.kind === 'resolve' ? 'a resolve' : `"${letter.message.title}"`;
  const fate = isKept ? 'It is tried again for 24 hours, with whatever follows.' : 'It is not tried again.';
  return { ...failed(NO_ACCOUNT, error), retryable: false, notes: [`It has not heard ${what}. ${fate}`] };
}

/**
 * Sends a channel's letters in order, so that no resolve overtakes its page. One invocation at a time does so, and it
 * also sends what others add meanwhile. It counts into `outcome`, which thus outlives a failure of the ledger.
 */
export async function deliver(
  run: Run,
  { store, isSaved }: { store: RowStore<ChannelRow>; isSaved: boolean },
  start: ChannelRow,
  open: () => Promise<Courier>,
  outcome: Outcome,
): Promise<true> {
  const leaseIfQueued = (found: ChannelRow): ChannelRow => {
    const now = run.clock.now();
    if (isLeased(found, now) && !holdsLease(found, run.id)) return found;
    const row = withoutStaleLetters(found, now);
    const hasWork = mailboxOf(row).queue.length > 0 && now < run.deadline;
    return hasWork ? withLease(row, run.id, now, LEASE_MS) : withoutLease(row, run.id);
  };
  let courier: Courier | undefined;
  let row = await updateRow(store, start, leaseIfQueued);
  for (
    let [letter] = mailboxOf(row).queue;
    letter && holdsLease(row, run.id);
    [letter] = mailboxOf(row).queue
  ) {
    const { id } = letter;
    try {
      await sendPatiently(run, (courier ??= await open()), letter);
      outcome.sent++;
    } catch (error) {
      const isRefused = error instanceof Undelivered && error.fault === 'letter';
      const failure = failureOf(error, letter, !isRefused && isSaved);
      outcome.failures.push(failure);
      if (!isRefused) {
        const noteTold = await tellOnce(run, row, 'down', () => report(run, row, failure));
        await updateRow(store, row, (current) => withoutLease(noteTold(current), run.id));
        break;
      }
      await report(run, row, failure);
    }
    row = await updateRow(store, row, (current) =>
      leaseIfQueued(withoutReminders(withoutLetter(current, id))),
    );
  }
  return true;
}
