// An alert is an incident that a channel has been told of, and that is not over.
import * as z from 'zod/mini';
import { conditionIdSchema, type ConditionId } from '../ledger/condition-schema.ts';
import { kindOf } from '../ledger/conditions.rules.ts';
import { fingerprint } from '../ledger/incident.ts';
import { isAtLeast, LEVELS, type Level } from '../ledger/severity.rules.ts';
import { MINUTE } from '../util/time.ts';
import { incidentUpdateSchema, MAX_WAITING, type IncidentUpdate, type Wait } from './bulletin.ts';

/** For this long, triggers that end in the same concern share one page. */
export const STORM_MS = 10 * MINUTE;
const MAX_JOINED = 500;

/** An update with such a key is about a state that lasts, and not about a new event. */
export const LASTING = 'routine:';

export const alertSchema = z.extend(incidentUpdateSchema, {
  /** The level of each page so far. */
  paged: z.array(z.enum(LEVELS)),
  /** Fingerprints of the other incidents that share its pages. */
  joined: z.optional(z.array(z.string())),
  /** Of a fleet: the conditions that it waits for. */
  kinds: z.optional(z.array(conditionIdSchema)),
});
export type Alert = z.infer<typeof alertSchema>;

/** A locked account that comes to need a person still waits for the same unlock. */
export function causeOf(id: ConditionId): string {
  return kindOf(id).endsWith === 'unlock' ? 'unlock' : `${id.type} ${id.subject ?? ''}`;
}
const idOf = (wait: Wait): string => `${wait.row} ${causeOf(wait)}`;

function lastOfEach<T>(items: T[], keyOf: (item: T) => string): T[] {
  return [...new Map(items.map((item) => [keyOf(item), item])).values()];
}

/** A pager that hears only what is critical must not be kept open by something less. */
export function waitsFor({ waiting }: IncidentUpdate, minSeverity: Level): Wait[] {
  return waiting.filter((wait) => isAtLeast(wait.level, minSeverity));
}

/** The open alert that an update belongs to: its own incident's, one for the same lasting state, or its storm's. */
export function alertFor(
  alerts: Alert[],
  update: IncidentUpdate,
  waits: Wait[],
  isPager: boolean,
): Alert | undefined {
  const { key, storm, at } = update;
  const isSameState = (alert: Alert): boolean =>
    key.startsWith(LASTING) &&
    waits.length > 0 &&
    waits.every((wait) => alert.waiting.some((other) => idOf(other) === idOf(wait)));
  const isSameStorm = (alert: Alert): boolean =>
    isPager && storm !== undefined && storm === alert.storm && Math.abs(at - alert.at) < STORM_MS;
  return (
    alerts.find((alert) => alert.key === key || alert.joined?.includes(fingerprint(key))) ??
    alerts.find(isSameState) ??
    alerts.find(isSameStorm)
  );
}

/** As when a failed lockdown succeeds hours later and the shop is down. Whoever was paged may be back in bed. */
function needsSomethingNew(open: Alert, update: IncidentUpdate): boolean {
  const isNew = (wait: Wait): boolean =>
    !open.waiting.some((other) => kindOf(other).endsWith === kindOf(wait).endsWith);
  return update.at - open.at >= STORM_MS && waitsFor(update, 'critical').some(isNew);
}

/** Adds a page when the level rises, or a person has something new to do. An `info` update is just progress, and does not lower the level. */
export function merged(open: Alert | undefined, update: IncidentUpdate, minSeverity: Level): Alert {
  const isWorse =
    isAtLeast(update.level, minSeverity) &&
    (!open || !isAtLeast(open.level, update.level) || needsSomethingNew(open, update));
  const all = [...(open?.waiting ?? []), ...waitsFor(update, minSeverity)].sort((a, b) => a.at - b.at);
  const waiting = lastOfEach(all, idOf);
  const isFleet = open?.isFleet || update.isFleet || waiting.length > MAX_WAITING || undefined;
  const isJoining = open !== undefined && open.key !== update.key && !update.key.startsWith(LASTING);
  // Among several incidents, one that gets better says nothing of the others.
  const keepsLevel = open && (update.level === 'info' || (open.joined && !isWorse));
  const kinds = [...(open?.kinds ?? []), ...waiting.map(({ type, subject }) => ({ type, subject }))];
  return {
    ...(open ?? update),
    level: keepsLevel ? open.level : update.level,
    waiting: waiting.slice(0, MAX_WAITING),
    isFleet,
    kinds: isFleet && lastOfEach(kinds, causeOf).slice(0, MAX_WAITING),
    joined: isJoining
      ? [...new Set([...(open.joined ?? []), fingerprint(update.key)])].slice(-MAX_JOINED)
      : open?.joined,
    paged: [...(open?.paged ?? []), ...(isWorse ? [update.level] : [])],
  };
}
