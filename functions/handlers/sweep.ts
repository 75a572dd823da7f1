import type { Alarms } from '../../lib/aws/alarms.ts';
import { makeIncident } from '../../lib/ledger/incident.ts';
import { allResponders } from '../../lib/policy/policy.ts';
import { startRun } from '../../lib/run/run.ts';
import { sweep } from '../../lib/sweep/sweep.ts';
import { readSweep } from '../../lib/triggers/operator-request.ts';
import { Problem } from '../../lib/util/problem.ts';
import { watchWebhooks } from '../../lib/webhooks/watch.ts';
import { finish, rejection, type Handle } from '../wiring/invocation.ts';

export { cloudWatchAlarms } from '../../lib/aws/alarms.ts';

/** It never asks Lambda for a retry: the next sweep is one. */
export const handleSweep =
  (alarms: Alarms): Handle =>
  async (event, { services, delivery, remainingMs }) => {
    const run = startRun(services, remainingMs, services.policy.sweep.rateLimitPercent / 100);
    const { id, home } = delivery;
    let request: ReturnType<typeof readSweep>;
    try {
      request = readSweep(event);
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      return finish(run, [rejection(run, 'sweep', delivery, error)], { id, neverRetry: true });
    }
    const { dryRun, requestedBy } = request;
    const incident = makeIncident({
      id,
      source: 'The sweep',
      requestedBy,
      byPerson: requestedBy !== undefined,
    });
    const workResults = await sweep(run, incident, { dryRun, alarms, home });
    const webhooks = dryRun
      ? []
      : await watchWebhooks(run, allResponders(run.policy), { ...incident, id: `webhooks:${id}` });
    return finish(run, [...workResults, ...webhooks], { id, neverRetry: true });
  };
