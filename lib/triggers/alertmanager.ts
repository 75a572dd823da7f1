import * as z from 'zod/mini';
import { fingerprint, makeIncident } from '../ledger/incident.ts';
import { fits, GRAFANAS_OWN_ALERTS, type Policy } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { isoTime, parseTime } from '../util/time.ts';
import {
  detailText,
  ignored,
  isolated,
  ordersFor,
  parseOrReject,
  unknownTrigger,
  unreadable,
  type EventPart,
  type Fields,
} from './event-part.ts';

const status = z.enum(['firing', 'resolved']);
const group = z.object({
  status: z.optional(status),
  alerts: z.array(z.unknown()),
  truncatedAlerts: z.catch(z.number(), 0),
});
const alertSchema = z.object({
  status: z.optional(status),
  labels: z.record(z.string(), z.string()),
  annotations: z.catch(z.object({ summary: detailText, grafana_state_reason: detailText }), {}),
  startsAt: detailText,
  fingerprint: detailText,
});

/** Grafana sends test and data-source alerts as firing, with the labels of the real rule. */
function isLookAlike(name: string, annotations: unknown): boolean {
  return GRAFANAS_OWN_ALERTS.includes(name) || JSON.stringify(annotations).includes('Notification test');
}

/** A rule that is set to "Alerting" on an error or on no data fires under its own name. */
function blindAlert(source: string, stateReason = ''): Problem | undefined {
  const cause = /error/i.test(stateReason)
    ? 'failed'
    : /no ?data/i.test(stateReason)
      ? 'gave no data'
      : undefined;
  if (!cause) return undefined;
  return new Problem(
    'blind-alert',
    `${source} fired because its query ${cause}, which is no sign of misuse. Until the query works, the rule sees nothing`,
    'Check the data source. If you do suspect misuse, run `noon-lockdown lock ACCOUNT`.',
  );
}

/** Amazon Managed Prometheus has no toJson, and prints Go's own time format. */
function parseStart(text = ''): number | undefined {
  return parseTime(text.replace(/^(\S+) (\S+) ([+-]\d{4}) \S+( m=\S+)?$/, '$1T$2$3'));
}

function readAlert(raw: unknown, groupStatus: string | undefined, policy: Policy): EventPart[] {
  const alert = parseOrReject(alertSchema, raw, 'an alert');
  const name = alert.labels.alertname ?? '';
  const source = `Alert "${plainText(name, 200)}"`;
  const state = alert.status ?? groupStatus;
  if (!state) throw unreadable(`${source} has no status`);
  if (state === 'resolved') return ignored(`${source} is resolved`);
  if (isLookAlike(name, alert.annotations)) return ignored(`${source} is a test, or about the data source`);
  const triggers = policy.triggers.filter((trigger) => fits(trigger.alert, name));
  if (triggers.length === 0) throw unknownTrigger(source);
  const blind = blindAlert(source, alert.annotations.grafana_state_reason);
  if (blind) throw blind;
  const firedAt = parseStart(alert.startsAt);
  // A firing alert is sent repeatedly, and only its start time tells a repeat from a new one.
  if (firedAt === undefined || firedAt <= 0)
    throw unreadable(`${source} fired, but its startsAt is not a time`);
  const series = alert.fingerprint || fingerprint(JSON.stringify(Object.entries(alert.labels).sort()));
  const id = `alert:${series}:${isoTime(firedAt)}`;
  const incident = makeIncident({ id, source, reason: alert.annotations.summary, firedAt });
  return ordersFor(triggers, policy, { incident, mayRecur: true }, (label) =>
    [alert.labels[label] ?? []].flat(),
  );
}

/** A group of alerts from Prometheus Alertmanager or Grafana, which share a format. */
export function readAlerts(event: Fields, policy: Policy): EventPart[] {
  const { alerts, status, truncatedAlerts } = parseOrReject(group, event, 'an alert group');
  const parts = alerts.flatMap((alert) => isolated(() => readAlert(alert, status, policy)));
  if (truncatedAlerts === 0) return parts;
  const problem = unreadable(
    `the sender left ${truncatedAlerts} alerts out`,
    'Group the alerts by their account label.',
  );
  return [...parts, { kind: 'rejected', problem }];
}
