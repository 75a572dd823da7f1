import { refuseEndedAccess } from '../keys/enroll.ts';
import { applyLabels } from '../keys/missed-lockdowns.ts';
import { markResponderKeys } from '../keys/responder-lockdown.ts';
import { suspectKeys } from '../keys/take-over.rules.ts';
import type { Incident } from '../ledger/incident.ts';
import { overtaken, underLease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import type { Entry, Row } from '../ledger/row-schema.ts';
import { isUncontained } from '../ledger/row.ts';
import { hasCondition } from '../ledger/transitions/conditions.ts';
import { withNewKeyAbandoned } from '../ledger/transitions/keys.ts';
import { withLeaked } from '../ledger/transitions/leaked-keys.ts';
import { withUnlocked } from '../ledger/transitions/status.ts';
import { hasAccessEnded, responderOf, type Account } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';

const CALLED_OFF =
  'The account was not contained, and nothing tries again now. Older keys may still work. Those that we know of are removed once you enroll another.';

function wayToKey(run: Run, account: Account): string {
  const { name, secret, allowedIps } = account;
  if (hasAccessEnded(account, run.clock.now()))
    return `Its access has ended, so a sweep tries again within a day, unless you run \`noon-lockdown remove ${name}\` or move revokeAfter.`;
  if (!secret) return 'You can now make a key in the portal.';
  const renew = allowedIps ? ` Or run \`noon-lockdown renew ${name}\`.` : '';
  return `If the application has no working key, make one in the portal and run \`noon-lockdown enroll ${name} --key-file FILE\`.${renew}`;
}

/** Ends a lock, its retries and its emptying. If keys may still work, `confirm` throws unless a person agrees. */
export async function unlock(
  run: Run,
  account: Account,
  incident: Incident,
  confirm: (row: Row) => Promise<void>,
): Promise<Entry> {
  const { name } = account;
  await applyLabels(run, account, 'laptop');
  const shown = await run.ledger.read(name);
  // A customer may have gone and taken the account along. Its lockdown can never succeed, and it must be able to leave.
  if (isUncontained(shown)) await confirm(shown);
  else refuseEndedAccess(run, account);
  return underLease(run, name, { action: 'unlock', incident }, async (lease) => {
    const isCalledOff = isUncontained(lease.row);
    if (isCalledOff && !isUncontained(shown)) throw overtaken();
    const { status } = lease.row;
    const isLeaving = hasCondition(lease.row, 'leaving');
    const now = run.clock.now();
    if (status === 'active' && (isLeaving || hasCondition(lease.row, 'secret-exposed'))) {
      const reason = `It was not locked. ${isLeaving ? 'Its removal is called off' : 'Automatic re-issues go on again'}.`;
      const result: Result = { account: name, outcome: 'unlocked', reason };
      await lease.commit(result, (row) => withUnlocked(row, now, false));
      return result;
    }
    if (status === 'active')
      return {
        account: name,
        outcome: 'not-locked',
        reason: 'The ledger does not have the account as locked, so nothing was changed.',
      };
    const result: Result = {
      account: name,
      outcome: 'unlocked',
      reason:
        'The lock is ended: the account is no longer emptied, and earlier lockdowns are not tried again. A new alarm still locks it. No key was issued.',
      cure: wayToKey(run, account),
      notes: isCalledOff ? [CALLED_OFF] : undefined,
    };
    await markResponderKeys(run, responderOf(run.policy, account), lease.row, 'ours');
    const leaked = isCalledOff ? suspectKeys(lease.row).map(({ id }) => id) : [];
    await lease.commit(result, (row) =>
      withUnlocked(withLeaked(withNewKeyAbandoned(row, now), leaked), now, false),
    );
    return result;
  });
}
