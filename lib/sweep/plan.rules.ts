import type { Condition, ConditionId } from '../ledger/condition-schema.ts';
import {
  faultsAmong,
  isRetryTime,
  kindOf,
  standingConditions,
  type Standing,
} from '../ledger/conditions.rules.ts';
import { keyIdsIn, missedLockdowns, type Facts } from '../ledger/facts.rules.ts';
import { endOfAccessAt } from '../ledger/notices.rules.ts';
import type { Row } from '../ledger/row-schema.ts';
import {
  findCondition,
  isCoveredBy,
  withCondition,
  withoutConditions,
} from '../ledger/transitions/conditions.ts';
import { isBusy } from '../ledger/transitions/lease.ts';
import { withMissedLockdowns } from '../ledger/transitions/status.ts';
import { ACCESS_END } from '../lockdown/retries.rules.ts';
import { hasAccessEnded, type Policy } from '../policy/policy.ts';
import { isSameData } from '../util/lists.ts';
import { DAY, isoTime, readableTime } from '../util/time.ts';
import { keyRunningOut, planKeys, reminderOfExpiry } from './plan-keys.rules.ts';
import { ABANDONED_AFTER_MS, emptying, planLocked } from './plan-locked.rules.ts';
import { canWait, inBatches, type RoutineMessage, type SweepPlan } from './plan-routine.rules.ts';
import { remind, workOf, type PlanInput, type Step } from './step.rules.ts';

const URGENCY: Step['kind'][] = [
  'end-access',
  'note-lockdown',
  'resume',
  'empty',
  'settle',
  'tell',
  'renew',
  'retire',
  'adopt',
  'remind',
];

function endOfAccess({ account, row, now }: PlanInput): Step | undefined {
  if (!account?.revokeAt || !hasAccessEnded(account, now) || row.pendingLockdown) return undefined;
  // If `revokeAfter` was moved to before the last re-issue, that key must be revoked too.
  const firedAt = Math.max(account.revokeAt, row.unlockedAt ?? 0);
  if ((row.confirmedAt ?? 0) >= firedAt) return undefined;
  const reason = `Access ended at ${readableTime(account.revokeAt)}.`;
  const incident = { id: ACCESS_END + isoTime(firedAt), source: 'The revokeAfter date', reason, firedAt };
  const last = row.latest.lockdown;
  const wasRefusedToday =
    last?.incident === incident.id &&
    last.result.outcome === 'failed' &&
    !last.result.retryable &&
    now - last.at < DAY;
  return wasRefusedToday ? undefined : { kind: 'end-access', incident, reason };
}

function isWorthReminding(input: PlanInput, standing: Standing): boolean {
  const { reminds } = kindOf(standing);
  return reminds ? reminds(input) : input.row.status === 'active' || standing.level === 'critical';
}

function reminders(input: PlanInput, conditions: Standing[]): Step[] {
  return conditions
    .filter((standing) => isWorthReminding(input, standing))
    .flatMap(({ type, subject, level, code, message, cure }) => {
      const isUnmanaged = level === 'broken' && !input.secret?.key;
      return remind(input, {
        condition: { type, subject, words: { code, message, cure } },
        check: code,
        reason: `${message}.${isUnmanaged ? ' Its key is not looked after.' : ''}`,
        cure,
        needsPerson: level === 'critical',
      });
    });
}

/** The step that records a lockdown known only from the secret's labels. */
function missedLockdownStep(input: PlanInput): Step | undefined {
  const { row, name, faults } = input;
  const { status } = missedLockdowns(input).at(-1) ?? {};
  if (!status || row.status !== 'active' || faults.some(({ code }) => code === 'wrong-label'))
    return undefined;
  const reason = `Its secret's label tells of a lockdown that the ledger missed or has lost. The account is now recorded as ${status}.`;
  const cure =
    status === 'failed' ? `Its keys may still work. Run \`noon-lockdown lock ${name}\`.` : undefined;
  return { kind: 'note-lockdown', reason, cure, needsPerson: status === 'failed' };
}

function planRoutine(input: PlanInput): Step[] {
  const { row, managed, faults } = input;
  if (row.status !== 'active') return planLocked(input);
  if (!managed) return [];
  if (row.keyBeingCreated) return [{ kind: 'settle', reason: 'A renewal was cut short.' }];
  return faults.some((fault) => kindOf(fault).stops) ? [] : planKeys(input, managed);
}

function planSteps(input: PlanInput): Step[] {
  const { row, now, account } = input;
  const doubts = input.faults.filter((fault) => kindOf(fault).stops === 'all');
  const ending = doubts.length === 0 ? endOfAccess(input) : undefined;
  if (ending) return [ending];
  if (isBusy(row, now)) return [];
  const isUntold =
    row.outbox.some((entry) => now - entry.at >= ABANDONED_AFTER_MS && !canWait(entry)) &&
    isRetryTime(row, { type: 'unsent-messages' }, now);
  const telling: Step[] = isUntold
    ? [{ kind: 'tell', reason: 'Something happened that nobody was told.' }]
    : [];
  if (account && hasAccessEnded(account, now))
    return [...telling, ...emptying(input), ...reminders(input, doubts)];
  const news = missedLockdownStep(input);
  if (news) return [...telling, news];
  const routine = planRoutine(input);
  return [...telling, ...routine, ...reminderOfExpiry(input, routine), ...reminders(input, input.conditions)];
}

