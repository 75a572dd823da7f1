import pMap from 'p-map';
import type { Work } from '../../core/follow-up.ts';
import { failed, Problem } from '../../core/problem.ts';
import type { Result } from '../../core/report.ts';
import type { Row } from '../../core/row.ts';
import { hasAccessEnded, type Account } from '../../policy/policy.ts';
import { MAX_HOPS } from '../announce.ts';
import { resultOfError } from '../keys/issue-key.ts';
import { Lease } from '../keys/lease.ts';
import { markIn, missedStatus, withMissedLockdown } from '../keys/revoked-mark.ts';
import { accountSlot, canIssue, keyIdIn, type Slot } from '../keys/slot.ts';
import { resolveAccounts } from '../resolve-accounts.ts';
import { leftUntold, updateRow } from '../rows.ts';
import { makeEntry, told, type Ending, type Run } from '../run.ts';
import { askedBy, isOwed, mayUnlock, whyNot, withAnswered, withRequest, type Ask } from './standing.ts';
import { unlock } from './unlock.ts';

/** Re-issue calls remove-all too, and must leave room for the next emergency. */
export const REISSUE_RATE_SHARE = 0.8;

/** Secrets Manager takes about 50 writes a second. */
const CONCURRENCY = 16;

function slotToFill(run: Run, account: Account): Slot {
  const slot = accountSlot(run.policy, account);
  if (!canIssue(slot)) {
    const cure = `Add both to the policy and deploy, or make a key in the portal and run \`noon-lockdown enroll ${account.name} --key-file FILE\`.`;
    throw new Problem('not-configured', 'A re-issue needs the account to have a secret and allowedIps', cure);
  }
  if (hasAccessEnded(account, run.clock.now())) {
    throw new Problem('access-ended', 'Its access has ended', 'Move revokeAfter to a later date and deploy.');
  }
  return slot;
}

async function catchUpWithMissedLockdown(run: Run, slot: Slot): Promise<void> {
  const row = await run.ledger.read(slot.name);
  if (row.status !== 'active') return;
  const current = await run.secrets.read(slot.secret);
  const status = missedStatus(row, keyIdIn(slot, current), markIn(current?.stages));
  // If the row has moved on, so has the secret.
  if (status) await run.ledger.write(withMissedLockdown(row, status));
}

/** A debt that no retry can pay is dropped, or the sweep would ask again every hour. */
function withDebtSettled(row: Row, result: Result): Row {
  const canRetry = result.outcome === 'failed' && result.retryable;
  return canRetry || row.intent || !row.owed ? row : { ...row, owed: undefined };
}

async function reissueAccount(run: Run, account: Account, ask: Ask): Promise<Ending> {
  const { incident } = ask;
  const cause = { action: 'reissue', incident } as const;
  const slot = slotToFill(run, account);
  if (!ask.owed) await catchUpWithMissedLockdown(run, slot);
  const lease = await Lease.wait(run, account.name, { cause, isWanted: (row) => mayUnlock(row, ask) });
  if (!(lease instanceof Lease)) {
    const result = whyNot(lease, ask);
    if (!ask.owed) await updateRow(run.ledger, lease, (row) => withAnswered(row, incident));
    if (result.outcome === 'failed') return told(makeEntry(run, cause, result));
    return { incident, result, tell: await leftUntold(run, lease, 'reissue', incident) };
  }
  const isFreshRequest = !isOwed(lease.row, ask);
  const noted = isFreshRequest
    ? lease.proceed((row) => withRequest(row, incident, run.clock.now()))
    : Promise.resolve();
  const result = await noted.then(
    () => unlock({ run, lease, slot, account, isFreshRequest }),
    (error: unknown) => resultOfError(account.name, error),
  );
  return told(await lease.close(result, (row) => (isOwed(row, ask) ? withDebtSettled(row, result) : row)));
}

async function refuse(run: Run, account: Account, ask: Ask, error: unknown): Promise<Ending> {
  const result = failed(account.name, error);
  if (!result.retryable) {
    await updateRow(run.ledger, account.name, (row) =>
      withAnswered(isOwed(row, ask) ? withDebtSettled(row, result) : row, ask.incident),
    ).catch(() => undefined);
  }
  return told(makeEntry(run, { action: 'reissue', incident: ask.incident }, result));
}

function handOver(run: Run, account: string, { incident, owed }: Ask): Ending {
  const result: Result = {
    account,
    outcome: 'continued',
    reason: 'No key yet. Another invocation goes on with it.',
  };
  return {
    ...told(makeEntry(run, { action: 'reissue', incident }, result)),
    next: owed ? 'owed' : 'reissue',
  };
}

/** Gives each locked account one IP-locked key. The caller announces the endings. */
export async function reissue(run: Run, works: (Work & Ask)[], hop = 0): Promise<Ending[]> {
  const dated = works.map((work) =>
    work.owed ? work : { ...work, incident: askedBy(work.incident, run.startedAt) },
  );
  const { found, unknown } = resolveAccounts(run, 'reissue', dated);
  const canHandOver = hop < MAX_HOPS + 2;
  let isLate = false;
  const attempt = async ({ account, work }: (typeof found)[number]): Promise<Ending> => {
    if (canHandOver && (isLate || run.clock.now() >= run.deadline)) return handOver(run, account.name, work);
    const ending = await reissueAccount(run, account, work).catch((error: unknown) =>
      refuse(run, account, work, error),
    );
    if (!canHandOver || ending.result.outcome !== 'failed' || ending.result.code !== 'out-of-time')
      return ending;
    isLate = true;
    const handedOver = handOver(run, account.name, work);
    // The same id, so that telling it clears the failure from the outbox.
    return { ...handedOver, tell: ending.tell.map((entry) => ({ ...entry, result: handedOver.result })) };
  };
  return [...(await pMap(found, attempt, { concurrency: CONCURRENCY })), ...unknown];
}
