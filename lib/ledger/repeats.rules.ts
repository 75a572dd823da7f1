import { DAY, MINUTE, readableTime } from '../util/time.ts';
import { isDueToTell } from './conditions.rules.ts';
import { fingerprint, type Incident, type Order } from './incident.ts';
import type { Explained } from './report.ts';
import type { Row } from './row-schema.ts';
import { isDealtWith } from './row.ts';

/** Longer than Lambda's retries of one delivery, and shorter than a monitor's repeat interval. */
const DUPLICATE_MS = 5 * MINUTE;

/** The ledger's `claim` applies the same rule in one conditional write. */
export function isCovered(row: Row, { id, firedAt }: Incident): boolean {
  return isDealtWith(row, fingerprint(id), firedAt);
}

/** Whether to report an incident that counts as a repeat: it may really be new, and the account is active again. */
export function isWorthTelling(row: Row, { incident, mayRecur }: Order, now: number): boolean {
  const id = fingerprint(incident.id);
  const isKnown = row.handled.includes(id) || row.latest.lockdown?.incident === incident.id;
  const seenAt = row.seen?.[id] ?? (isKnown ? (row.confirmedAt ?? 0) : undefined);
  const isDuplicate = seenAt !== undefined && (!mayRecur || now - seenAt < DUPLICATE_MS);
  return row.status === 'active' && !isDuplicate && isDueToTell(row, { type: 'repeat-ignored' }, now);
}

export const observedId = (incident: Incident): string => fingerprint(`observed:${incident.id}`);

/** Report an observed alarm once, an alert that keeps firing daily, and a dry run each time it is asked for. */
export function isWorthObserving(row: Row, { incident, mayRecur }: Order, now: number): boolean {
  const quietMs = incident.firedAt === undefined ? DUPLICATE_MS : mayRecur ? DAY : Infinity;
  const seenAt = row.seen?.[observedId(incident)];
  return seenAt === undefined || now - seenAt >= quietMs;
}

export function duplicateOf(account: string, row: Row | undefined): Explained {
  const when = row?.confirmedAt
    ? ` The account was last found empty at ${readableTime(row.confirmedAt)}.`
    : '';
  const state = row ? ` The ledger has it as ${row.status} now.` : '';
  const reason = `This incident was already dealt with, by a lockdown or by a person.${when}${state}`;
  const isLocked = row?.status === 'locked' && !row.lock?.inDoubt;
  return { account, outcome: 'duplicate', reason, isUndone: !isLocked || undefined };
}

export function passedOver(row: Row, { incident }: Order): Explained {
  const duplicate = duplicateOf(row.name, row);
  const why =
    incident.firedAt === undefined
      ? 'If this is something new, its id has been used before.'
      : `It is dated ${readableTime(incident.firedAt)}: it came late, it is still firing, or its monitor's clock is slow.`;
  return {
    ...duplicate,
    passedOver: true,
    reason: `${duplicate.reason} ${why} You hear of this once a day at most.`,
    cure: `If the present key is at risk, run \`noon-lockdown lock ${row.name}\`.`,
  };
}