/** Stores what only the secret shows, and ends each condition that its check no longer finds. That ends its page. */
function withChecksNoted({ row, now }: Facts, standing: Standing[]): Row {
  const isOver = (stored: Condition): boolean => {
    const { find, endsWith } = kindOf(stored);
    const isChecked = find !== undefined && (endsWith === 'check' || endsWith === 'containment');
    return isChecked && !standing.some((one) => isCoveredBy(one, stored));
  };

  let noted = withoutConditions(row, isOver);
  for (const { type, subject, level, ...words } of standing) {
    const { needsSecret } = kindOf({ type });
    const old = findCondition(noted, { type, subject })?.words;
    // A fault that has changed is told again. An error's wording may change for no reason.
    const hasChanged = old && old.message !== words.message && (level === 'critical' || level === 'warning');
    if (hasChanged) noted = withCondition(noted, { type, subject, words, toldAt: undefined }, now);
    else if (needsSecret) noted = withCondition(noted, { type, subject, words }, now);
  }
  return noted;
}

/** Row changes that need no step, since they only record what was observed. */
function upToDate(facts: Facts, standing: Standing[]): Row {
  const { account, now } = facts;
  const row = withChecksNoted(facts, standing);
  return account && row.status === 'locked'
    ? withMissedLockdowns(row, account, missedLockdowns(facts), now)
    : row;
}

/** Ends the conditions of the sweep's own work that no longer fails. The next failure is then told at once. */
function withoutEndedFailures(input: PlanInput, steps: Step[]): Row {
  const { row, managed, secret, now } = input;
  const couldNotLook = managed !== undefined && (!secret?.key || isBusy(row, now));
  const isStillFailing = ({ subject: work, retryAt = 0 }: Condition): boolean =>
    couldNotLook ||
    steps.some((step) => workOf(step) === work) ||
    (retryAt > now && (row.status === 'active' || work === 'empty')) ||
    (work === 'renew' && keyRunningOut(input) !== undefined);

  return withoutConditions(row, (condition) => {
    if (condition.type === 'step-failing') return !isStillFailing(condition);
    if (condition.type === 'unsent-messages') return row.outbox.length === 0;
    return condition.type === 'key-kept' && row.formerKeys.length === 0;
  });
}

/** A warning that is still unsent counts for nothing. Nor does one from before people were told that the end is held. */
function wasWarnedOfEnd({ account, row }: PlanInput): boolean {
  const warning = endOfAccessAt(account?.revokeAt ?? Infinity);
  const toldAt = (id: ConditionId): number => findCondition(row, id)?.toldAt ?? 0;
  const isUnsent = row.outbox.some(({ condition }) => isSameData(condition, warning));
  return toldAt(warning) > toldAt({ type: 'end-held' }) && !isUnsent;
}

/** So many accounts ending with no warning looks like a mistake in the policy, so a person must decide. */
function askForPerson(input: PlanInput, due: number): Step[] {
  const reason = `Its access has ended with no warning, and so has that of ${due - 1} more: over the cap of ${input.policy.sweep.maxAccessEndsPerRun}, so none of those was revoked.`;
  const cure = `If the dates are right, run \`noon-lockdown lock ${input.name}\`, or raise sweep.maxAccessEndsPerRun.`;
  return remind(input, { condition: { type: 'end-held' }, reason, cure, needsPerson: true });
}

function rank({ steps }: SweepPlan): [number, number] {
  // If time runs out, a key that is not due yet is the one to wait.
  const neededBy = Math.min(
    Number.MAX_SAFE_INTEGER,
    ...steps.flatMap((step) =>
      step.kind === 'renew' && !step.isEarly ? Math.min(step.neededBy, Number.MAX_SAFE_INTEGER - 1) : [],
    ),
  );
  return [Math.min(URGENCY.length, ...steps.map((step) => URGENCY.indexOf(step.kind))), neededBy];
}

/** What the sweep should do now, most urgent first. Pure, so a dry run and a real one cannot differ. */
export function planSweep(
  policy: Policy,
  allFacts: Facts[],
  message: RoutineMessage,
): { plans: SweepPlan[]; tellsRoutine: boolean } {
  const idsInUse = new Set(allFacts.flatMap(({ secret }) => keyIdsIn(secret)));
  // A damaged row cannot be written, so the sweep only reports it.
  const planned = allFacts
    .filter(({ row }) => !row.damage)
    .map((found) => {
      const conditions = standingConditions(found);
      const facts = { ...found, row: upToDate(found, conditions) };
      // Only the responder's secret can hold another key of this account. If it is unreadable, assume that it does.
      const isInUse = (keyId: string): boolean => idsInUse.has(keyId) || facts.responderKeyId === undefined;
      const input: PlanInput = { ...facts, conditions, faults: faultsAmong(conditions), isInUse };
      const steps = planSteps(input);
      return { facts: { ...facts, row: withoutEndedFailures(input, steps) }, input, steps };
    });
  const surprises = planned.filter(
    ({ steps, input }) => steps[0]?.kind === 'end-access' && !wasWarnedOfEnd(input),
  );
  if (surprises.length > policy.sweep.maxAccessEndsPerRun) {
    for (const plan of surprises) plan.steps = askForPerson(plan.input, surprises.length);
  }
  const { plans, tellsRoutine } = inBatches(planned, message);
  const ordered = plans
    .filter(
      ({ facts, steps }) => steps.length > 0 || (facts.row !== facts.stored && !isBusy(facts.row, facts.now)),
    )
    .map((plan) => ({ plan, rank: rank(plan) }))
    .sort((a, b) => a.rank[0] - b.rank[0] || a.rank[1] - b.rank[1])
    .map(({ plan }) => plan);
  return { plans: ordered, tellsRoutine };
}
