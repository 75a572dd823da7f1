import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { NO_ACCOUNT } from '../ledger/report.ts';
import { updateRow } from '../ledger/update.ts';
import { untold, type Run, type WorkResult } from '../run/run.ts';
import { count } from '../util/text.ts';
import { DAY } from '../util/time.ts';
import { tolerate } from '../util/tolerate.ts';
import { ABANDONED_AFTER_MS } from './plan-locked.rules.ts';
import { canWait, type RoutineMessage } from './plan-routine.rules.ts';
import { ROUTINE_ROW, routineRowSchema, withSentAt } from './routine-row.ts';

export async function readRoutineMessage(run: Run, { byPerson }: Incident): Promise<RoutineMessage> {
  if (byPerson) return 'now';
  const row = await tolerate(
    run.log,
    'see when the last routine message went',
    run.ledger.rowsOf(routineRowSchema).read(ROUTINE_ROW),
  );
  return run.clock.now() - (row?.sentAt ?? 0) >= DAY ? 'due' : 'sent-today';
}

/** Leaves what can wait in its outbox. It is in the history at once. */
export function holdingRoutine(workResults: WorkResult[]): WorkResult[] {
  return workResults.map((workResult) => ({
    ...workResult,
    tell: workResult.tell.filter((entry) => !canWait(entry)),
    record: [...(workResult.record ?? []), ...workResult.tell.filter(canWait)],
  }));
}

/** Adds what earlier sweeps have left to wait. */
export async function tellingRoutine(
  run: Run,
  allFacts: Facts[],
  workResults: WorkResult[],
  incident: Incident,
): Promise<WorkResult[]> {
  const now = run.clock.now();
  // Another sweep may be about to tell a fresh entry, but a person has asked for everything.
  const leastAgeMs = incident.byPerson ? 0 : ABANDONED_AFTER_MS;
  const waiting = allFacts.flatMap(({ row }) =>
    row.outbox.filter((entry) => canWait(entry) && now - entry.at >= leastAgeMs),
  );
  const reason = `${count(waiting.length, 'routine result')} of earlier sweeps went out with this one's message.`;
  const release = {
    ...untold(incident, { account: NO_ACCOUNT, outcome: 'tidied', step: 'tell', reason }),
    tell: waiting,
  };
  const all = waiting.length > 0 ? [...workResults, release] : workResults;
  if (all.some(({ tell }) => tell.length > 0)) {
    const noting = updateRow(run.ledger.rowsOf(routineRowSchema), ROUTINE_ROW, (row) =>
      withSentAt(row, run.startedAt),
    );
    await tolerate(run.log, 'note the routine message', noting);
  }
  return all;
}
