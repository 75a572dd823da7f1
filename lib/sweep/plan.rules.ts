import { faultsOf, identityFaultsOf, secretFaultsOf } from '../ledger/checks.rules.ts';
import { keyIdsIn, missedLockdowns, type Facts } from '../ledger/facts.rules.ts';
import { fingerprint } from '../ledger/incident.ts';
import type { Fault, Row } from '../ledger/row-schema.ts';
import { withSecretFaults } from '../ledger/transitions/keys.ts';
import { withoutLeakPage } from '../ledger/transitions/leaked-keys.ts';
import { isBusy } from '../ledger/transitions/lease.ts';
import { endingTopic, FAILED, withoutReminders } from '../ledger/transitions/reminders.ts';
import { withLockCompleted, withMissedLockdowns } from '../ledger/transitions/status.ts';
import { ACCESS_END } from '../lockdown/retries.rules.ts';
import { hasAccessEnded, type Policy } from '../policy/policy.ts';
import { count, listNames, plainText } from '../util/text.ts';
import { DAY, HOUR, isoTime, readableTime } from '../util/time.ts';
import { isFixedByRenewal, keyRunningOut, planKeys, reminderOfExpiry } from './plan-keys.rules.ts';
import { ABANDONED_AFTER_MS, emptying, isKeptEmpty, planLocked } from './plan-locked.rules.ts';
import { canWait, inBatches, type RoutineMessage, type SweepPlan } from './plan-routine.rules.ts';
import { isDue, remindDaily, workOf, type PlanInput, type Step } from './step.rules.ts';

const FAULT = 'fault ';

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

function warningOfEnd(input: PlanInput): Step[] {
  const { account, policy, now } = input;
  const { revokeAt = Infinity } = account ?? {};
  const topic = endingTopic(revokeAt);
  if (revokeAt - now > policy.sweep.warnBeforeEndDays * DAY || !isDue(input, topic, Infinity)) return [];
  const reason = `Access ends at ${readableTime(revokeAt)}: every key will then be revoked.`;
  return [
    {
      kind: 'remind',
      topic,
      check: 'access-ending',
      reason,
      cure: 'To keep access that is about to end, move revokeAfter to a later date and deploy.',
    },
  ];
}

function reminderOfOrphans(input: PlanInput): Step[] {
  const { orphans } = input.row;
  if (input.now - (orphans[0] ?? Infinity) < DAY) return [];
  const reason = `${count(orphans.length, 'key')} may exist that nobody holds, made at ${orphans.map(readableTime).join(', ')}.`;
  const cure = `Delete them in the portal, then run \`noon-lockdown forget-orphans ${input.name}\`.`;
  return remindDaily(input, 'orphans', reason, cure);
}

function reminderOfRemoval(input: PlanInput): Step[] {
  const { row, now, name } = input;
  if (now - (row.leavingAt ?? Infinity) < HOUR) return [];
  const cure = `Finish it with \`noon-lockdown remove ${name}\`, or call it off with \`noon-lockdown unlock ${name}\`.`;
  return remindDaily(
    input,
    'leaving',
    'Its removal was begun and never finished, so it gets no new key.',
    cure,
  );
}

function reminderOfRedAlarms(input: PlanInput): Step[] {
  const { redAlarms = [], name } = input;
  if (redAlarms.length === 0) return [];
  const reason = `The alarm ${plainText(listNames(redAlarms))} is still red. An alarm fires only as it turns red, so it cannot guard the present key.`;
  const cure = `Find out why it is red. If the misuse goes on, run \`noon-lockdown lock ${name}\`.`;
  return remindDaily(input, 'alarm', reason, cure, 'alarm-red');
}

/** A fault that changes, or is fixed and comes back, is reported again. */
const topicOf = ({ code, level, message }: Fault): string =>
  FAULT + (level === 'broken' ? code : fingerprint(message));

function isWorthReminding({ row, managed, now, policy }: PlanInput, fault: Fault): boolean {
  // Nothing is known to be wrong, and doctor and status show it.
  if (fault.code === 'unplaced-key' || fault.code === 'unrestricted-key') return false;
  // The heartbeat reports this itself.
  if (fault.code === 'leaked-key') return false;
  // It has just been told, and its page stays open.
  if (fault.code === 'intruder-sign') return row.signs?.some(({ at }) => now - at >= DAY) ?? false;
  // Give whoever has just unlocked the account an hour to make it a key.
  if (fault.code === 'dead-key' && row.key?.revoked) return now - (row.unlockedAt ?? 0) >= HOUR;
  if (row.status === 'active') return !isFixedByRenewal(fault, managed);
  return fault.level === 'critical' || (fault.code === 'secrets-failed' && isKeptEmpty(policy, row));
}

