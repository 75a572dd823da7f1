// Removes, by their ids, the keys that must go although no remove-all is coming.
import pMap from 'p-map';
import { isDueToTell } from '../ledger/conditions.rules.ts';
import { Lease, resultOfError, type LeaseCause } from '../ledger/lease.ts';
import type { Failed, Result } from '../ledger/report.ts';
import { isKeyInUseLeaked, leakedKeysIn } from '../ledger/row.ts';
import { withTold } from '../ledger/transitions/conditions.ts';
import { withDeadKeys, withRemoval } from '../ledger/transitions/keys.ts';
import { withoutLeakPage } from '../ledger/transitions/leaked-keys.ts';
import { keyHoldersOf, managedSecretOfResponder, type ManagedSecret } from '../policy/managed-secret.ts';
import { isResponderRow } from '../policy/responder-names.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { Problem } from '../util/problem.ts';
import { tolerate } from '../util/tolerate.ts';
import { removeById } from './new-key.ts';
import { replaceResponderKey } from './replace-responder.ts';
import { keyIdIn } from './secret-key.ts';
import { otherHolder } from './take-over.rules.ts';

const AT_ONCE = 16;

/** Whoever else runs on the key would go down with it. This function may read no application's secret, only its row. */
async function refuseSharedKey(run: Run, managed: ManagedSecret, keyId: string): Promise<void> {
  const responders = managedSecretOfResponder(managed.responder);
  const [rows, secret] = await Promise.all([
    run.ledger.readMany(keyHoldersOf(run.policy).map(({ name }) => name)),
    managed.account && run.secrets.read(responders.secret),
  ]);
  const holder =
    keyIdIn(responders, secret) === keyId
      ? responders.name
      : otherHolder([...rows.values()], managed.name, keyId);
  if (holder === undefined) return;
  const command = isResponderRow(holder) ? 'enroll --responder --key-file FILE' : `renew ${holder}`;
  throw new Problem(
    'shared-key',
    `${holder} uses it too`,
    `Give that another key with \`noon-lockdown ${command}\`.`,
  );
}

async function removeOne(run: Run, lease: Lease, managed: ManagedSecret, keyId: string): Promise<Result> {
  const account = managed.name;
  const key = leakedKeysIn(lease.row).find(({ id }) => id === keyId);
  if (!key) return { account, outcome: 'superseded', reason: 'Something else has dealt with it.' };

  await refuseSharedKey(run, managed, keyId);
  const requestIds: string[] = [];
  try {
    if ((await removeById(run, managed, key, requestIds, () => lease.proceed())) !== 'gone')
      throw new Problem('not-removed', 'Noon has not shown that it is gone', '');
  } catch (error) {
    if (!(error instanceof Problem) || error.retryable || error.code === 'overtaken') throw error;
    await lease.proceed((row) => withRemoval(row, keyId, 'unconfirmed'));
    const cure = `${error.cure} If the portal lists the key, delete it there. Then run \`noon-lockdown forget-orphans ${account}\`.`;
    throw new Problem(error.code, error.message, cure.trim(), { requestId: error.requestId });
  }

  const reason = `The older key ${keyId} is removed.`;
  const result: Result = { account, outcome: 'retired', keyId, reason, requestIds };
  await lease.commit(result, (row) => withoutLeakPage(withDeadKeys(row, [keyId])));
  return result;
}

function mayStillWork(keyId: string, { account, error, cure, requestIds, possibleOrphan }: Failed): Result {
  const reason = `The key ${keyId} must go, and may still work. ${error}.`;
  return { account, outcome: 'held', check: 'leaked-key', keyId, reason, cure, requestIds, possibleOrphan };
}

/** One step towards the end of a leaked key. A failure is told once a day, and its page stays open. */
async function workOnLeakedKey(
  run: Run,
  { name }: ManagedSecret,
  keyId: string,
  cause: LeaseCause,
  work: (lease: Lease) => Promise<Result>,
): Promise<WorkResult> {
  const lease = await Lease.take(run, await run.ledger.read(name), cause);
  const reason = `Something else is at work on it, so the key ${keyId} waits for the next heartbeat.`;
  if (!lease) return untold(cause.incident, { account: name, outcome: 'postponed', reason });

  const ended = await work(lease).catch((error: unknown) => resultOfError(name, error));
  const now = run.clock.now();
  if (ended.outcome !== 'failed') {
    const isQuiet = ended.outcome === 'superseded' && !ended.notes;
    const entry = await lease.close(ended, undefined, { isQuiet });
    return isQuiet ? untold(cause.incident, ended) : told(entry);
  }

  const result = mayStillWork(keyId, ended);
  const condition = { type: 'leaked-key' } as const;
  const isQuiet = !isDueToTell(lease.row, condition, now) && !result.possibleOrphan;
  const entry = await lease.close(result, (row) => (isQuiet ? row : withTold(row, condition, now)), {
    isQuiet,
    condition,
  });
  return isQuiet ? untold(cause.incident, result) : told(entry);
}

/** Oldest first, since the last may be the key that this very session logged in with. */
export async function removeLeakedKeys(
  run: Run,
  managed: ManagedSecret,
  cause: LeaseCause,
): Promise<WorkResult[]> {
  const workResults: WorkResult[] = [];
  const row = await run.ledger.read(managed.name);
  const inUse = row.key ?? row.inSecret;
  if (!managed.account && inUse && isKeyInUseLeaked(row))
    workResults.push(
      await workOnLeakedKey(run, managed, inUse.id, cause, (lease) =>
        replaceResponderKey(run, lease, managed),
      ),
    );

  for (const { id } of leakedKeysIn(await run.ledger.read(managed.name)))
    workResults.push(
      await workOnLeakedKey(run, managed, id, cause, (lease) => removeOne(run, lease, managed, id)),
    );
  return workResults;
}

/** For the rows with these names. An error is left to the next heartbeat. */
export async function endLeaks(run: Run, names: string[], cause: LeaseCause): Promise<WorkResult[]> {
  if (names.length === 0) return [];
  const listed = new Set(names);
  const managedSecrets = keyHoldersOf(run.policy).flatMap(({ name, managed }) =>
    managed && listed.has(name) ? managed : [],
  );
  const ended = await pMap(
    managedSecrets,
    (managed) =>
      tolerate(run.log, `remove the leaked keys of ${managed.name}`, removeLeakedKeys(run, managed, cause)),
    { concurrency: AT_ONCE },
  );
  return ended.flatMap((workResults) => workResults ?? []);
}
