import * as z from 'zod/mini';
import { makeIncident } from '../ledger/incident.ts';
import { SEVERITIES } from '../policy/kinds.ts';
import { fits, type Policy, type Trigger } from '../policy/policy.ts';
import { Problem } from '../util/problem.ts';
import { plainText } from '../util/text.ts';
import { DAY, readableTime } from '../util/time.ts';
import {
  detailText,
  findingIncident,
  firstTime,
  ignored,
  isolated,
  ordersFor,
  parseOrReject,
  unknownTrigger,
  type EventPart,
  type Fields,
} from './event-part.ts';
import { parseHubFinding, type HubFinding } from './security-hub-formats.ts';

const eventSchema = z.object({
  id: z.string(),
  time: detailText,
  resources: z._default(z.array(z.string()), []),
  detail: z.object({ actionName: detailText, findings: z.array(z.unknown()).check(z.minLength(1)) }),
});

function whyHarmless({ isSample, closedAs, hasFailed }: HubFinding): string | undefined {
  if (isSample) return 'is a sample';
  if (closedAs) return `is ${closedAs}`;
  // A warning, or no result, means that the check could not run.
  return hasFailed === false ? 'is not a failed check' : undefined;
}

/** Ignores edits. A compliance check uses `firstSeenAt`, since failing again is not new activity. */
function lastActivity({ hasFailed, lastSeenAt, firstSeenAt }: HubFinding): number | undefined {
  return (hasFailed === undefined ? lastSeenAt : undefined) ?? firstSeenAt;
}

/** Security Hub sends a finding again when a person works on it, however long ago it was dealt with. */
function whyOnlyAnEdit(finding: HubFinding, sentAt: number | undefined): string | undefined {
  const activeAt = lastActivity(finding);
  if (!finding.isWorkedOn || activeAt === undefined || sentAt === undefined || sentAt - activeAt < DAY)
    return undefined;
  return `Someone has worked on this finding, and it shows no activity since ${readableTime(activeAt)}.`;
}

function readFinding(raw: unknown, policy: Policy, sentAt: number | undefined): EventPart[] {
  const finding = parseHubFinding(raw);
  const isWanted = (type: string, { securityHub }: Trigger): boolean =>
    securityHub?.types.some((wanted) => fits(wanted, type)) ?? false;
  const ofType = policy.triggers.filter((trigger) => finding.types.some((type) => isWanted(type, trigger)));
  const shown = finding.types.find((type) => ofType.some((trigger) => isWanted(type, trigger)));
  const source = `Security Hub finding "${plainText(shown ?? (finding.types.join('", "') || finding.id), 200)}"`;
  const harmless = whyHarmless(finding);
  if (harmless) return ignored(`${source} ${harmless}`);
  if (ofType.length === 0) throw unknownTrigger(source);
  const triggers = ofType.filter(
    ({ securityHub }) => securityHub && finding.rank >= SEVERITIES.indexOf(securityHub.minSeverity),
  );
  if (triggers.length === 0) return ignored(`${source} is below the least severity`);
  // A GuardDuty finding keeps its own id, so that all of its routes are one incident.
  const id = finding.id.replace(/^arn:[^:]+:guardduty:.*\/finding\//, '');
  const firedAt = lastActivity(finding);
  return ordersFor(triggers, policy, {
    incident: findingIncident({ id, source, reason: finding.title, firedAt }),
    mayRecur: firedAt === undefined || finding.hasFailed !== undefined,
    caveat: whyOnlyAnEdit(finding, sentAt),
  });
}

/** Returns an empty list for a harmless or unreadable finding, which must not stop a person's action on the others. */
function liveFinding(raw: unknown): HubFinding[] {
  try {
    return [parseHubFinding(raw)].filter((finding) => !whyHarmless(finding));
  } catch {
    return [];
  }
}

export function readSecurityHubFindings(event: Fields, policy: Policy): EventPart[] {
  const { detail, time } = parseOrReject(eventSchema, event, 'a Security Hub event');
  return detail.findings.flatMap((finding) => isolated(() => readFinding(finding, policy, firstTime(time))));
}

export function readSecurityHubAction(event: Fields, policy: Policy): EventPart[] {
  const { id, resources, detail } = parseOrReject(eventSchema, event, 'a Security Hub action');
  const arn = resources[0] ?? '';
  const source = `Security Hub action "${plainText(detail.actionName ?? arn, 200)}"`;
  const triggers = policy.triggers.filter(
    ({ securityHubAction: action }) => action && (arn === action || arn.endsWith(`:action/custom/${action}`)),
  );
  if (triggers.length === 0) throw unknownTrigger(source);
  const [live] = detail.findings.flatMap(liveFinding);
  // A person pressed the button, so tell them that nothing was done.
  if (!live) {
    const cure = 'If you meant it, run `noon-lockdown lock ACCOUNT`.';
    throw new Problem('harmless-finding', `${source} was used on no open, failed finding`, cure);
  }
  return ordersFor(triggers, policy, {
    incident: makeIncident({ id: `action:${id}`, source, reason: live.title, byPerson: true }),
  });
}
