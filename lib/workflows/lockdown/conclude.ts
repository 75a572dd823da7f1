import { failed, Problem } from '../../core/problem.ts';
import type { NextKey, Result } from '../../core/report.ts';
import type { Row } from '../../core/row.ts';
import { count } from '../../core/text.ts';
import { readableTime } from '../../core/time.ts';
import { hasAccessEnded, type Account } from '../../policy/policy.ts';
import { markRevoked } from '../keys/revoked-mark.ts';
import { leftUntold, updateRow } from '../rows.ts';
import { makeEntry, told, type Ending, type Run } from '../run.ts';
import type { Job } from './job.ts';
import { withOutcome, withoutHold, withProgress } from './ledger-changes.ts';

/** What became of the responder, where its key was in the account. */
export interface ResponderNews extends Pick<
  Result,
  'responder' | 'responderSecret' | 'notes' | 'possibleOrphan'
> {
  keysKnown: number;
}

export function nextKeyFor(account: Account, now: number): NextKey {
  if (hasAccessEnded(account, now)) return 'access-ended';
  return account.secret && account.allowedIps ? account.reissue : 'not-configured';
}

export function countKnownKeys(row: Row): number {
  const current = row.key ? !row.key.revoked : row.confirmedAt === undefined;
  return Number(current) + row.formerKeys.length + row.orphans.length + Number(row.intent !== undefined);
}

export function duplicateOf(account: string, row: Row | undefined): Result {
  const when = row?.confirmedAt
    ? ` by the lockdown of ${readableTime(row.confirmedAt)} or an earlier one`
    : '';
  const state = row ? ` The account is ${row.status} now.` : '';
  return { account, outcome: 'duplicate', reason: `This incident was already dealt with${when}.${state}` };
}

function resultOf(run: Run, job: Job, news: ResponderNews | undefined): Result {
  const { account, claim, eviction, verdict } = job;
  const { keysKnown: responderKeys, ...fate } = news ?? { keysKnown: 0 };
  const common = {
    account: account.name,
    ...fate,
    ledger: claim.state === 'unavailable' ? ('unavailable' as const) : undefined,
  };
  if (verdict?.kind === 'failed') {
    const failure = failed(account.name, verdict.error);
    const requestIds = [...eviction.requestIds, ...(failure.requestIds ?? [])];
    return {
      ...failure,
      ...common,
      requestIds,
      keysRemoved: eviction.revoked ? eviction.keysRemoved : undefined,
    };
  }
  const { row } = claim;
  const isTracked = row && (account.secret ?? row.key ?? row.confirmedAt) !== undefined;
  const tally = {
    ...eviction.tally(),
    keysKnown: isTracked ? countKnownKeys(row) + responderKeys : undefined,
  };
  if (verdict?.kind === 'contested') return { outcome: 'contested', ...common, ...tally };
  const next = nextKeyFor(account, run.clock.now());
  const reissue = next === 'auto' && fate.responder === 'locked-out' ? 'manual' : next;
  return { outcome: 'contained', ...common, ...tally, reissue };
}

async function noteUnrecorded(run: Run, job: Job, result: Result): Promise<void> {
  const { secret, name } = job.account;
  result.ledger = 'unavailable';
  if (result.outcome === 'contained' && result.reissue === 'auto') result.reissue = 'manual';
  const status = result.outcome === 'contained' ? 'locked' : 'failed';
  const isMarked =
    secret &&
    job.eviction.revoked &&
    (await markRevoked(run, secret, status).then(
      () => true,
      () => false,
    ));
  // A claim that landed leaves the row at "revoking", which only another lockdown ends.
  const note =
    isMarked && status === 'locked' && !job.claim.row
      ? 'This lockdown is not in the ledger. The secret is labelled as revoked, so the account stays locked.'
      : `This lockdown is not in the ledger. Once that is back, run \`noon-lockdown lock ${name}\` to record it.`;
  result.notes = [...(result.notes ?? []), note];
}

async function record(run: Run, job: Job, news: ResponderNews | undefined): Promise<Ending> {
  const entry = makeEntry(run, { action: 'lockdown', incident: job.incident }, resultOf(run, job, news));
  const { result } = entry;
  try {
    await updateRow(run.ledger, job.claim.row ?? job.account.name, (row) => withOutcome(row, job, entry));
  } catch {
    await noteUnrecorded(run, job, result);
  }
  return {
    ...told(entry),
    next: result.outcome === 'contained' && result.reissue === 'auto' ? 'owed' : undefined,
  };
}

/** A repeat changes nothing at Noon, but finishes any telling that the first delivery left undone. */
async function passOver(run: Run, job: Job, news: ResponderNews | undefined): Promise<Ending> {
  const { account, incident, eviction } = job;
  const row = await updateRow(run.ledger, account.name, (current) => withoutHold(current, job)).catch(
    () => undefined,
  );
  const result = duplicateOf(account.name, row);
  const tell = row ? await leftUntold(run, row, 'lockdown', incident) : [];
  if (eviction.requestIds.length > 0) {
    const notes = [
      `This delivery removed ${count(eviction.keysRemoved, 'key')} before another confirmed the lockdown.`,
    ];
    Object.assign(result, {
      notes,
      requestIds: eviction.requestIds,
      responder: news?.responder,
      responderSecret: news?.responderSecret,
    });
    tell.push(makeEntry(run, { action: 'lockdown', incident }, result));
  }
  return { incident, result, tell, next: row?.owed?.incident.id === incident.id ? 'owed' : undefined };
}

async function handOver(run: Run, job: Job): Promise<Ending> {
  const { account, incident, claim, eviction } = job;
  // Whatever is not saved here is only revoked once more by the next invocation.
  if (claim.row && run.clock.now() < run.overtime.deadline) {
    await updateRow(run.ledger, claim.row, (row) =>
      withProgress(row, job, run.clock.now(), eviction.revoked),
    ).catch(() => undefined);
  }
  const reason = `${eviction.revoked ? 'Revoked, not yet checked' : 'Not yet revoked'}. Another invocation goes on with it.`;
  const result: Result = {
    account: account.name,
    outcome: 'continued',
    reason,
    requestIds: eviction.requestIds,
  };
  return { ...told(makeEntry(run, { action: 'lockdown', incident }, result)), next: 'lockdown' };
}

function tooManyHops(): Problem {
  return new Problem(
    'out-of-time',
    'The work did not end within its chain of invocations',
    'Run it again.',
    true,
  );
}

/** Records how a job ended, and says what there is to tell. */
export function conclude(run: Run, job: Job, canHandOver: boolean, news?: ResponderNews): Promise<Ending> {
  job.verdict ??= { kind: 'out-of-time' };
  if (job.verdict.kind === 'duplicate') return passOver(run, job, news);
  if (job.verdict.kind === 'out-of-time') {
    if (canHandOver) return handOver(run, job);
    job.verdict = { kind: 'failed', error: tooManyHops() };
  }
  return record(run, job, news);
}
