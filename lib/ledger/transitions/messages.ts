// The changes to a row that concern what people have been told.
import { isSameData } from '../../util/lists.ts';
import { signIn } from '../report.ts';
import type { Entry, KnownWebhook, Row } from '../row-schema.ts';
import { concernsIn, isAtLeast } from '../severity.rules.ts';

const MAX_OUTBOX = 20;
const MAX_SEEN = 30;
const MAX_SIGNS = 10;

export function withOutbox(row: Row, entry: Entry): Row {
  const outbox = [...row.outbox.filter(({ id }) => id !== entry.id), entry].slice(-MAX_OUTBOX);
  const awaitsPerson =
    (row.status !== 'active' || row.isSecretExposed) &&
    concernsIn(entry).some(({ until, level }) => until === 'unlocked' && isAtLeast(level, 'critical'));
  return awaitsPerson ? { ...row, outbox, awaitsPerson } : { ...row, outbox };
}

function withSign(row: Row, { at, result }: Entry): Row {
  const what = signIn(result);
  if (!what) return row;
  const others = (row.signs ?? []).filter((sign) => sign.what !== what);
  return { ...row, signs: [...others, { at, what }].slice(-MAX_SIGNS) };
}

/** A sign that has come since the person looked stays. The time is never earlier than the signs that it ends. */
export function withSignsDismissed(row: Row, now: number, seen = row.signs ?? []): Row {
  const later = row.signs?.filter((sign) => !seen.some((one) => isSameData(one, sign))) ?? [];
  const dismissedAt = Math.max(now, ...seen.map(({ at }) => at));
  return { ...row, signs: later.length > 0 ? later : undefined, dismissedAt };
}

/** The entry is saved in the same write as the change that it reports, so a crash cannot lose just one. */
export function withEntry(row: Row, entry: Entry): Row {
  const { action, incident, at, result } = entry;
  const isFollowed = action === 'lockdown' || action === 'reissue' || action === 'renew';
  const hasActed = result.outcome !== 'duplicate' && result.outcome !== 'would-revoke';
  return {
    ...withSign(withOutbox(row, entry), entry),
    latest:
      isFollowed && hasActed
        ? { ...row.latest, [action]: { incident: incident.id, at, result } }
        : row.latest,
  };
}

export function withWebhooks(row: Row, project: string, webhooks: KnownWebhook[]): Row {
  return isSameData(row.webhooks?.[project], webhooks)
    ? row
    : { ...row, webhooks: { ...row.webhooks, [project]: webhooks } };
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
