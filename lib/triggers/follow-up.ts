import * as z from 'zod/mini';
import { FOLLOW_UP_TASKS, unpackFollowUp } from '../core/follow-up.ts';
import { makeIncident } from '../core/incident.ts';
import { parseOrReject, type Reading } from './reading.ts';

const optionalText = z.optional(z.string());
const incidentSchema = z.object({
  id: z.string(),
  source: z.string(),
  reason: optionalText,
  requestedBy: optionalText,
  firedAt: z.optional(z.number()),
});
const followUpSchema = z.object({
  task: z.enum(FOLLOW_UP_TASKS),
  hop: z.int(),
  work: z.array(z.object({ incident: incidentSchema, accounts: z.array(z.string()) })),
});

export function readFollowUp(packed: string): Reading[] {
  const { task, work, hop } = parseOrReject(followUpSchema, unpackFollowUp(packed), 'a follow-up');
  return work.map(({ incident, accounts }) => ({
    kind: 'order',
    order: { task, incident: makeIncident(incident), accounts },
    hop,
  }));
}
