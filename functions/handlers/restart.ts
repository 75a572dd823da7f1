import type { AwsSettings } from '../../lib/aws/client-config.ts';
import { failed, NO_ACCOUNT, type Result } from '../../lib/ledger/report.ts';
import { openGroups } from '../../lib/policy/policy.ts';
import { EcsServices, type Ecs } from '../../lib/restarts/ecs.ts';
import { checkServices, restartServices, watchRollouts } from '../../lib/restarts/restart-services.ts';
import { loadMembers } from '../../lib/run/load-members.ts';
import { startRun } from '../../lib/run/run.ts';
import { ordersIn, unreadable } from '../../lib/triggers/event-part.ts';
import { isHeartbeat, readDiagnose } from '../../lib/triggers/operator-request.ts';
import { readEvent } from '../../lib/triggers/read-event.ts';
import { isMap } from '../../lib/util/lists.ts';
import { logReport, RetryWanted, wantsRetry, type Handle } from '../wiring/invocation.ts';

export const openEcs = (aws: AwsSettings): Ecs => new EcsServices(aws);

export const handleRestart =
  (ecs: Ecs): Handle =>
  async (event, { services, delivery, remainingMs }) => {
    const run = startRun(services, remainingMs);
    const isCheckUp = readDiagnose(event) !== undefined;
    const isHourly = isMap(event) && event.action === 'sweep';
    const work = async (): Promise<Result[]> => {
      if (openGroups(run.policy).some(({ restart }) => restart?.length))
        await loadMembers(run, { all: true });

      if (isCheckUp) return checkServices(run, ecs);
      if (isHeartbeat(event)) return watchRollouts(run, ecs);
      // The hourly check of every account finds the keys whose follow-up was lost.
      if (isHourly) return restartServices(run, ecs);
      const accounts = ordersIn(readEvent(event, run.policy, delivery), 'restart').flatMap(
        (order) => order.accounts,
      );
      if (accounts.length === 0) throw unreadable('the restart function takes only its own follow-ups');
      return restartServices(run, ecs, new Set(accounts));
    };
    const results = await work().catch((error: unknown) => [failed(NO_ACCOUNT, error)]);
    const report = { id: delivery.id, results };
    logReport(run.log, report);
    // A schedule's next run is its retry.
    if (!isCheckUp && !isHeartbeat(event) && !isHourly && report.results.some(wantsRetry))
      throw new RetryWanted(report);
    return report;
  };
