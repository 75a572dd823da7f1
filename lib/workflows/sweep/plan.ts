import { emptyRow, isBusy, type Row } from '../../core/row.ts';
import { count } from '../../core/text.ts';
import { DAY, isoTime, MINUTE, readableTime } from '../../core/time.ts';
import { hasAccessEnded, type Policy } from '../../policy/policy.ts';
import { missedStatus } from '../keys/revoked-mark.ts';
import { planKeys } from './plan-keys.ts';
import { isDue, remindDaily, type Situation, type Step } from './step.ts';
import type { Subject, Survey } from './survey.ts';

export interface SubjectPlan extends Subject {
  /** The row that the steps were planned from. They stand down if it has changed. */
  row: Row;
  steps: Step[];
}

/** Longer than an invocation and Lambda's retries of it. */
const ABANDONED_AFTER_MS = 20 * MINUTE;

const URGENCY: Step['kind'][] = [
  'end-access',
  'note-lockdown',
  'resume',
  'settle',
  'tell',
  'renew',
  'retire',
  'adopt',
  'remind',
];

function endOfAccess({ account, row, now }: Situation): Step | undefined {
  if (!account?.revokeAt || !hasAccessEnded(account, now)) return undefined;
  // The date may have been moved back over a re-issue, whose key must go too.
  const firedAt = Math.max(account.revokeAt, row.unlockedAt ?? 0);
  if ((row.confirmedAt ?? 0) >= firedAt) return undefined;
  const reason = `Access ended at ${readableTime(account.revokeAt)}.`;
  const incident = { id: `access-end:${isoTime(firedAt)}`, source: 'The revokeAfter date', reason, firedAt };
  const last = row.latest.lockdown;
  const wasRefusedToday =
    last?.incident === incident.id &&
    last.result.outcome === 'failed' &&
    !last.result.retryable &&
    now - last.at < DAY;
  return wasRefusedToday ? undefined : { kind: 'end-access', incident, reason };
}

function warningOfEnd(situation: Situation): Step[] {
  const { account, policy, now } = situation;
  const { revokeAt = Infinity } = account ?? {};
  const topic = `ending ${revokeAt}`;
  if (revokeAt - now > policy.sweep.warnBeforeEndDays * DAY || !isDue(situation, topic, Infinity)) return [];
  const reason = `Access ends at ${readableTime(revokeAt)}: every key will then be revoked.`;
  return [
    {
      kind: 'remind',
      topic,
      reason,
      cure: 'To keep access that is about to end, move revokeAfter to a later date and deploy.',
    },
  ];
}

function holdsPersonsKey({ row, secret }: Situation): boolean {
  const { key } = secret ?? {};
  if (!key || [row.key?.id, row.intent?.key?.id, ...(row.deadKeyIds ?? [])].includes(key.keyId)) return false;
  return key.issuedAt === undefined ? row.key !== undefined : key.issuedAt > (row.confirmedAt ?? Infinity);
}

function planLocked(situation: Situation): Step[] {
  const { row, now, name, slot } = situation;
  if (holdsPersonsKey(situation)) {
    const reason = `The account is locked, yet someone put another key into ${slot?.secret}. It is left alone.`;
    return remindDaily(
      situation,
      'by-hand',
      reason,
      `If that was you, run \`noon-lockdown enroll ${name} --key-file FILE\` to unlock.`,
    );
  }
  const isConfirmed = row.status === 'locked' || row.status === 'contested';
  if (row.owed && isConfirmed) {
    return now - (row.owed.askedAgainAt ?? row.owed.at) < ABANDONED_AFTER_MS
      ? []
      : [{ kind: 'resume', reason: 'A re-issue was cut short, and is asked for again.' }];
  }
  if (row.intent && slot) return [{ kind: 'settle', reason: 'A key was being made when the lockdown came.' }];
  if (row.status === 'revoking') {
    const isAbandoned = row.holds.every((hold) => now - hold.at >= ABANDONED_AFTER_MS);
    const reason = 'A lockdown began and never finished, so its keys may still work.';
    return isAbandoned
      ? remindDaily(situation, 'unfinished', reason, `Run \`noon-lockdown lock ${name}\`.`)
      : [];
  }
  if (now - (row.latest.lockdown?.at ?? row.confirmedAt ?? 0) < DAY) return [];
  return row.status === 'locked'
    ? remindDaily(
        situation,
        'locked',
        'The account is still locked.',
        `Run \`noon-lockdown reissue ${name}\` when it is safe.`,
      )
    : remindDaily(
        situation,
        'locked',
        `The account is still ${row.status}: keys may work.`,
        `Run \`noon-lockdown lock ${name}\`.`,
      );
}

