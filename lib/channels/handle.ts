import type { Result } from '../core/report.ts';
import { logReport, type Handle } from '../lambda/invocation.ts';
import { fetchWeb, type Web } from '../net/web.ts';
import { isHeartbeat, readDiagnose } from '../triggers/operator-request.ts';
import { startRun } from '../workflows/run/run.ts';
import { readBulletins } from './read-bulletins.ts';
import { openSender } from './sender.ts';
import { checkChannels, tellChannels, type OpenSender } from './tell-channels.ts';

/** Never asks Lambda for a retry, which could send a message twice. The heartbeat retries instead. */
export const handleChannels =
  (web: Web = fetchWeb): Handle =>
  async (event, { services, stack, delivery, remainingMs }) => {
    const run = startRun(services, remainingMs);
    const open: OpenSender = (channel) => openSender(channel, { secrets: run.secrets, web, stack });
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
