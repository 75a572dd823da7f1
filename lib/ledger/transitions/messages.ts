// The changes to a row that concern what people have been told.
import { isSameData } from '../../util/lists.ts';
import { signIn } from '../report.ts';
import type { Entry, KnownWebhook, Row } from '../row-schema.ts';
import { concernsIn } from '../severity.rules.ts';
import { conditionsOfType, hasCondition, withCondition, withoutConditions } from './conditions.ts';

const MAX_OUTBOX = 20;
const MAX_SEEN = 30;
const MAX_SIGNS = 10;

export function withOutbox(row: Row, entry: Entry): Row {
  const outbox = [...row.outbox.filter(({ id }) => id !== entry.id), entry].slice(-MAX_OUTBOX);
  const canBeUnlocked = row.status !== 'active' || hasCondition(row, 'secret-exposed');
  const needsPerson = canBeUnlocked && concernsIn(entry).some(({ opens }) => opens === 'needs-person');
  return { ...(needsPerson ? withCondition(row, { type: 'needs-person' }, entry.at) : row), outbox };
}

function withSign(row: Row, { at, result }: Entry): Row {
  const subject = signIn(result);
  if (!subject) return row;

  const others = conditionsOfType(row, 'intruder-sign').filter((sign) => sign.subject !== subject);
  const kept = others.slice(1 - MAX_SIGNS);
  const trimmed = withoutConditions(row, (one) => one.type === 'intruder-sign' && !kept.includes(one));
  return withCondition(trimmed, { type: 'intruder-sign', subject }, at);
}

/** The entry is saved in the same write as the change that it reports, so a crash cannot lose just one. */
export function withEntry(row: Row, entry: Entry): Row {
  const { action, incident, at, result } = entry;
  const isFollowed = ['lockdown', 'reissue', 'renew', 'dismiss'].includes(action);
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
