import { makeIncident } from '../core/incident.ts';
import { Problem } from '../core/problem.ts';
import { readSweep } from '../triggers/operator-request.ts';
import { startRun } from '../workflows/run/run.ts';
import { sweep } from '../workflows/sweep/sweep.ts';
import { finish, rejection, type Handle } from './invocation.ts';

export const handleSweep: Handle = async (event, { services, delivery, remainingMs }) => {
  const run = startRun(services, remainingMs, services.policy.sweep.rateLimitPercent / 100);
  const { id } = delivery;
  let request: ReturnType<typeof readSweep>;
  try {
    request = readSweep(event);
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    return finish(run, [rejection(run, 'sweep', delivery, error)], { id });
  }
  const incident = makeIncident({ id, source: 'The sweep', requestedBy: request.requestedBy });
  return finish(run, await sweep(run, incident, request.dryRun), { id, neverRetry: request.dryRun });
};
