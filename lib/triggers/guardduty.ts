import * as z from 'zod/mini';
import { fits, type Policy } from '../policy/policy.ts';
import { isMap } from '../util/lists.ts';
import { plainText } from '../util/text.ts';
import {
  detailText,
  findingIncident,
  firstTime,
  ignored,
  ordersFor,
  parseOrReject,
  unknownTrigger,
  type EventPart,
  type Fields,
} from './event-part.ts';

const findingSchema = z.object({
  id: z.string(),
  type: z.string(),
  severity: z.number(),
  title: detailText,
  updatedAt: detailText,
  service: z.optional(
    z.object({
      archived: z.optional(z.boolean()),
      additionalInfo: z.optional(z.unknown()),
      eventLastSeen: detailText,
    }),
  ),
});

function isSample(info: unknown): boolean {
  // Newer findings also carry the same fields as JSON text under `value`.
  return isMap(info) && (String(info.sample) === 'true' || /"sample":\s*true/.test(String(info.value)));
}

export function readGuardDutyFinding(event: Fields, policy: Policy): EventPart[] {
  const finding = parseOrReject(findingSchema, event.detail, 'a GuardDuty finding');
  const source = `GuardDuty finding "${plainText(finding.type, 200)}"`;
  if (isSample(finding.service?.additionalInfo)) return ignored(`${source} is a sample`);
  if (finding.service?.archived) return ignored(`${source} is archived`);
  const ofType = policy.triggers.filter(({ guardDuty }) =>
    guardDuty?.types.some((type) => fits(type, finding.type)),
  );
  if (ofType.length === 0) throw unknownTrigger(source);
  const triggers = ofType.filter(({ guardDuty }) => guardDuty && finding.severity >= guardDuty.minSeverity);
  if (triggers.length === 0) return ignored(`${source} is below the least severity`);
  const firedAt = firstTime(finding.service?.eventLastSeen, finding.updatedAt);
  const incident = findingIncident({ id: finding.id, source, reason: finding.title, firedAt });
  return ordersFor(triggers, policy, { incident, mayRecur: firedAt === undefined });
}
