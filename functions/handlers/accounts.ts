import { makeEntry } from '../../lib/ledger/context.ts';
import type { Incident } from '../../lib/ledger/incident.ts';
import { failed, NO_ACCOUNT, type Report, type Result } from '../../lib/ledger/report.ts';
import { addMember } from '../../lib/members/join.ts';
import { removeMembers } from '../../lib/members/leave.ts';
import { openGroups, responderOf, type OpenGroup } from '../../lib/policy/policy.ts';
import { REISSUE_RATE_SHARE } from '../../lib/reissue/key-orders.ts';
import { startRun, told, untold, type Run, type WorkResult } from '../../lib/run/run.ts';
import { holdingRoutine } from '../../lib/sweep/routine-message.ts';
import { readAccountsRequest } from '../../lib/triggers/accounts-request.ts';
import type { Delivery } from '../../lib/triggers/event-part.ts';
import { isHeartbeat } from '../../lib/triggers/operator-request.ts';
import { isMap } from '../../lib/util/lists.ts';
import { Problem } from '../../lib/util/problem.ts';
import { finish, type Handle } from '../wiring/invocation.ts';

/** Shows that a seller could join now. It also keeps a function in a VPC from going inactive. */
async function checkUp(run: Run, incident: Incident): Promise<WorkResult[]> {
  const check = async (group: OpenGroup): Promise<Result> => {
    await Promise.all([
      run.responder(responderOf(run.policy, group)).logInAfresh(run),
      run.ledger.readMembers([group.name]),
      run.secrets.describe(group.secretPrefix + group.name),
    ]);
    const reason = `For ${group.name}, it reaches Noon, the ledger and the secrets under ${group.secretPrefix}.`;
    return { account: NO_ACCOUNT, outcome: 'healthy', reason };
  };
  const checks = openGroups(run.policy).map((group) =>
    check(group).catch((error: unknown) => failed(NO_ACCOUNT, error)),
  );
  return (await Promise.all(checks)).map((result) => untold(incident, result));
}

async function carryOut(run: Run, event: unknown, delivery: Delivery): Promise<WorkResult[]> {
  let incident: Incident = { id: delivery.id, source: 'A call of the accounts function' };
  if (isHeartbeat(event)) return checkUp(run, incident);

  try {
    const request = readAccountsRequest(event, delivery);
    ({ incident } = request);
    return request.action === 'add'
      ? holdingRoutine(await addMember(run, request.newcomer, incident))
      : await removeMembers(run, request.accounts, request.keys, incident);
  } catch (error) {
    const action = isMap(event) && event.action === 'remove' ? 'remove' : 'add';
    return [told(makeEntry(run, { action, incident }, failed(NO_ACCOUNT, error)))];
  }
}

/** It never asks Lambda for a retry, which would keep the event and its key. The caller repeats the call. */
export const handleAccounts: Handle = async (event, { services, delivery, remainingMs }) => {
  const run = startRun(services, remainingMs, REISSUE_RATE_SHARE);
  // With no open group its role has no rights, so it could tell nobody.
  if (openGroups(run.policy).length === 0)
    return { id: delivery.id, results: [failed(NO_ACCOUNT, noOpenGroup())] } satisfies Report;

  return finish(run, await carryOut(run, event, delivery), { id: delivery.id, neverRetry: true });
};

function noOpenGroup(): Problem {
  const cure = 'Give a group a secretPrefix under `groups`, and deploy.';
  return new Problem('unknown-group', 'The policy has no open group, so nothing was done', cure);
}
