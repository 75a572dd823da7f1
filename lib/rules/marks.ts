import { fingerprint } from '../core/incident.ts';
import { MARKS } from '../core/stores.ts';

/** A lockdown that the ledger could not record, kept in a label on the account's secret. */
export interface Mark {
  status: keyof typeof MARKS;
  /** When the check went out, or when a lockdown that failed began. A plain label has none of these fields. */
  at?: number;
  incident?: string;
  target?: string;
  sessionOutlivedKey?: boolean;
}

const STATUSES = ['locked', 'failed'] as const;

export function labelOf({ status, at, incident, target, sessionOutlivedKey }: Mark): string {
  return [MARKS[status], at, incident, target, sessionOutlivedKey ? 'restored' : undefined]
    .filter(Boolean)
    .join('.');
}

export function markOf(label: string): Mark | undefined {
  const [name, at, incident, target, restored] = label.split('.');
  const status = STATUSES.find((candidate) => MARKS[candidate] === name);
  if (!status || !Number(at)) return status && { status };
  return { status, at: Number(at), incident, target, sessionOutlivedKey: restored ? true : undefined };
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