function reminderOfOrphans(situation: Situation): Step[] {
  const { orphans } = situation.row;
  if (situation.now - (orphans[0] ?? Infinity) < DAY) return [];
  const reason = `${count(orphans.length, 'key')} may exist that nobody holds, made at ${orphans.map(readableTime).join(', ')}.`;
  const cure = `Delete them in the portal, then run \`noon-lockdown forget-orphans ${situation.name}\`.`;
  return remindDaily(situation, 'orphans', reason, cure);
}

function planSubject(situation: Situation): Step[] {
  const { row, now, account, slot, secret } = situation;
  const ending = endOfAccess(situation);
  if (ending) return [ending];
  if (isBusy(row, now)) return [];
  const isUntold =
    row.outbox.some(({ at }) => now - at >= ABANDONED_AFTER_MS) &&
    isDue(situation, 'tell', ABANDONED_AFTER_MS);
  const telling: Step[] = isUntold
    ? [{ kind: 'tell', reason: 'Something happened that nobody was told.' }]
    : [];
  if (account && hasAccessEnded(account, now)) return telling;
  const status = missedStatus(row, secret?.key?.keyId, secret?.mark);
  if (status) {
    const reason = `Its keys were revoked while the ledger was down. It is now recorded as ${status}.`;
    return [...telling, { kind: 'note-lockdown', status, reason }];
  }
  const reminders = [...reminderOfOrphans(situation), ...warningOfEnd(situation)];
  if (row.status !== 'active') return [...telling, ...planLocked(situation), ...reminders];
  if (row.intent && slot)
    return [...telling, { kind: 'settle', reason: 'A renewal was cut short.' }, ...reminders];
  return [...telling, ...(slot ? planKeys(situation, slot) : []), ...reminders];
}

/** So many ends at once look like a slip in the policy, so a person must decide. */
function askForPerson(situation: Situation, due: number): Step[] {
  const reason = `Its access has ended, but so has that of ${due - 1} more: over the cap of ${situation.policy.sweep.maxAccessEndsPerRun}, so none was revoked.`;
  const cure = `If the dates are right, run \`noon-lockdown lock ${situation.name}\`, or raise sweep.maxAccessEndsPerRun.`;
  return isDue(situation, 'cap') ? [{ kind: 'remind', topic: 'cap', reason, cure, needsPerson: true }] : [];
}

function rank({ steps }: SubjectPlan): [number, number] {
  const neededBy = Math.min(
    Number.MAX_SAFE_INTEGER,
    ...steps.flatMap((step) => (step.kind === 'renew' ? step.neededBy : [])),
  );
  return [Math.min(...steps.map((step) => URGENCY.indexOf(step.kind))), neededBy];
}

/** What the sweep should do now, most urgent first. Pure, so a dry run and a real one cannot differ. */
export function planSweep(
  policy: Policy,
  subjects: Subject[],
  { rows, secrets }: Survey,
  now: number,
): SubjectPlan[] {
  const heldIds = new Set([...secrets.values()].map((facts) => facts.key?.keyId));
  const planned = subjects.map((subject) => {
    const { slot, name } = subject;
    const situation: Situation = {
      ...subject,
      policy,
      now,
      row: rows.get(name) ?? emptyRow(name),
      secret: slot && secrets.get(slot.secret),
      // The responder's is the one other secret that can hold a key of the same account.
      isHeld: (keyId) =>
        heldIds.has(keyId) || (slot !== undefined && !secrets.get(slot.responder.secret)?.key),
    };
    return { subject, situation, steps: planSubject(situation) };
  });
  const ending = planned.filter(({ steps }) => steps[0]?.kind === 'end-access');
  if (ending.length > policy.sweep.maxAccessEndsPerRun) {
    for (const plan of ending) plan.steps = askForPerson(plan.situation, ending.length);
  }
  return planned
    .filter(({ steps }) => steps.length > 0)
    .map(({ subject, situation, steps }) => ({ ...subject, row: situation.row, steps }))
    .map((plan) => ({ plan, rank: rank(plan) }))
    .sort((a, b) => a.rank[0] - b.rank[0] || a.rank[1] - b.rank[1])
    .map(({ plan }) => plan);
}
