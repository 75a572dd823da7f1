import { withLabelsApplied } from '../keys/missed-lockdowns.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { Lease, resultOfError } from '../ledger/lease.ts';
import { failed, type Explained, type Result } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { severityIn } from '../ledger/severity.rules.ts';
import { findCondition, withCondition, withTold } from '../ledger/transitions/conditions.ts';
import { withReplaced } from '../ledger/transitions/keys.ts';
import { withAdopted } from '../ledger/transitions/leaked-keys.ts';
import { withEntry } from '../ledger/transitions/messages.ts';
import { withAskedAgain } from '../ledger/transitions/status.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { judgeFailure } from './failure.rules.ts';
import { keepEmpty, renew, retire, settle } from './key-steps.ts';
import { ABANDONED_AFTER_MS } from './plan-locked.rules.ts';
import type { SweepPlan } from './plan-routine.rules.ts';
import { backOffOf, failureOfStep, newsOf, reminderOf, workOf, type Step } from './step.rules.ts';

/** Undefined if the row has changed since the plan: another sweep, a lockdown or a person got there first. */
type StepResult = { row: Row; workResult: WorkResult } | undefined;

const OUT_OF_TIME = 'This sweep ran out of time';

function postponed(account: string, step: Step, why: string): Result {
  return {
    account,
    outcome: 'postponed',
    step: step.kind,
    reason: `${step.reason} ${why}; the next sweep looks again.`,
  };
}

/** The steps that call Noon, and so need the lease. */
function workAtNoon(
  run: Run,
  { account, managed }: Facts,
  step: Step,
): ((lease: Lease) => Promise<Result>) | undefined {
  if (step.kind === 'empty') return account && ((lease) => keepEmpty(run, lease, account, step));
  if (step.kind === 'retire') return managed && ((lease) => retire(run, lease, managed, step));
  if (step.kind === 'renew') return managed && ((lease) => renew(run, lease, managed));
  return step.kind === 'settle' ? managed && ((lease) => settle(run, lease, managed, step)) : undefined;
}

async function changeKeys(
  run: Run,
  row: Row,
  step: Step,
  incident: Incident,
  work: (lease: Lease) => Promise<Result>,
): Promise<StepResult> {
  const lease = await Lease.take(run, row, { action: 'sweep', incident });
  if (!lease) return undefined;
  const ended = await work(lease).catch((error: unknown) => resultOfError(row.name, error));
  const isLate = ended.outcome === 'failed' && ended.code === 'out-of-time' && !ended.responder;
  const now = run.clock.now();
  const failure = ended.outcome === 'failed' && !isLate ? judgeFailure(row, step, ended, now) : undefined;
  const result = isLate ? postponed(row.name, step, OUT_OF_TIME) : (failure?.result ?? ended);
  const isPointlessToRepeat =
    result.possibleOrphan === true || (result.outcome === 'failed' && !result.retryable);
  // Finding a locked account empty is expected, so nobody is notified.
  const isQuiet =
    step.kind === 'empty' && ['healthy', 'postponed'].includes(result.outcome) && !result.possibleOrphan;
  const isRepeat = failure !== undefined && !failure.tellAs;

  const id = failureOfStep(workOf(step));
  const noted = {
    ...(isPointlessToRepeat && { retryAt: now + backOffOf(step) }),
    ...(failure?.tellAs && { toldAt: now, toldAs: failure.tellAs }),
  };
  const entry = await lease.close(
    result,
    (current) =>
      failure || isPointlessToRepeat ? withCondition(current, { ...id, ...noted }, now) : current,
    { isQuiet: isQuiet || isRepeat, condition: failure && id },
  );
  if (isQuiet || isRepeat)
    return { row: lease.row, workResult: { ...untold(incident, result), record: isRepeat ? [entry] : [] } };

  // Only a condition that was saved can end a page.
  const condition = findCondition(lease.row, id) && entry.condition;
  return { row: lease.row, workResult: told({ ...entry, condition }) };
}

