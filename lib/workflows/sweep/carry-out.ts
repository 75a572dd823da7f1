import type { Incident } from '../../core/incident.ts';
import { failed } from '../../core/problem.ts';
import type { Explained, Result } from '../../core/report.ts';
import { withAdopted, withEntry, withReminded, type Row } from '../../core/row.ts';
import { resultOfError } from '../keys/issue-key.ts';
import { Lease } from '../keys/lease.ts';
import { withMissedLockdown } from '../keys/revoked-mark.ts';
import type { Slot } from '../keys/slot.ts';
import { makeEntry, told, untold, type Ending, type Run } from '../run.ts';
import { renew, retire, settle } from './key-steps.ts';
import type { SubjectPlan } from './plan.ts';
import type { Step } from './step.ts';

/** Nothing when the row has changed since the plan: another sweep, a lockdown or a person got there first. */
type Done = { row: Row; ending: Ending } | undefined;

async function changeKeys(run: Run, row: Row, slot: Slot, step: Step, incident: Incident): Promise<Done> {
  const lease = await Lease.take(run, row, { action: 'sweep', incident });
  if (!lease) return undefined;
  const work =
    step.kind === 'retire'
      ? retire(run, lease, slot, step)
      : step.kind === 'renew'
        ? renew(run, lease, slot)
        : settle(run, lease, slot, step);
  const result = await work.catch((error: unknown): Result => {
    const failure = resultOfError(slot.name, error);
    return failure.outcome === 'failed' && failure.code === 'out-of-time'
      ? postponed(slot.name, step, OUT_OF_TIME)
      : failure;
  });
  const isPointlessToRepeat =
    result.possibleOrphan === true || (result.outcome === 'failed' && !result.retryable);
  const topic = step.kind === 'retire' ? 'retire' : 'renew';
  const entry = await lease.close(result, (current) =>
    isPointlessToRepeat ? withReminded(current, topic, run.clock.now()) : current,
  );
  return { row: lease.row, ending: told(entry) };
}

/** The steps that touch the ledger alone. Each is one compare-and-swap, so two sweeps cannot both do it. */
async function changeRow(run: Run, row: Row, step: Step, incident: Incident): Promise<Done> {
  const now = run.clock.now();
  const save = async (
    changed: Row,
    details: Pick<Explained, 'outcome' | 'cure' | 'keyId'>,
    isNews = true,
  ): Promise<Done> => {
    const entry = makeEntry(
      run,
      { action: 'sweep', incident },
      { account: row.name, step: step.kind, reason: step.reason, ...details },
    );
    const written = await run.ledger.write(isNews ? withEntry(changed, entry) : changed);
    return written && { row: written, ending: isNews ? told(entry) : untold(incident, entry.result) };
  };
  if (step.kind === 'adopt')
    return save(withAdopted(row, step.key), { outcome: 'adopted', keyId: step.key.id }, step.isNews);
  if (step.kind === 'note-lockdown') return save(withMissedLockdown(row, step.status), { outcome: 'tidied' });
  if (step.kind === 'remind') {
    return save(withReminded(row, step.topic, now), {
      outcome: step.needsPerson ? 'held' : 'reminded',
      cure: step.cure,
    });
  }
  if (step.kind === 'resume' && row.owed) {
    // The sweep gives no locked account a key: it asks the reissue function, which checks the debt itself.
    const done = await save({ ...row, owed: { ...row.owed, askedAgainAt: now } }, { outcome: 'resumed' });
    return done && { ...done, ending: { ...done.ending, incident: row.owed.incident, next: 'owed' } };
  }
  const done = await save(withReminded(row, 'tell', now), { outcome: 'tidied' }, false);
  return done && { ...done, ending: { ...done.ending, tell: row.outbox } };
}

const OUT_OF_TIME = 'This sweep ran out of time';

function postponed(account: string, step: Step, why: string): Result {
  return {
    account,
    outcome: 'postponed',
    step: step.kind,
    reason: `${step.reason} ${why}; the next sweep looks again.`,
  };
}

/** One subject's steps, in order. It never throws, so one account's failure stops no other. */
export async function carryOut(run: Run, plan: SubjectPlan, incident: Incident): Promise<Ending[]> {
  const endings: Ending[] = [];
  let row: Row | undefined = plan.row;
  for (const step of plan.steps) {
    const standDown = (why: string): Ending => untold(incident, postponed(plan.name, step, why));
    if (run.clock.now() >= run.deadline) {
      endings.push(standDown(OUT_OF_TIME));
      continue;
    }
    try {
      const touchesKeys = ['renew', 'retire', 'settle'].includes(step.kind);
      const done: Done =
        row &&
        (await (touchesKeys && plan.slot
          ? changeKeys(run, row, plan.slot, step, incident)
          : changeRow(run, row, step, incident)));
      endings.push(done?.ending ?? standDown('Something else changed the account'));
      // Closing a lease reads the row afresh, and may thus have picked up a lockdown.
      row = done?.row.epoch === plan.row.epoch ? done.row : undefined;
    } catch (error) {
      endings.push(told(makeEntry(run, { action: 'sweep', incident }, failed(plan.name, error))));
      row = undefined;
    }
  }
  return endings;
}
