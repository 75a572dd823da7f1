import { fingerprint, type Incident } from '../../core/incident.ts';
import { failed, Problem } from '../../core/problem.ts';
import type { Result } from '../../core/report.ts';
import { withHandled, type Row } from '../../core/row.ts';
import { DAY } from '../../core/time.ts';

export interface Ask {
  incident: Incident;
  /** A follow-up, as opposed to a person's request. */
  owed?: boolean;
}

const requestKey = (incident: Incident): string => fingerprint(`reissue:${incident.id}`);

export function isOwed(row: Row, { incident }: Ask): boolean {
  return row.owed?.incident.id === incident.id;
}

/** Only the latest incident's follow-up, or a person's request not seen before, may unlock. */
export function mayUnlock(row: Row, ask: Ask): boolean {
  if (row.status !== 'locked' && row.status !== 'contested') return false;
  return isOwed(row, ask) || !isSpent(row, ask);
}

/** A request is good once, and only for a lockdown that had ended before it was made. */
function isSpent(row: Row, { owed, incident }: Ask): boolean {
  const lockedAt = row.latest.lockdown?.at ?? 0;
  return (
    owed === true || row.handled.includes(requestKey(incident)) || lockedAt > (incident.firedAt ?? Infinity)
  );
}

/** Dates a request by our first sight of it. The date goes with it from one invocation to the next. */
export function askedBy(incident: Incident, now: number): Incident {
  return { ...incident, firedAt: incident.firedAt ?? now };
}

/** Also for a refusal: its replay must not unlock a later lockdown. */
export function withAnswered(row: Row, incident: Incident): Row {
  return row.handled.includes(requestKey(incident)) ? row : withHandled(row, [requestKey(incident)]);
}

/** From here on the request is a debt like any other, and the next lockdown cancels it. */
export function withRequest(row: Row, incident: Incident, now: number): Row {
  return { ...withAnswered(row, incident), owed: { incident, at: now, byPerson: true } };
}

export function whyNot(row: Row, ask: Ask): Result {
  const account = row.name;
  const isRepeat = isSpent(row, ask);
  if (isRepeat && row.status !== 'active' && row.latest.lockdown?.incident !== ask.incident.id) {
    return {
      account,
      outcome: 'superseded',
      reason: 'This re-issue no longer applies; the account stays locked.',
      cure: `To unlock it, run \`noon-lockdown reissue ${account}\` with no --id.`,
    };
  }
  if (isRepeat) return { account, outcome: 'duplicate', reason: 'This re-issue was already dealt with.' };
  if (row.status === 'active')
    return {
      account,
      outcome: 'not-locked',
      reason: 'The account is not locked, so no key was issued.',
      cure: `If its keys were revoked by other means, run \`noon-lockdown lock ${account}\` first.`,
    };
  const message = 'Its last lockdown is under way or did not finish, so old keys may still work';
  return failed(
    account,
    new Problem('lockdown-unfinished', message, `Run \`noon-lockdown lock ${account}\` first.`),
  );
}

export function recentAutoReissues(row: Row, now: number): number[] {
  return row.autoReissues.filter((time) => time > now - DAY);
}

export function withUnlocked(row: Row, now: number, isAutomatic: boolean): Row {
  const autoReissues = [...recentAutoReissues(row, now), ...(isAutomatic ? [now] : [])];
  return { ...row, status: 'active', unlockedAt: now, owed: undefined, breakerOpen: undefined, autoReissues };
}