/** The steps that touch the ledger alone. Each is one compare-and-swap, so two sweeps cannot both do it. */
async function changeRow(run: Run, facts: Facts, step: Step, incident: Incident): Promise<StepResult> {
  const { row } = facts;
  const now = run.clock.now();
  const save = async (
    changed: Row,
    details: Pick<Explained, 'outcome' | 'check' | 'cure' | 'keyId'>,
    shouldTell = true,
  ): Promise<StepResult> => {
    const result = { account: row.name, step: step.kind, reason: step.reason, ...details };
    const condition =
      step.kind === 'remind' ? { type: step.condition.type, subject: step.condition.subject } : undefined;
    const entry = { ...makeEntry(run, { action: 'sweep', incident }, result), condition };
    const written = await run.ledger.write(shouldTell ? withEntry(changed, entry) : changed);
    return written && { row: written, workResult: shouldTell ? told(entry) : untold(incident, entry.result) };
  };
  if (step.kind === 'adopt') {
    const key = withReplaced(step.key, row.key?.id, now);
    return save(
      withAdopted(row, key, step.oldKeyGoesAt),
      { outcome: 'adopted', keyId: key.id },
      step.shouldTell,
    );
  }
  if (step.kind === 'note-lockdown')
    return save(
      withLabelsApplied(facts),
      step.needsPerson
        ? { outcome: 'held', check: 'lockdown-unfinished', cure: step.cure }
        : { outcome: 'tidied' },
    );
  if (step.kind === 'remind') {
    const reminder = reminderOf(row.name, step);
    const toldAs = severityIn(newsOf(reminder, now));
    return save(withTold(row, { ...step.condition, toldAs }, now), reminder);
  }
  if (step.kind === 'resume' && row.pendingReissue) {
    // The sweep gives no locked account a key. It asks the reissue function, which checks that one is still pending.
    const done = await save(withAskedAgain(row, now), { outcome: 'resumed' });
    return (
      done && {
        ...done,
        workResult: { ...done.workResult, incident: row.pendingReissue.incident, next: 'owed' },
      }
    );
  }
  const waiting = withCondition(row, { type: 'unsent-messages', retryAt: now + ABANDONED_AFTER_MS }, now);
  const done = await save(waiting, { outcome: 'tidied' }, false);
  return done && { ...done, workResult: { ...done.workResult, tell: row.outbox } };
}

/** One account's steps, in order. It never throws, so one account's failure stops no other. */
export async function carryOut(
  run: Run,
  { facts, steps }: SweepPlan,
  incident: Incident,
): Promise<WorkResult[]> {
  const { name } = facts;
  if (steps.length === 0 && run.clock.now() < run.deadline)
    await tolerate(run.log, `note what the secret of ${name} holds`, run.ledger.write(facts.row));
  const workResults: WorkResult[] = [];
  let row: Row | undefined = facts.row;
  for (const step of steps) {
    const skip = (why: string): WorkResult => untold(incident, postponed(name, step, why));
    if (run.clock.now() >= run.deadline) {
      workResults.push(skip(OUT_OF_TIME));
      continue;
    }
    try {
      const work = workAtNoon(run, facts, step);
      const done: StepResult =
        row &&
        (await (work
          ? changeKeys(run, row, step, incident, work)
          : changeRow(run, { ...facts, row }, step, incident)));
      workResults.push(done?.workResult ?? skip('Something else changed the account'));
      // Closing a lease reads the row afresh, and may thus have picked up a lockdown.
      row =
        done?.row.epoch === facts.row.epoch && done.row.status === facts.row.status ? done.row : undefined;
    } catch (error) {
      workResults.push(told(makeEntry(run, { action: 'sweep', incident }, failed(name, error))));
      row = undefined;
    }
  }
  return workResults;
}
