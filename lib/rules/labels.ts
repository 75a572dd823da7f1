import { fingerprint } from '../core/incident.ts';
import type { Row } from '../core/row-schema.ts';
import { MARKS, READ_MARK } from '../core/stores.ts';

/** A lockdown, kept in a label on the account's secret in case the ledger misses or loses it. */
export interface Mark {
  status: keyof typeof MARKS;
  /** When the check went out, or when a lockdown that failed began. A plain label has none of these fields. */
  at?: number;
  incident?: string;
  target?: string;
  sessionOutlivedKey?: boolean;
  /** Noon answered no removal, so the lockdown may turn out to have been a repeat. Has the incident's time, if any. */
  unanswered?: { firedAt?: number };
}

const STATUSES = ['locked', 'failed'] as const;

export function labelOf({ status, at, incident, target, sessionOutlivedKey, unanswered }: Mark): string {
  const ending = unanswered ? ['unanswered', unanswered.firedAt] : [sessionOutlivedKey && 'restored'];
  return [MARKS[status], at, incident, target, ...ending].filter(Boolean).join('.');
}

export const readLabel = (at: number): string => `${READ_MARK}.${at}`;

export function readTimeOf(label: string): number | undefined {
  return label.startsWith(`${READ_MARK}.`) ? Number(label.slice(READ_MARK.length + 1)) : undefined;
}

export function markOf(label: string): Mark | undefined {
  const [name, at, incident, target, ending, firedAt] = label.split('.');
  const status = STATUSES.find((candidate) => MARKS[candidate] === name);
  if (!status || !Number(at)) return status && { status };
  return {
    status,
    at: Number(at),
    incident,
    target,
    sessionOutlivedKey: ending === 'restored' || undefined,
    unanswered: ending === 'unanswered' ? { firedAt: Number(firedAt) || undefined } : undefined,
  };
}

/**
 * Oldest first; of two plain labels the doubtful one counts as the later. A lockdown that was aimed at another
 * identifier than `target` shows nothing about this account.
 */
export function marksIn(labels: string[], target: string): Mark[] {
  const marks = labels.flatMap((label) => markOf(label) ?? []);
  const dated = marks.filter(({ at }) => at !== undefined);
  if (dated.length === 0) return STATUSES.flatMap((status) => marks.filter((mark) => mark.status === status));
  return dated
    .map((mark): Mark => (mark.target === fingerprint(target) ? mark : { ...mark, status: 'failed' }))
    .sort((a, b) => Number(a.at) - Number(b.at));
}

/** Whether the row has this lockdown, or has moved past it. */
export function isRecorded(row: Row, { status, at = Infinity }: Mark): boolean {
  const failedAt = status === 'failed' ? Math.max(row.unlockedAt ?? 0, row.wanted?.since ?? 0) : 0;
  return at <= Math.max(row.confirmedAt ?? 0, failedAt);
}
