import pMap from 'p-map';
import { followPolicy } from '../accounts/removed-accounts.ts';
import type { Alarms } from '../aws/alarms.ts';
import { gatherFacts } from '../keys/gather.ts';
import { noteKeysSeen } from '../keys/key-notes.ts';
import { awaitsFirstKey } from '../keys/new-stack.ts';
import { faultsOf } from '../ledger/conditions.rules.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Facts } from '../ledger/facts.rules.ts';
import type { Incident, Order } from '../ledger/incident.ts';
import { failed, NO_ACCOUNT, type Failed } from '../ledger/report.ts';
import { damageProblem } from '../ledger/row.ts';
import { updateLabels } from '../lockdown/lock-labels.ts';
import { lockdown } from '../lockdown/lockdown.ts';
import { finishRemovals, isDueToLeave, loadAndTidyMembers } from '../members/tidy.ts';
import { keyHoldersOf } from '../policy/managed-secret.ts';
import { hasAccessEnded } from '../policy/policy.ts';
import { withRollouts } from '../restarts/progress.ts';
import { loadMembers } from '../run/load-members.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { carryOut } from './carry-out.ts';
import type { SweepPlan } from './plan-routine.rules.ts';
import { planSweep } from './plan.rules.ts';
import { withRedAlarms } from './red-alarms.ts';
import { holdingRoutine, readRoutineMessage, tellingRoutine } from './routine-message.ts';

/** Secrets Manager takes about 50 writes a second. */
const CONCURRENCY = 16;

function describePlan(plans: SweepPlan[], incident: Incident): WorkResult[] {
  return plans.flatMap(({ facts: { name }, steps }) =>
    steps.map(({ kind, reason }) =>
      untold(incident, { account: name, outcome: 'planned', step: kind, reason }),
    ),
  );
}

function planLeaving(due: Facts[], incident: Incident): WorkResult[] {
  const reason = 'Its removal was cut short, so that is finished as it was asked for.';
  return due.map(({ name }) =>
    untold(incident, { account: name, outcome: 'planned', step: 'remove', reason }),
  );
}

async function follow(run: Run, plans: SweepPlan[], incident: Incident): Promise<WorkResult[]> {
  const orders = plans.flatMap(({ facts: { name }, steps }) =>
    steps.flatMap((step): Order[] =>
      step.kind === 'end-access' ? [{ task: 'lockdown', incident: step.incident, accounts: [name] }] : [],
    ),
  );
  const ended = await lockdown(run, orders);
  const routine = plans.filter(({ steps }) => steps[0]?.kind !== 'end-access');
  return [
    ...ended,
    ...(await pMap(routine, (plan) => carryOut(run, plan, incident), { concurrency: CONCURRENCY })).flat(),
  ];
}

async function isBeforeSetup(run: Run, facts: Facts[]): Promise<boolean> {
  const hasNoKey = facts.every(
    ({ account, secret }) => account ?? secret?.failure?.code === 'secret-missing',
  );
  return hasNoKey && awaitsFirstKey(run, run.policy.responder.secret);
}

/** People are reminded of a fault once a day, but every report must show that the sweep could not do its work. */
function standingFaults(allFacts: Facts[], incident: Incident): WorkResult[] {
  return allFacts
    .filter(({ row, account, now }) => !row.damage && !(account && hasAccessEnded(account, now)))
    .flatMap((facts) =>
      faultsOf(facts)
        .filter(({ code, level }) => code === 'secrets-failed' || (incident.byPerson && level !== 'warning'))
        .map(({ code, message, cure }) =>
          untold(incident, failed(facts.name, new Problem(code, message, cure))),
        ),
    );
}

/** Gathers facts, plans and acts. The caller announces the results. */
export async function sweep(
  run: Run,
  incident: Incident,
  { dryRun, alarms, home }: { dryRun: boolean; alarms: Alarms; home: string },
): Promise<WorkResult[]> {
  const removals: WorkResult[] = [];
  const report = (failure: Failed): WorkResult =>
    dryRun ? untold(incident, failure) : told(makeEntry(run, { action: 'sweep', incident }, failure));
  let facts: Facts[];
  let planned: ReturnType<typeof planSweep>;
  try {
    // Without the members, their rows would pass for those of accounts that have left.
    if (dryRun) await loadMembers(run, { all: true });
    else removals.push(...(await loadAndTidyMembers(run, incident)), ...(await followPolicy(run, incident)));

    facts = await withRollouts(run, await gatherFacts(run, keyHoldersOf(run.policy)));
    const leaving = facts.filter(isDueToLeave);
    facts = facts.filter((one) => !isDueToLeave(one));
    removals.push(
      ...(await (dryRun ? planLeaving(leaving, incident) : finishRemovals(run, leaving, incident))),
    );

    if (!dryRun && !incident.byPerson && (await isBeforeSetup(run, facts))) {
      run.log.count('SweepCompleted', 1);
      const reason = 'No responder had a key yet, as in a new stack.';
      return [...removals, untold(incident, { account: NO_ACCOUNT, outcome: 'postponed', reason })];
    }
    if (!dryRun) await tolerate(run.log, 'note the hashes of the keys', noteKeysSeen(run, facts));
    facts =
      (await tolerate(run.log, 'see which alarms are red', withRedAlarms(run, alarms, home, facts))) ?? facts;
    planned = planSweep(run.policy, facts, await readRoutineMessage(run, incident));
  } catch (error) {
    // Do nothing without the ledger: a locked account would look like an active one.
    const failure = { ...failed(NO_ACCOUNT, error), notes: ['The sweep created and removed nothing.'] };
    return [...removals, report(failure)];
  }
  const { plans, tellsRoutine } = planned;
  const damaged = facts.flatMap(({ name, row }) =>
    row.damage ? { ...failed(name, damageProblem(row.damage)), step: 'check-row' } : [],
  );
  const faults = standingFaults(facts, incident);
  if (dryRun) return [...damaged.map(report), ...faults, ...describePlan(plans, incident)];
  const workResults = await follow(run, plans, incident);
  await updateLabels(
    run,
    facts.filter(({ row }) => !row.damage),
  );
  // Without this count, the alarm on missing sweeps fires.
  if (facts.some(({ secret }) => secret && secret.failure?.code !== 'secrets-failed'))
    run.log.count('SweepCompleted', 1);
  const routine = tellsRoutine
    ? await tellingRoutine(run, facts, workResults, incident)
    : holdingRoutine(workResults);
  return [...removals, ...damaged.map(report), ...faults, ...routine];
}
