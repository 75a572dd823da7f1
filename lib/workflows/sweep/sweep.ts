import pMap from 'p-map';
import type { Incident, Order } from '../../core/incident.ts';
import { failed } from '../../core/problem.ts';
import { NO_ACCOUNT } from '../../core/report.ts';
import { planSweep, type Plan } from '../../rules/plan.ts';
import { subjectsOf } from '../../rules/slot.ts';
import { lockdown } from '../lockdown/lockdown.ts';
import { makeEntry, told, untold, type Ending, type Run } from '../run.ts';
import { survey } from '../survey.ts';
import { carryOut } from './carry-out.ts';

/** Secrets Manager takes about 50 writes a second. */
const CONCURRENCY = 16;

function describePlan(plans: Plan[], incident: Incident): Ending[] {
  return plans.flatMap(({ facts: { name }, steps }) =>
    steps.map(({ kind, reason }) =>
      untold(incident, { account: name, outcome: 'planned', step: kind, reason }),
    ),
  );
}

async function follow(run: Run, plans: Plan[], incident: Incident): Promise<Ending[]> {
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

/** Looks, plans and acts. The caller announces the endings. */
export async function sweep(run: Run, incident: Incident, dryRun: boolean): Promise<Ending[]> {
  let plans: Plan[];
  try {
    plans = planSweep(run.policy, await survey(run, subjectsOf(run.policy)));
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
