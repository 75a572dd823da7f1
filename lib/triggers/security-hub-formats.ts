import * as z from 'zod/mini';
import { SEVERITIES } from '../policy/kinds.ts';
import { isMap } from '../util/lists.ts';
import { detailText, firstTime, parseOrReject } from './event-part.ts';

/** A finding of Security Hub, whichever of its two formats brought it. */
export interface HubFinding {
  id: string;
  title?: string;
  types: string[];
  /** Its index in SEVERITIES, or -1 if it has none. */
  rank: number;
  isSample: boolean;
  closedAs?: 'archived' | 'resolved or suppressed';
  /** Absent unless it is a compliance check. */
  hasFailed?: boolean;
  firstSeenAt?: number;
  lastSeenAt?: number;
  /** A person has left a note on it, or started work on it. */
  isWorkedOn: boolean;
}

const asffStatus = z.optional(z.object({ Status: detailText }));
const asffSchema = z.object({
  Id: z.string(),
  Title: detailText,
  Types: z._default(z.array(z.string()), []),
  Severity: z.object({ Label: z.enum(SEVERITIES) }),
  RecordState: detailText,
  Compliance: asffStatus,
  Workflow: asffStatus,
  Sample: z.optional(z.boolean()),
  CreatedAt: detailText,
  FirstObservedAt: detailText,
  LastObservedAt: detailText,
  Note: z.optional(z.unknown()),
});

function fromAsff(raw: unknown): HubFinding {
  const finding = parseOrReject(asffSchema, raw, 'a Security Hub finding');
  const [workflow = '', compliance] = [finding.Workflow?.Status, finding.Compliance?.Status];
  const isClosed = ['RESOLVED', 'SUPPRESSED'].includes(workflow);
  return {
    id: finding.Id,
    title: finding.Title,
    types: finding.Types,
    rank: SEVERITIES.indexOf(finding.Severity.Label),
    isSample: finding.Sample === true,
    closedAs:
      finding.RecordState === 'ARCHIVED' ? 'archived' : isClosed ? 'resolved or suppressed' : undefined,
    hasFailed: compliance === undefined ? undefined : compliance === 'FAILED',
    firstSeenAt: firstTime(finding.FirstObservedAt, finding.CreatedAt),
    lastSeenAt: firstTime(finding.LastObservedAt),
    isWorkedOn: Boolean(finding.Note) || workflow === 'NOTIFIED',
  };
}

const ocsfNumber = z.catch(z.optional(z.number()), undefined);
const ocsfSchema = z.object({
  finding_info: z.object({
    uid: z.string(),
    uid_alt: detailText,
    title: detailText,
    types: z._default(z.array(z.string()), []),
    created_time: ocsfNumber,
    created_time_dt: detailText,
    first_seen_time: ocsfNumber,
    first_seen_time_dt: detailText,
    last_seen_time: ocsfNumber,
    last_seen_time_dt: detailText,
  }),
  severity: z.string(),
  status: detailText,
  activity_name: detailText,
  comment: detailText,
  compliance: z.optional(z.object({ status: detailText })),
  resources: z.catch(z.array(z.object({ uid: detailText })), []),
});

function fromOcsf(raw: unknown): HubFinding {
  const { finding_info: info, ...finding } = parseOrReject(ocsfSchema, raw, 'a Security Hub finding in OCSF');
  const status = finding.status?.toLowerCase() ?? '';
  const severity = finding.severity.toUpperCase().replace('FATAL', 'CRITICAL');
  const isClosed = ['resolved', 'suppressed'].includes(status) || finding.activity_name === 'Close';
  return {
    // For a finding of GuardDuty's, this is GuardDuty's own id.
    id: /^[0-9a-f]{32}$/.test(info.uid_alt ?? '') ? String(info.uid_alt) : info.uid,
    title: info.title,
    types: info.types,
    rank: SEVERITIES.findIndex((label) => label === severity),
    // OCSF has no flag for samples, so look for the prefixes that GuardDuty gives them.
    isSample:
      info.title?.startsWith('[SAMPLE]') ||
      finding.resources.some(({ uid }) => uid?.startsWith('GeneratedFinding')),
    closedAs: ['archived', 'deleted'].includes(status)
      ? 'archived'
      : isClosed
        ? 'resolved or suppressed'
        : undefined,
    hasFailed:
      finding.compliance?.status === undefined ? undefined : /^fail/i.test(finding.compliance.status),
    firstSeenAt:
      firstTime(info.first_seen_time_dt) ??
      info.first_seen_time ??
      firstTime(info.created_time_dt) ??
      info.created_time,
    lastSeenAt: firstTime(info.last_seen_time_dt) ?? info.last_seen_time,
    isWorkedOn: Boolean(finding.comment) || status === 'in progress',
  };
}

export function parseHubFinding(raw: unknown): HubFinding {
  return isMap(raw) && 'finding_info' in raw ? fromOcsf(raw) : fromAsff(raw);
}
