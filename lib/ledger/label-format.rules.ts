import { LOCK_LABELS, READ_LABEL } from '../aws/secret-store.ts';
import { fingerprint } from './incident.ts';
import type { Row } from './row-schema.ts';

/** A lockdown, recorded in a label on the account's secret in case the ledger misses or loses it. */
export interface LockLabel {
  status: keyof typeof LOCK_LABELS;
  /** When the check was sent, or when a failed lockdown began. */
  at: number;
  /** Fingerprints of its incident, and of the identifier that it was sent to. */
  incident: string;
  target: string;
  sessionOutlivedKey?: boolean;
  /** Set if Noon answered no removal, so this may yet prove to be a repeat. Holds the incident's time, if any. */
  unanswered?: { firedAt?: number };
}

const STATUSES = ['locked', 'failed'] as const;

export function labelOf({ status, at, incident, target, sessionOutlivedKey, unanswered }: LockLabel): string {
  const ending = unanswered ? ['unanswered', unanswered.firedAt] : [sessionOutlivedKey && 'restored'];
  return [LOCK_LABELS[status], at, incident, target, ...ending].filter(Boolean).join('.');
}

export const readLabel = (at: number): string => `${READ_LABEL}.${at}`;

export function readTimeOf(label: string): number | undefined {
  return label.startsWith(`${READ_LABEL}.`) ? Number(label.slice(READ_LABEL.length + 1)) : undefined;
}

export function parseLockLabel(label: string): LockLabel | undefined {
  const [name, at, incident = '', target = '', ending, firedAt] = label.split('.');
  const status = STATUSES.find((candidate) => LOCK_LABELS[candidate] === name);
  if (!status || !Number(at)) return undefined;
  return {
    status,
    at: Number(at),
    incident,
    target,
    sessionOutlivedKey: ending === 'restored' || undefined,
    unanswered: ending === 'unanswered' ? { firedAt: Number(firedAt) || undefined } : undefined,
  };
}

/** Oldest first. A lockdown aimed at an identifier other than `target` proves nothing here, so it counts as `failed`. */
export function lockLabelsIn(labels: string[], target: string): LockLabel[] {
  return labels
    .flatMap((label) => parseLockLabel(label) ?? [])
    .map((lockLabel): LockLabel =>
      lockLabel.target === fingerprint(target) ? lockLabel : { ...lockLabel, status: 'failed' },
    )
    .sort((a, b) => a.at - b.at);
}

/** Whether the row has recorded this lockdown, or something later that supersedes it. */
export function isRecorded(row: Row, { status, at }: LockLabel): boolean {
  const failedAt = status === 'failed' ? Math.max(row.unlockedAt ?? 0, row.pendingLockdown?.since ?? 0) : 0;
  return at <= Math.max(row.confirmedAt ?? 0, failedAt);
}
