import { diagnose } from '../../lib/doctor/diagnose.ts';
import { makeIncident } from '../../lib/ledger/incident.ts';
import { announce } from '../../lib/notify/announce.ts';
import { carryOutKeyOrders, KEY_TASKS, REISSUE_RATE_SHARE } from '../../lib/reissue/key-orders.ts';
import { startRun } from '../../lib/run/run.ts';
import { hopOf, ordersIn, unreadable } from '../../lib/triggers/event-part.ts';
import { readDiagnose } from '../../lib/triggers/operator-request.ts';
import { readEvent } from '../../lib/triggers/read-event.ts';
import { withMembersFound } from '../../lib/triggers/with-members.ts';
import { checkWebhooks, watchWebhooksAfter } from '../../lib/webhooks/watch.ts';
import { finish, rejection, type Handle } from '../wiring/invocation.ts';

export const handleReissue: Handle = async (event, { services, delivery, remainingMs }) => {
  const run = startRun(services, remainingMs, REISSUE_RATE_SHARE);
  const checkUp = readDiagnose(event);
  if (checkUp) {
    const incident = makeIncident({
      id: delivery.id,
      source: 'The doctor command',
      requestedBy: checkUp.requestedBy,
    });
    // First, so that a changed destination is among the open incidents.
    const webhooks = await checkWebhooks(run, incident);
    const checks = [...(await diagnose(run, incident, checkUp.probe)), ...webhooks];
    return finish(run, checks, { id: incident.id, neverRetry: true });
  }

  const parts = await withMembersFound(run, readEvent(event, run.policy, delivery));
  const orders = ordersIn(parts, ...KEY_TASKS);
  const afterLockdown = ordersIn(parts, 'owed', 'webhooks');
  const problems = parts.flatMap((part) => {
    if (
      part.kind === 'heartbeat' ||
      (part.kind === 'order' && [...orders, ...afterLockdown].includes(part.order))
    )
      return [];
    return part.kind === 'rejected'
      ? part.problem
      : unreadable('it reached reissue, but is for the lockdown function');
  });
  const hop = hopOf(parts);
  const workResults = [
    ...(await carryOutKeyOrders(run, orders, hop)),
    ...problems.map((problem) => rejection(run, 'reissue', delivery, problem)),
  ];
  try {
    return await finish(run, workResults, { id: orders[0]?.incident.id ?? delivery.id, hop });
  } finally {
    // Last, since a shop is waiting for the rest.
    await announce(run, await watchWebhooksAfter(run, afterLockdown));
  }
};
