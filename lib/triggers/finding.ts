import { makeIncident, type Incident } from '../core/incident.ts';
import { isoTime, parseTime } from '../core/time.ts';

/** The first of these that is a time. */
export function firstTime(...texts: (string | undefined)[]): number | undefined {
  return texts.map((text) => parseTime(text ?? '')).find((time) => time !== undefined);
}

/** A finding keeps its id as activity is added, so each last activity is an incident of its own. */
export function findingIncident(finding: Incident): Incident {
  const { id, firedAt } = finding;
  return makeIncident({
    ...finding,
    id: `finding:${id}${firedAt === undefined ? '' : `:${isoTime(firedAt)}`}`,
  });
}
