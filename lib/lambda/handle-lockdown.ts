import type { Work } from '../core/follow-up.ts';
import { describePage } from '../policy/description.ts';
import { readDescribe } from '../triggers/operator-request.ts';
import { readEvent } from '../triggers/read-event.ts';
import { ofKind } from '../triggers/reading.ts';
import { heartbeat } from '../workflows/heartbeat.ts';
import { impatient } from '../workflows/lockdown/impatient-ledger.ts';
import { lockdown } from '../workflows/lockdown/lockdown.ts';
import { askedBy } from '../workflows/reissue/standing.ts';
import { resolveAccounts } from '../workflows/resolve-accounts.ts';
import { startRun, type Ending, type Run } from '../workflows/run.ts';
import { finish, rejection, type Handle } from './invocation.ts';

/** Only this function hears the trigger topic, so it passes a re-issue request on. */
function forward(run: Run, asks: Work[]): Ending[] {
  const { found, unknown } = resolveAccounts(run, 'reissue', asks);
  const reason = 'Passed on to the reissue function.';
  const forwarded = found.map(({ account, work }): Ending => ({
    incident: askedBy(work.incident, run.startedAt),
    result: { account: account.name, outcome: 'forwarded', reason },
    tell: [],
    next: 'reissue',
  }));
  return [...forwarded, ...unknown];
}

export const handleLockdown: Handle = async (event, { services, stack, delivery, remainingMs }) => {
  const describe = readDescribe(event);
  if (describe) return describePage(services.policy, stack, describe.offset);

  const run = startRun({ ...services, ledger: impatient(services.ledger, services.clock) }, remainingMs);
  const readings = readEvent(event, run.policy, delivery);
  const lockdowns = ofKind(readings, 'lockdown');
  const hop = Math.max(0, ...lockdowns.map((reading) => reading.hop ?? 0));
  const isHeartbeat = ofKind(readings, 'heartbeat').length > 0;
  const endings = [
    ...(await lockdown(
      run,
      lockdowns.map(({ order }) => order),
      hop,
    )),
    ...(isHeartbeat ? await heartbeat(run, { id: delivery.id, source: 'The heartbeat' }) : []),
    ...forward(run, ofKind(readings, 'reissue')),
    ...ofKind(readings, 'rejected').map(({ problem }) => rejection(run, 'lockdown', delivery, problem)),
  ];
  return finish(run, endings, {
    id: lockdowns[0]?.order.incident.id ?? endings[0]?.incident.id ?? delivery.id,
    hop,
    ignored: ofKind(readings, 'ignored').map(({ why }) => why),
    neverRetry: isHeartbeat && readings.length === 1,
  });
};
