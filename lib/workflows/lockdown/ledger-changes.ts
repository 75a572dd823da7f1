import { fingerprint } from '../../core/incident.ts';
import type { Entry } from '../../core/report.ts';
import { withEntry, withHandled, withKeysGone, type Row } from '../../core/row.ts';
import type { Job } from './job.ts';

const MAX_HOLDS = 100;

export function withoutHold(row: Row, { claim }: Job): Row {
  const holds = row.holds.filter((hold) => !claim.isOurs(hold));
  return holds.length === row.holds.length ? row : { ...row, holds };
}

/** Ends the hold and leaves the count for the next delivery of the incident. */
export function withProgress(row: Row, job: Job, now: number, awaitsCheck?: boolean): Row {
  const { keysRemoved, countUncertain } = job.eviction;
  const ended = job.claim.endedHold({ keysRemoved: countUncertain ? undefined : keysRemoved, awaitsCheck });
  const others = withoutHold(row, job).holds.filter(
    (hold) => hold.incident !== ended.incident || hold.until > now,
  );
  return { ...row, holds: [...others, ended].slice(-MAX_HOLDS) };
}

function withContainment(row: Row, job: Job, entry: Entry): Row {
  const { incident, at, result } = entry;
  const checkedAt = job.eviction.lastSentAt;
  // Whatever began before the check is dealt with too, and must not come back for the replacement key.
  const begun = row.holds
    .filter((hold) => hold.at <= checkedAt && !job.claim.isOurs(hold))
    .map((hold) => hold.incident);
  const own = (incident.firedAt ?? Infinity) <= checkedAt ? [] : [fingerprint(incident.id)];
  const holds = withoutHold(row, job).holds.filter((hold) => hold.until > at);
  const handled = {
    ...withHandled(row, [...begun, ...own]),
    holds,
    confirmedAt: Math.max(row.confirmedAt ?? 0, checkedAt),
  };
  // Only a key that was also made after the check has survived it.
  if (Math.min(row.unlockedAt ?? 0, row.key?.madeAt ?? Infinity) > checkedAt) return handled;
  const isAuto = result.outcome === 'contained' && result.reissue === 'auto';
  return {
    ...withKeysGone(handled),
    status: 'locked',
    // Without a claim, this is the first that a re-issue or a renewal hears of the lockdown.
    epoch: row.epoch + Number(job.claim.state !== 'held'),
    intent: (row.lease?.until ?? 0) > checkedAt ? row.intent : undefined,
    owed: isAuto ? { incident, at } : undefined,
  };
}

export function withOutcome(row: Row, job: Job, entry: Entry): Row {
  if (row.outbox.some(({ id }) => id === entry.id)) return row;
  const { outcome } = entry.result;
  if (outcome === 'contained') return withEntry(withContainment(row, job, entry), entry);
  const ended = withEntry(withProgress(row, job, entry.at), entry);
  if (outcome !== 'contested' && (row.confirmedAt ?? 0) > job.claim.takenAt) return ended;
  const status = outcome === 'contested' ? 'contested' : 'failed';
  return {
    ...(job.eviction.revoked ? withKeysGone(ended) : ended),
    status,
    epoch: row.epoch + 1,
    owed: undefined,
  };
}
