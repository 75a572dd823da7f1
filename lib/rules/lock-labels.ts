// A ledger that is lost or restored forgets its locks. So each one is also kept in a label on the account's secret.
import { fingerprint } from '../core/incident.ts';
import type { Row } from '../core/row-schema.ts';
import { liveHolds, wantedIn } from '../core/row.ts';
import { targetId, type Account } from '../policy/policy.ts';
import { misplacedKey } from './known-keys.ts';
import { isRecorded, labelOf, markOf, readLabel, readTimeOf, type Mark } from './labels.ts';
import { holdsPersonsKey } from './plan-locked.ts';

function markFor(row: Row, now: number): (Mark & { since: number }) | undefined {
  const { status, lock, confirmedAt, latest } = row;
  const wanted = wantedIn(row);
  if (wanted && liveHolds(row, now).length === 0)
    return {
      status: 'failed',
      at: wanted.since,
      since: wanted.since,
      incident: fingerprint(wanted.incident.id),
    };
  if (status !== 'locked' || !lock || lock.inDoubt || confirmedAt === undefined) return undefined;
  const incident = fingerprint(latest.lockdown?.incident ?? '');
  return { status, at: confirmedAt, since: lock.at, incident, sessionOutlivedKey: lock.sessionOutlivedKey };
}

/** What the secret's current version, which has `labels`, should have besides. */
export function missingLabels(row: Row, account: Account, labels: string[], now: number): string[] {
  // While a key is being made, the current version may be that one's.
  const mark =
    row.intent || misplacedKey(row, account) || holdsPersonsKey({ row }) ? undefined : markFor(row, now);
  const hasMark = labels
    .map(markOf)
    .some((other) => other?.status === mark?.status && Number(other?.at) >= Number(mark?.since));
  const hasRead = labels.some((label) => (readTimeOf(label) ?? 0) > (row.unlockedAt ?? 0));
  return [
    ...(mark && !hasMark ? [labelOf({ ...mark, target: fingerprint(targetId(account)) })] : []),
    ...(row.isSecretExposed && !hasRead ? [readLabel(now)] : []),
  ];
}

/** After an `unlock` with no new key, the labels would lock the account again if the ledger were lost. Plain ones first. */
export function outdatedLabels(row: Row, labels: string[]): string[] {
  const dated = labels.flatMap((label) => (markOf(label)?.at ? label : []));
  const isOver = dated.length > 0 && dated.every((label) => isRecorded(row, markOf(label) as Mark));
  if (row.status !== 'active') return [];
  return [
    ...(isOver ? [...labels.filter((label) => markOf(label) && !dated.includes(label)), ...dated] : []),
    ...labels.filter((label) => (readTimeOf(label) ?? Infinity) <= (row.unlockedAt ?? 0)),
  ];
}