function remindersOfFaults(input: PlanInput): Step[] {
  return input.faults
    .filter((fault) => isWorthReminding(input, fault) && isDue(input, topicOf(fault)))
    .map((fault) => ({
      kind: 'remind',
      topic: topicOf(fault),
      check: fault.code,
      reason: `${fault.message}.${fault.level === 'broken' && !input.secret?.key ? ' Its key is not looked after.' : ''}`,
      cure: fault.cure,
      needsPerson: fault.level === 'critical',
    }));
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
  return faults.some(({ level }) => level === 'critical') ? [] : planKeys(input, managed);
}

function planSteps(input: PlanInput): Step[] {
  const { row, now, account } = input;
  const doubts = identityFaultsOf(input);
  const ending = doubts.length === 0 ? endOfAccess(input) : undefined;
  if (ending) return [ending];
  if (isBusy(row, now)) return [];
  const isUntold =
    row.outbox.some((entry) => now - entry.at >= ABANDONED_AFTER_MS && !canWait(entry)) &&
    isDue(input, 'tell', ABANDONED_AFTER_MS);
  const telling: Step[] = isUntold
    ? [{ kind: 'tell', reason: 'Something happened that nobody was told.' }]
    : [];
  if (account && hasAccessEnded(account, now))
    return [...telling, ...emptying(input), ...remindersOfFaults({ ...input, faults: doubts })];
  const news = missedLockdownStep(input);
  if (news) return [...telling, news];
  const routine = planRoutine(input);
  return [
    ...telling,
    ...routine,
    ...reminderOfExpiry(input, routine),
    ...reminderOfRedAlarms(input),
    ...remindersOfFaults(input),
    ...reminderOfOrphans(input),
    ...reminderOfRemoval(input),
    ...warningOfEnd(input),
  ];
}

/** Row changes that need no step, since they only record what was observed. */
function upToDate(facts: Facts, faults: Fault[]): Row {
  const { account, now } = facts;
  const topics = faults.map(topicOf);
  const row = withoutReminders(
    withSecretFaults(facts.row, secretFaultsOf(facts)),
    (topic) => topic.startsWith(FAULT) && !topics.includes(topic),
  );
  if (!account || row.status !== 'locked') return row;
  return withLockCompleted(withMissedLockdowns(row, account, missedLockdowns(facts), now), account);
}

/** Forgets the reminders whose cause is over. That ends their pages, and lets the next such cause be told at once. */
function withoutEndedTrouble(input: PlanInput, steps: Step[]): Row {
  const { row, managed, secret, account, now } = input;
  const isStillFailing = (kind: string): boolean =>
    (managed !== undefined && (!secret?.key || isBusy(row, now))) ||
    steps.some((step) => workOf(step) === kind) ||
    (row.status === 'active' || kind === 'empty' ? !isDue(input, kind) : false) ||
    (kind === 'renew' && keyRunningOut(input) !== undefined);
  const isOver: Record<string, boolean> = {
    alarm: row.status !== 'active' || input.redAlarms?.length === 0,
    cap: !account || !hasAccessEnded(account, now) || row.status === 'locked',
  };
  return withoutReminders(withoutLeakPage(row), (topic) =>
    topic.startsWith(FAILED) ? !isStillFailing(topic.split(' ')[1] ?? '') : (isOver[topic] ?? false),
  );
}

/** A warning that is still unsent counts for nothing. Nor does one from before people were told that the end is held. */
function wasWarnedOfEnd({ account, row: { remindedAt, outbox } }: PlanInput): boolean {
  const topic = endingTopic(account?.revokeAt ?? Infinity);
  return (remindedAt[topic] ?? 0) > (remindedAt.cap ?? 0) && !outbox.some((entry) => entry.topic === topic);
}

/** So many accounts ending with no warning looks like a mistake in the policy, so a person must decide. */
function askForPerson(input: PlanInput, due: number): Step[] {
  const reason = `Its access has ended with no warning, and so has that of ${due - 1} more: over the cap of ${input.policy.sweep.maxAccessEndsPerRun}, so none of those was revoked.`;
  const cure = `If the dates are right, run \`noon-lockdown lock ${input.name}\`, or raise sweep.maxAccessEndsPerRun.`;
  return isDue(input, 'cap') ? [{ kind: 'remind', topic: 'cap', reason, cure, needsPerson: true }] : [];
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
      const faults = faultsOf(found);
      const facts = { ...found, row: upToDate(found, faults) };
      // Only the responder's secret can hold another key of this account. If it is unreadable, assume that it does.
      const isInUse = (keyId: string): boolean => idsInUse.has(keyId) || facts.responderKeyId === undefined;
      const input: PlanInput = { ...facts, policy, faults, isInUse };
      const steps = planSteps(input);
      return { facts: { ...facts, row: withoutEndedTrouble(input, steps) }, input, steps };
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
