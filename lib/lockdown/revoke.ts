import pLimit from 'p-limit';
import pMap from 'p-map';
import type { Park } from '../keys/parked-session.ts';
import type { ResponderOptions } from '../noon/responder.ts';
import { responderOf } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { hasEmptiedWrongAccount, type Attempt } from './attempt.rules.ts';
import { claim, mayRemove, renewClaim, waitForDuplicate } from './claim.ts';
import { needsCheck, type Removals } from './judge.rules.ts';
import { checkEmpty, removeAll } from './remove-all.ts';

const CALLED_OFF = new Problem(
  'ledger-failed',
  'The ledger does not show that this lockdown is still wanted',
  'Try again.',
  { retryable: true },
);

export const isOutOfTime = ({ removals }: Attempt): boolean => removals.failure?.code === 'out-of-time';

/** Runs a step over the attempts, a bounded number at once, and starts none once time has run out. */
export async function untilDeadline(
  run: Run,
  attempts: Attempt[],
  step: (attempt: Attempt) => Promise<Attempt>,
  concurrency = run.policy.lockdown.concurrency,
): Promise<Attempt[]> {
  let isLate = false;
  const work = async (attempt: Attempt): Promise<Attempt> => {
    if (isLate || run.clock.now() >= run.deadline) return attempt;
    const done = await step(attempt);
    isLate ||= done !== attempt && isOutOfTime(done);
    return done;
  };
  return pMap(attempts, work, { concurrency });
}

/** Sends each remove-all under a hold that will outlast it. Parks the session first if our own key may be revoked. */
async function underHold(
  run: Run,
  start: Attempt,
  park: Park | undefined,
  send: (options: ResponderOptions) => Promise<Removals>,
): Promise<Attempt> {
  let attempt = start;
  const removals = await send({
    budget: run,
    beforeSend: async (session) => {
      attempt = { ...attempt, claim: await renewClaim(run, attempt) };
      if (!mayRemove(attempt)) throw CALLED_OFF;
      await park?.(session, attempt.account.name);
    },
  });
  return { ...attempt, removals };
}

function needsRevoking(attempt: Attempt): boolean {
  const { counts, failure } = attempt.removals;
  return counts.length === 0 && !failure && mayRemove(attempt) && !hasEmptiedWrongAccount(attempt);
}

async function revokeOne(run: Run, attempt: Attempt, park?: Park): Promise<Attempt> {
  if (!needsRevoking(attempt)) return attempt;
  const { account, removals } = attempt;
  const client = run.responder(responderOf(run.policy, account));
  return underHold(run, attempt, park, (options) => removeAll(client, account, removals, options));
}

/** Claims each account and sends its first remove-all. */
export async function revoke(run: Run, attempts: Attempt[], park?: Park): Promise<Attempt[]> {
  const { concurrency } = run.policy.lockdown;
  const atNoon = pLimit(concurrency);
  // After a crash, the accounts that the first delivery never reached are more urgent, so they go first.
  const claimAndRevoke = async (attempt: Attempt): Promise<Attempt> => {
    const claimed = await claim(run, attempt);
    return claimed.removals.isUncertain ? claimed : atNoon(() => revokeOne(run, claimed, park));
  };
  // The next accounts are claimed while these are at Noon, so that no removal waits for the ledger.
  const untouchedFirst = await untilDeadline(run, attempts, claimAndRevoke, 2 * concurrency);
  if (untouchedFirst.some(isOutOfTime)) return untouchedFirst;
  return untilDeadline(run, untouchedFirst, async (attempt) =>
    needsRevoking(attempt) ? revokeOne(run, await waitForDuplicate(run, attempt), park) : attempt,
  );
}

export async function check(run: Run, attempt: Attempt, park?: Park): Promise<Attempt> {
  const { account, removals } = attempt;
  const { maxChecks } = run.policy.lockdown;
  if (!needsCheck(removals, maxChecks) || !mayRemove(attempt)) return attempt;
  await attempt.secretVersion;
  const client = run.responder(responderOf(run.policy, account));
  return underHold(run, attempt, park, (options) =>
    checkEmpty(client, account, removals, maxChecks, options),
  );
}

/** Clears a retryable failure, so that the attempt runs again. */
export function reopened(attempt: Attempt): Attempt {
  const { removals } = attempt;
  if (!removals.failure?.retryable || isOutOfTime(attempt)) return attempt;
  return { ...attempt, removals: { ...removals, failure: undefined } };
}
