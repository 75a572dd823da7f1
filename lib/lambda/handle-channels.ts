import type { Result } from '../core/report.ts';
import { fetchWeb, type Web } from '../net/web.ts';
import { readBulletins } from '../triggers/bulletin.ts';
import { isHeartbeat, readDiagnose } from '../triggers/operator-request.ts';
import { checkChannels, tellChannels, type OpenCourier } from '../workflows/channels/channels.ts';
import { startRun } from '../workflows/run.ts';
import { openCourier } from './couriers.ts';
import type { Handle } from './invocation.ts';
import { logReport } from './report.ts';

/** It never asks Lambda for a retry, which could make a channel hear twice. Its heartbeat is the retry. */
export const handleChannels =
  (web: Web = fetchWeb): Handle =>
  async (event, { services, stack, delivery, remainingMs }) => {
    const run = startRun(services, remainingMs);
    const open: OpenCourier = (channel) => openCourier(channel, { secrets: run.secrets, web, stack });
    const checkUp = readDiagnose(event);
    const results: Result[] = [];
    if (checkUp) results.push(...(await checkChannels(run, open, checkUp.probe)));
    else
      for (const bulletin of isHeartbeat(event) ? [undefined] : readBulletins(event, delivery, run.startedAt))
        results.push(...(await tellChannels(run, open, bulletin)));
    const report = { id: delivery.id, results };
    logReport(run.log, report);
    return report;
  };
