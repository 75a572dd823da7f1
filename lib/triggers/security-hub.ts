import * as z from 'zod/mini';
import { makeIncident } from '../core/incident.ts';
import { Problem } from '../core/problem.ts';
import { plainText } from '../core/text.ts';
import { DAY, readableTime } from '../core/time.ts';
import { fits, SEVERITIES, type Policy } from '../policy/policy.ts';
import { findingIncident, firstTime } from './finding.ts';
import { detailText, ignored, isolated, ordersFor, parseOrReject, unknownTrigger } from './reading.ts';
import type { Fields, Reading } from './reading.ts';

const status = z.optional(z.object({ Status: detailText }));
const findingSchema = z.object({
  Id: z.string(),
  Title: detailText,
  Types: z._default(z.array(z.string()), []),
  Severity: z.object({ Label: z.enum(SEVERITIES) }),
  RecordState: detailText,
  Compliance: status,
  Workflow: status,
  Sample: z.optional(z.boolean()),
  CreatedAt: detailText,
  FirstObservedAt: detailText,
  LastObservedAt: detailText,
  Note: z.optional(z.unknown()),
});
const eventSchema = z.object({
  id: z.string(),
  time: detailText,
  resources: z._default(z.array(z.string()), []),
  detail: z.object({ actionName: detailText, findings: z.array(z.unknown()).check(z.minLength(1)) }),
});

type Finding = z.infer<typeof findingSchema>;

function whyHarmless(finding: Finding): string | undefined {
  if (finding.Sample) return 'is a sample';
  if (finding.RecordState === 'ARCHIVED') return 'is archived';
  if (['RESOLVED', 'SUPPRESSED'].includes(finding.Workflow?.Status ?? '')) return 'is resolved or suppressed';
  // WARNING and NOT_AVAILABLE mean that the check could not run.
  return (finding.Compliance?.Status ?? 'FAILED') === 'FAILED' ? undefined : 'is not a failed check';
}

/** UpdatedAt moves with any edit, and a check that is run again and still fails is no new activity. */
function lastActivity({
  Compliance,
  LastObservedAt,
  FirstObservedAt,
  CreatedAt,
}: Finding): number | undefined {
  return firstTime(Compliance?.Status ? undefined : LastObservedAt, FirstObservedAt, CreatedAt);
}

/** Security Hub sends a finding again when a person works on it, however long ago it was dealt with. */
function whyOnlyAnEdit(finding: Finding, sentAt: number | undefined): string | undefined {
  const activeAt = lastActivity(finding);
  const isWorkedOn = Boolean(finding.Note) || finding.Workflow?.Status === 'NOTIFIED';
  if (!isWorkedOn || activeAt === undefined || sentAt === undefined || sentAt - activeAt < DAY)
    return undefined;
  return `Someone has worked on this finding, and it shows no activity since ${readableTime(activeAt)}.`;
}

function readFinding(raw: unknown, policy: Policy, sentAt: number | undefined): Reading[] {
  const finding = parseOrReject(findingSchema, raw, 'a Security Hub finding');
  const source = `Security Hub finding "${plainText(finding.Types[0] ?? finding.Id, 200)}"`;
  const harmless = whyHarmless(finding);
  if (harmless) return ignored(`${source} ${harmless}`);
  const ofType = policy.triggers.filter(({ securityHub }) =>
    securityHub?.types.some((wanted) => finding.Types.some((type) => fits(wanted, type))),
  );
  if (ofType.length === 0) throw unknownTrigger(source);
  const rank = SEVERITIES.indexOf(finding.Severity.Label);
  const triggers = ofType.filter(
    ({ securityHub }) => securityHub && rank >= SEVERITIES.indexOf(securityHub.minSeverity),
  );
  if (triggers.length === 0) return ignored(`${source} is below the least severity`);
  // A GuardDuty finding keeps its own id, so that both of its routes are one incident.
  const id = finding.Id.replace(/^arn:[^:]+:guardduty:.*\/finding\//, '');
  const firedAt = lastActivity(finding);
  return ordersFor(triggers, policy, {
    incident: findingIncident({ id, source, reason: finding.Title, firedAt }),
    mayRecur: firedAt === undefined || finding.Compliance?.Status !== undefined,
    caveat: whyOnlyAnEdit(finding, sentAt),
  });
}

export function readSecurityHubFindings(event: Fields, policy: Policy): Reading[] {
  const { detail, time } = parseOrReject(eventSchema, event, 'a Security Hub event');
  return detail.findings.flatMap((finding) => isolated(() => readFinding(finding, policy, firstTime(time))));
}

export function readSecurityHubAction(event: Fields, policy: Policy): Reading[] {
  const { id, resources, detail } = parseOrReject(eventSchema, event, 'a Security Hub action');
  const arn = resources[0] ?? '';
  const source = `Security Hub action "${plainText(detail.actionName ?? arn, 200)}"`;
  const triggers = policy.triggers.filter(
    ({ securityHubAction: action }) => action && (arn === action || arn.endsWith(`:action/custom/${action}`)),
  );
  if (triggers.length === 0) throw unknownTrigger(source);
  const findings = detail.findings.flatMap((finding) => findingSchema.safeParse(finding).data ?? []);
  const live = findings.find((finding) => !whyHarmless(finding));
  // A person pressed the button, so doing nothing must not pass in silence.
  if (!live) {
    const cure = 'If you meant it, run `noon-lockdown lock ACCOUNT`.';
    throw new Problem('harmless-finding', `${source} was used on no open, failed finding`, cure);
  }
  return ordersFor(triggers, policy, {
    incident: makeIncident({ id: `action:${id}`, source, reason: live.Title }),
  });
}
