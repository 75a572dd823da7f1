import * as z from 'zod/mini';
import { bulletinSchema, type Bulletin } from '../../lib/channels/bulletin.ts';
import { openSender } from '../../lib/channels/sender.ts';
import { checkChannels, tellChannels, type OpenSender } from '../../lib/channels/tell-channels.ts';
import { fingerprint } from '../../lib/ledger/incident.ts';
import type { Result } from '../../lib/ledger/report.ts';
import { levelOfWatchdog } from '../../lib/ledger/severity.rules.ts';
import { fetchWeb, type Web } from '../../lib/net/web.ts';
import { startRun } from '../../lib/run/run.ts';
import { open, recordsIn } from '../../lib/triggers/envelopes.ts';
import { parseOrReject, type Delivery } from '../../lib/triggers/event-part.ts';
import { isHeartbeat, readDiagnose } from '../../lib/triggers/operator-request.ts';
import { isMap } from '../../lib/util/lists.ts';
import { plainText } from '../../lib/util/text.ts';
import { parseTime } from '../../lib/util/time.ts';
import { logReport, type Handle } from '../wiring/invocation.ts';

const stacksAlarm = z.object({
  AlarmName: z.string(),
  AlarmDescription: z.nullish(z.string()),
  NewStateValue: z.string(),
  NewStateReason: z.nullish(z.string()),
  OldStateValue: z.nullish(z.string()),
  StateChangeTime: z.string(),
});

function alarmBulletin(alarm: z.infer<typeof stacksAlarm>, now: number): Bulletin[] {
  const { AlarmName, AlarmDescription, NewStateValue, NewStateReason, OldStateValue, StateChangeTime } =
    alarm;
  const isOver = NewStateValue === 'OK' && OldStateValue === 'ALARM';
  if (!isOver && NewStateValue !== 'ALARM') return [];
  const name = plainText(AlarmName, 150);
  const title = isOver ? `The alarm ${name} is green again` : `The alarm ${name} has fired`;
  const lines = [isOver ? '' : AlarmDescription, NewStateReason].flatMap((line) =>
    line ? plainText(line) : [],
  );
  const level = isOver ? 'info' : levelOfWatchdog(AlarmName);
  const at = parseTime(StateChangeTime) ?? now;
  return [
    {
      id: fingerprint(AlarmName + StateChangeTime + NewStateValue),
      message: { title, text: lines.join('\n'), steps: [] },
      updates: [{ key: `watchdog:${name}`, title, level, at, waiting: [], isOver }],
      recovered: [],
    },
  ];
}

/** What SNS brings the channels function: another function's bulletin, or one of the stack's own alarms. */
function readBulletins(event: unknown, delivery: Delivery, now: number): Bulletin[] {
  return (recordsIn(event) ?? [event]).flatMap((record) => {
    const content = isMap(record) ? open(record, delivery)?.content : undefined;
    return isMap(content) && 'AlarmName' in content
      ? alarmBulletin(parseOrReject(stacksAlarm, content, 'an alarm'), now)
      : parseOrReject(z.object({ bulletin: bulletinSchema }), content, 'a message for the channels').bulletin;
  });
}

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
        results.push(...(await tellChannels(run, open, stack, bulletin)));
    const report = { id: delivery.id, results };
    logReport(run.log, report);
    return report;
  };
