// The changes to a row that concern what people have been told.
import type { Entry, Row } from '../../core/row-schema.ts';

const MAX_OUTBOX = 20;
const MAX_SEEN = 30;

export function withOutbox(row: Row, entry: Entry): Row {
  return { ...row, outbox: [...row.outbox.filter(({ id }) => id !== entry.id), entry].slice(-MAX_OUTBOX) };
}

/** The entry is saved in the same write as the change that it reports, so a crash cannot lose just one. */
export function withEntry(row: Row, entry: Entry): Row {
  const { action, incident, at, result } = entry;
  const isFollowed = action === 'lockdown' || action === 'reissue' || action === 'renew';
  const hasActed = result.outcome !== 'duplicate' && result.outcome !== 'would-revoke';
  return {
    ...withOutbox(row, entry),
    latest:
      isFollowed && hasActed
        ? { ...row.latest, [action]: { incident: incident.id, at, result } }
        : row.latest,
  };
}

export function withoutEntries(row: Row, told: Entry[]): Row {
  const outbox = row.outbox.filter(({ id }) => !told.some((entry) => entry.id === id));
  return outbox.length === row.outbox.length ? row : { ...row, outbox };
}

/** `seen` only silences duplicate deliveries. It never stops a revocation. */
export function withSeen<R extends Pick<Row, 'seen'>>(row: R, fingerprints: string[], now: number): R {
  const all = Object.entries({ ...row.seen, ...Object.fromEntries(fingerprints.map((id) => [id, now])) });
  return { ...row, seen: Object.fromEntries(all.sort(([, a], [, b]) => a - b).slice(-MAX_SEEN)) };
}
