import pMap from 'p-map';
import type { Incident, Order } from '../../core/incident.ts';
import { failed } from '../../core/problem.ts';
import { NO_ACCOUNT } from '../../core/report.ts';
import { lockdown } from '../lockdown/lockdown.ts';
import { makeEntry, told, untold, type Ending, type Run } from '../run.ts';
import { carryOut } from './carry-out.ts';
import { planSweep, type SubjectPlan } from './plan.ts';
import { subjectsOf, survey } from './survey.ts';

/** Secrets Manager takes about 50 writes a second. */
const CONCURRENCY = 16;

function describePlan(plans: SubjectPlan[], incident: Incident): Ending[] {
  return plans.flatMap(({ name, steps }) =>
    steps.map(({ kind, reason }) =>
      untold(incident, { account: name, outcome: 'planned', step: kind, reason }),
    ),
  );
}

async function follow(run: Run, plans: SubjectPlan[], incident: Incident): Promise<Ending[]> {
  const orders = plans.flatMap(({ name, steps }) =>
    steps.flatMap((step): Order[] =>
      step.kind === 'end-access' ? [{ incident: step.incident, accounts: [name], mode: 'enforce' }] : [],
    ),
  );
  const ended = await lockdown(run, orders);
  const routine = plans.filter(({ steps }) => steps[0]?.kind !== 'end-access');
  return [
    ...ended,
    ...(await pMap(routine, (plan) => carryOut(run, plan, incident), { concurrency: CONCURRENCY })).flat(),
  ];
}

/** Looks, plans and acts. The caller announces the endings. */
export async function sweep(run: Run, incident: Incident, dryRun: boolean): Promise<Ending[]> {
  const subjects = subjectsOf(run.policy);
  let plans: SubjectPlan[];
  try {
    plans = planSweep(run.policy, subjects, await survey(run, subjects), run.clock.now());
  } catch (error) {
    // Without the ledger a locked account looks like any other.
    const failure = { ...failed(NO_ACCOUNT, error), notes: ['The sweep created and removed nothing.'] };
    return [
      dryRun ? untold(incident, failure) : told(makeEntry(run, { action: 'sweep', incident }, failure)),
    ];
  }
  if (dryRun) return describePlan(plans, incident);
  const endings = await follow(run, plans, incident);
  run.log.count('SweepCompleted', 1);
  return endings;
}
