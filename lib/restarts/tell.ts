// What people hear of a restart.
import type { ConditionId } from '../ledger/condition-schema.ts';
import { makeEntry } from '../ledger/context.ts';
import { fingerprint } from '../ledger/incident.ts';
import type { Failed, Result } from '../ledger/report.ts';
import type { Entry } from '../ledger/row-schema.ts';
import { severityIn, type Severity } from '../ledger/severity.rules.ts';
import {
  findCondition,
  hasCondition,
  withCondition,
  withoutCondition,
} from '../ledger/transitions/conditions.ts';
import { announce, tellIfDue } from '../notify/announce.ts';
import { told, untold, type Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { DAY, isoTime, MINUTE } from '../util/time.ts';
import { STUCK_AFTER_MS, type Stakes } from './rollout.rules.ts';
import { unfinished, type Rollout, type ServiceRow } from './service-row.ts';

const ECS_FAILING = { type: 'ecs-failing' } as const;
/** How long a passing error is waited out while the shop is down. */
const URGENT_MS = 5 * MINUTE;

type ServiceChange = (row: ServiceRow) => ServiceRow;

function entryOf(run: Run, service: string, serial: number, result: Result): Entry {
  // One incident id per service, so that a later rollout resolves the page for an earlier one.
  const incident = { id: `restart:${service}`, source: `The restart of ${service}` };
  const entry = makeEntry(run, { action: 'restart', incident }, result);
  // Use the same id for each attempt, so that a retry for the topic does not repeat the message in a channel.
  const { subject, toldAs } = conditionOf(entry);
  const what = [service, serial, subject, toldAs, Math.floor(entry.at / DAY)];
  return { ...entry, id: fingerprint(what.join()) };
}

function conditionOf(entry: Entry): ConditionId & { toldAs: Severity } {
  const { result } = entry;
  return {
    type: 'restart-failing',
    subject: 'code' in result ? result.code : result.outcome,
    toldAs: severityIn(entry),
  };
}

async function send(run: Run, entry: Entry): Promise<true> {
  const [unsent] = await announce(run, [told(entry)]);
  if (unsent) throw new Problem(unsent.code, unsent.error, unsent.cure, { retryable: true });
  return true;
}

export const hasToldTrouble = (row: ServiceRow): boolean =>
  hasCondition(row, 'restart-failing') || unfinished(row)?.trouble !== undefined;

/** Call before recording the result, so that a crash repeats the message instead of losing it. */
export async function tellCompleted(
  run: Run,
  row: ServiceRow,
  service: string,
  rollout: Rollout,
  result: Result,
): Promise<void> {
  const entry = entryOf(run, service, rollout.serial, result);
  if (!rollout.isRoutine || hasToldTrouble(row)) await send(run, entry);
  // The message that retires the old key says that the service has restarted.
  else await announce(run, [{ ...untold(entry.incident, result), record: [entry] }]);
}

/** Adds what the failure means for the shop. */
export function withStakes(failure: Failed, missing: string, { isShopDown, expiresAt }: Stakes): Failed {
  const oldKey = isShopDown
    ? 'The old key is revoked or has expired, so whatever still holds it cannot log in to Noon.'
    : 'An old key that still works is kept meanwhile, unless it expires.';
  return {
    ...failure,
    retryable: false,
    isShopDown: isShopDown || undefined,
    keyExpiresAt: isShopDown || expiresAt === undefined ? undefined : isoTime(expiresAt),
    notes: [`${missing} ${oldKey}`],
  };
}

/** Tells it once a day, and at once when it gets worse. Gives the change that notes this. */
export function tellTrouble(
  run: Run,
  row: ServiceRow,
  service: string,
  serial: number,
  result: Failed,
): Promise<ServiceChange> {
  const entry = entryOf(run, service, serial, result);
  return tellIfDue(run, row, conditionOf(entry), () => send(run, entry));
}

/** An error such as throttling is told only if it has outlasted some heartbeats. */
export function isPassing(
  row: ServiceRow,
  { retryable }: Failed,
  { isShopDown }: Stakes,
  now: number,
): boolean {
  return (
    retryable &&
    now - (findCondition(row, ECS_FAILING)?.since ?? now) < (isShopDown ? URGENT_MS : STUCK_AFTER_MS)
  );
}

export const withEcsFailing = (row: ServiceRow, now: number): ServiceRow =>
  withCondition(row, ECS_FAILING, now);

export const withEcsAnswering: ServiceChange = (row) => withoutCondition(row, ECS_FAILING);
