// A responder's key that a stranger has read is replaced at once. Unlike `lock --responder`, that takes no shop down.
import type { Lease } from '../ledger/lease.ts';
import type { Result } from '../ledger/report.ts';
import { isKeyInUseLeaked } from '../ledger/row.ts';
import { withAdopted } from '../ledger/transitions/leaked-keys.ts';
import { recentAutoReissues, withAutoReissue } from '../ledger/transitions/status.ts';
import type { ManagedSecret } from '../policy/managed-secret.ts';
import type { Run } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { count } from '../util/text.ts';
import { confirmCurrentKey } from './confirm-key.ts';
import { rowWithSecret } from './gather.ts';
import { issueKey, finishOrUndoKey, type Purpose } from './issue-key.ts';
import { MAX_ORPHANS, storedKeyWorks } from './restore-responder.ts';

/** A reader who comes back for each new key would otherwise use up the secret's versions, and lost creates the quota. */
function refuseEndlessKeys({ policy, clock }: Run, { row }: Lease, { secret }: ManagedSecret): void {
  const cure = `Take away the reader's access in AWS, then run \`noon-lockdown lock --responder --secret ${secret}\`.`;
  const replaced = recentAutoReissues(row, clock.now()).length;
  if (replaced >= policy.reissue.maxAutomaticPerDay)
    throw new Problem('leaked-key', `It has been replaced ${count(replaced, 'time')} in 24 hours`, cure);
  if (row.orphans.length >= MAX_ORPHANS)
    throw new Problem('leaked-key', 'The answers to earlier creates were lost, so no other is sent', cure);
}

/** The sweep adopts nothing while a leaked key is open, so a key that the row has not heard of is recorded here. */
async function adoptStoredKey(run: Run, lease: Lease, managed: ManagedSecret): Promise<string | undefined> {
  const secret = await run.secrets.read(managed.secret);
  const { inSecret } = rowWithSecret(run, managed, lease.row, secret);
  const isReplaced = lease.row.formerKeys.some(({ id }) => id === inSecret?.id);
  if (!inSecret || isReplaced || !(await storedKeyWorks(run, managed))) return undefined;
  await lease.proceed((row) => withAdopted(row, inSecret, undefined));
  return inSecret.id;
}

/** The old key gets no overlap, so it is due for removal as soon as the new one is stored. */
export async function replaceResponderKey(run: Run, lease: Lease, managed: ManagedSecret): Promise<Result> {
  if (!isKeyInUseLeaked(lease.row))
    return { account: managed.name, outcome: 'superseded', reason: 'It has another key already.' };

  const purpose: Purpose = { outcome: 'reissued', onCommit: (row) => withAutoReissue(row, run.clock.now()) };
  const settled = await finishOrUndoKey(run, lease, managed, purpose, await run.secrets.read(managed.secret));
  if (settled.kind === 'committed') return settled.result;

  const keyId = await adoptStoredKey(run, lease, managed);
  if (keyId && !isKeyInUseLeaked(lease.row))
    return {
      account: managed.name,
      outcome: 'adopted',
      keyId,
      reason: `Its secret now holds the key ${keyId}.`,
    };

  refuseEndlessKeys(run, lease, managed);
  const current = await confirmCurrentKey(run, lease, managed, 'it was not replaced');
  const extras = { possibleOrphan: lease.row.orphans.length > 0 || undefined };
  return issueKey(run, lease, managed, { ...purpose, extras }, current);
}
