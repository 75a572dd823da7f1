import * as z from 'zod/mini';
import { fingerprint, makeIncident } from '../core/incident.ts';
import { plainText } from '../core/text.ts';
import { isoTime, parseTime } from '../core/time.ts';
import { fits, type Policy } from '../policy/policy.ts';
import {
  detailText,
  ignored,
  isolated,
  ordersFor,
  parseOrReject,
  unknownTrigger,
  unreadable,
} from './reading.ts';
import type { Fields, Reading } from './reading.ts';

const status = z.enum(['firing', 'resolved']);
const group = z.object({
  status: z.optional(status),
  alerts: z.array(z.unknown()),
  truncatedAlerts: z.catch(z.number(), 0),
});
const alertSchema = z.object({
  status: z.optional(status),
  labels: z.record(z.string(), z.string()),
  annotations: z.catch(z.object({ summary: detailText }), {}),
  startsAt: detailText,
  fingerprint: detailText,
});

/** Grafana sends these as firing, with the labels of the real rule. */
function isLookAlike(labels: Record<string, string>, annotations: unknown): boolean {
  const isTest =
    labels.alertname === 'TestAlert' || JSON.stringify(annotations).includes('Notification test');
  return isTest || /^Datasource(NoData|Error)$/.test(labels.alertname ?? '');
}

/** Amazon Managed Prometheus has no toJson, and prints Go's own time format. */
function parseStart(text = ''): number | undefined {
  return parseTime(text.replace(/^(\S+) (\S+) ([+-]\d{4}) \S+( m=\S+)?$/, '$1T$2$3'));
}

function readAlert(raw: unknown, groupStatus: string | undefined, policy: Policy): Reading[] {
  const alert = parseOrReject(alertSchema, raw, 'an alert');
  const name = alert.labels.alertname ?? '';
  const source = `Alert "${plainText(name, 200)}"`;
  const state = alert.status ?? groupStatus;
  if (!state) throw unreadable(`${source} has no status`);
  if (state === 'resolved') return ignored(`${source} is resolved`);
  if (isLookAlike(alert.labels, alert.annotations))
    return ignored(`${source} is a test, or about the data source`);
  const triggers = policy.triggers.filter((trigger) => fits(trigger.alert, name));
  if (triggers.length === 0) throw unknownTrigger(source);
  const firedAt = parseStart(alert.startsAt);
  // A firing alert is sent again and again; only its start tells a repeat from a new one.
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
export function readAlerts(event: Fields, policy: Policy): Reading[] {
  const { alerts, status, truncatedAlerts } = parseOrReject(group, event, 'an alert group');
  const readings = alerts.flatMap((alert) => isolated(() => readAlert(alert, status, policy)));
  if (truncatedAlerts === 0) return readings;
  const problem = unreadable(
    `the sender left ${truncatedAlerts} alerts out`,
    'Group the alerts by their account label.',
  );
  return [...readings, { kind: 'rejected', problem }];
}
