import pMap from 'p-map';
import { followPolicy } from '../accounts/removed-accounts.ts';
import { endLeaks } from '../keys/leaked-keys.ts';
import { awaitsFirstKey } from '../keys/new-stack.ts';
import { watchOwnerRole } from '../keys/owner-role.ts';
import { resumeRestore } from '../keys/restore-responder.ts';
import { isDueToTell } from '../ledger/conditions.rules.ts';
import { makeEntry } from '../ledger/context.ts';
import type { Incident } from '../ledger/incident.ts';
import { isStray } from '../ledger/ownership.rules.ts';
import { failed, NO_ACCOUNT, type Failed } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import { hasLeakedKey } from '../ledger/row.ts';
import type { Table } from '../ledger/store.ts';
import { withoutConditions, withTold } from '../ledger/transitions/conditions.ts';
import { withIdentity } from '../ledger/transitions/keys.ts';
import { updateRow } from '../ledger/update.ts';
import { allResponders, type ResponderPolicy } from '../policy/policy.ts';
import { responderRowName } from '../policy/responder-names.ts';
import { loadMembers, loadMembersToLock } from '../run/load-members.ts';
import { told, untold, type Run, type WorkResult } from '../run/run.ts';
import { tolerate } from '../util/tolerate.ts';
import { retryLockdowns } from './retry.ts';

const AT_ONCE = 16;
const LOGIN_FAILING = { type: 'login-failing' } as const;

/** The tables in which this process has given every listed account a row. */
const filedTables = new WeakSet<Table>();

/** A broken responder is reported at once and then every few hours, not at every heartbeat. */
async function shouldTell(run: Run, name: string): Promise<boolean> {
  const now = run.clock.now();
  const row = await run.ledger.read(name);
  if (!isDueToTell(row, LOGIN_FAILING, now)) return false;
  return (await run.ledger.write(withTold(row, LOGIN_FAILING, now))) !== undefined;
}

async function beat(run: Run, policy: ResponderPolicy, incident: Incident): Promise<WorkResult> {
  const account = responderRowName(policy.secret);
  const cause = { action: 'heartbeat', incident } as const;
  let workResult: WorkResult;
  try {
    const restored = await resumeRestore(run, policy, cause);
    if (restored === 'under-way')
      return untold(incident, {
        account,
        outcome: 'postponed',
        reason: 'Its own account is being worked on.',
      });
    if (!restored) {
      const responder = run.responder(policy);
      await responder.logInAfresh(run);
      // Asked now, so that a lockdown on this warm instance need not ask.
      const identity = await responder.identify({ budget: run });
      await tolerate(
        run.log,
        'note who the responder is',
        updateRow(run.ledger, account, (row) =>
          withoutConditions(
            withIdentity(row, identity),
            ({ type }) => type === 'login-failing' || type === 'no-first-key',
          ),
        ),
      );
      return untold(incident, {
        account,
        outcome: 'healthy',
        reason: `Logged in as ${identity.channelIdentifier}.`,
      });
    }
    workResult = told(restored);
  } catch (error) {
    workResult = told(makeEntry(run, cause, failed(account, error)));
  }
  const { result } = workResult;
  if (result.outcome !== 'failed') return workResult;
  if (result.code === 'secret-missing' && (await awaitsFirstKey(run, policy.secret)))
    return untold(incident, result);
  // Temporary errors are left to the missing-heartbeat alarm, which fires only after several.
  const isDue =
    !result.retryable && (await tolerate(run.log, 'see when people last heard', shouldTell(run, account)));
  if (isDue === false) return untold(incident, result);
  return {
    ...workResult,
    tell: workResult.tell.map((entry) => ({ ...entry, condition: isDue && LOGIN_FAILING })),
  };
}

/** For `destroy`, which has revoked the responder's key a moment before the stack goes. Nobody is woken for that. */
export async function expectFailedLogins(run: Run, name: string): Promise<void> {
  await updateRow(run.ledger, name, (row) => withTold(row, LOGIN_FAILING, run.clock.now()));
}

/** A lockdown that is pending in a row which the policy has left behind goes to its account's row, or is given up. */
async function withPolicyFollowed(
  run: Run,
  listed: Row[],
  incident: Incident,
): Promise<{ rows: Row[]; workResults: WorkResult[] }> {
  const { policy, log, ledger } = run;
  if (!listed.some((row) => isStray(policy, row))) return { rows: listed, workResults: [] };

  const workResults = await followPolicy(run, incident);
  return {
    rows: (await tolerate(log, 'list the lockdowns again', ledger.list('wanted'))) ?? listed,
    workResults,
  };
}

/** Finds the members whose rows have work. A row that is no account's, or a leaked key, can be judged only against all. */
async function listWork(run: Run): Promise<Row[]> {
  const listed = await run.ledger.list('wanted');
  const { accounts } = run.policy;

  await loadMembersToLock(run, { accounts: listed.map(({ name }) => name) });
  if (listed.some((row) => isStray(run.policy, row) || hasLeakedKey(row)))
    await loadMembers(run, { all: true });
  return run.policy.accounts === accounts ? listed : run.ledger.list('wanted');
}

/** Proves that a lockdown could run now, keeps the sessions warm, and finishes the revocations that have not succeeded. */
export async function heartbeat(run: Run, incident: Incident): Promise<WorkResult[]> {
  const responders = allResponders(run.policy);
  const cause = { action: 'heartbeat', incident } as const;
  const [beats, listed] = await Promise.all([
    pMap(responders, (responder) => beat(run, responder, incident), { concurrency: AT_ONCE }),
    listWork(run).catch((error: unknown): Row[] | Failed => failed(NO_ACCOUNT, error)),
  ]);
  if (!Array.isArray(listed)) return [...beats, untold(incident, listed)];

  // A lockdown that is waiting comes first, and tests the role itself.
  const loggedIn = listed.some((row) => row.pendingLockdown)
    ? []
    : responders.filter((_, index) => beats[index]?.result.outcome === 'healthy');
  const roles = await pMap(
    loggedIn,
    (responder) => tolerate(run.log, 'test the owner role', watchOwnerRole(run, responder, cause)),
    { concurrency: AT_ONCE },
  );
  const tests = [...beats, ...roles.flatMap((workResults) => workResults ?? [])];
  if (tests.every(({ result }) => result.outcome !== 'failed')) run.log.count('Heartbeat', 1);

  const { rows, workResults: moves } = await withPolicyFollowed(run, listed, incident);
  const retried = await retryLockdowns(run, rows);
  const leaking = rows.filter(hasLeakedKey).map(({ name }) => name);
  const removed = await endLeaks(run, leaking, cause);

  // Last, since it can wait. A deploy starts a new process, so this reaches each new account within minutes.
  const { table } = run.accountLedger;
  if (
    !filedTables.has(table) &&
    (await tolerate(run.log, 'give each account a row', run.accountLedger.fileAll()))
  )
    filedTables.add(table);
  return [...tests, ...moves, ...retried, ...removed];
}
