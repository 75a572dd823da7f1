import { endLeaks } from '../../lib/keys/leaked-keys.ts';
import type { Order } from '../../lib/ledger/incident.ts';
import { failed, NO_ACCOUNT } from '../../lib/ledger/report.ts';
import { LEDGER_FORMAT } from '../../lib/ledger/row.ts';
import { withTimeouts } from '../../lib/ledger/with-timeouts.ts';
import { heartbeat } from '../../lib/lockdown/heartbeat.ts';
import { lockdown } from '../../lib/lockdown/lockdown.ts';
import { lockdownWithResponders } from '../../lib/lockdown/responder-account.ts';
import {
  describePage,
  membersPage,
  type Description,
  type MembersPage,
} from '../../lib/policy/description.ts';
import { askedBy } from '../../lib/reissue/key-requests.rules.ts';
import { loadMembersToLock } from '../../lib/run/load-members.ts';
import { resolveAccounts } from '../../lib/run/resolve-accounts.ts';
import { startRun, untold, type Run, type WorkResult } from '../../lib/run/run.ts';
import { noteTriedKeys, readTriedKeys } from '../../lib/scan/tried-keys.ts';
import { handleSecretRead } from '../../lib/secret-reads/handle-read.ts';
import { hopOf, ofKind, ordersIn } from '../../lib/triggers/event-part.ts';
import { readDescribe, readMembersRequest } from '../../lib/triggers/operator-request.ts';
import { readEvent } from '../../lib/triggers/read-event.ts';
import { withMembersToLock } from '../../lib/triggers/with-members.ts';
import { errorDetails } from '../../lib/util/problem.ts';
import { finish, rejection, type Handle } from '../wiring/invocation.ts';

/** Only this function hears the trigger topic, so it passes requests for keys on. */
function forward(run: Run, orders: Order[]): WorkResult[] {
  const { found, unknown } = resolveAccounts(run, orders);
  const reason = 'Passed on to the reissue function.';
  const forwarded = found.map(({ account, order }): WorkResult => ({
    incident: askedBy(order.incident, run.startedAt),
    result: { account: account.name, outcome: 'forwarded', reason },
    tell: [],
    next: order.task === 'renew' ? 'renew' : 'reissue',
  }));
  return [...forwarded, ...unknown];
}

/** An automatic re-issue looks at them itself, once it is done. */
function withLookAtWebhooks(workResult: WorkResult): WorkResult {
  const { result, tell, next } = workResult;
  const hasEmptied = tell.length > 0 && (result.outcome === 'contained' || result.outcome === 'contested');
  return hasEmptied && !next ? { ...workResult, next: 'webhooks' } : workResult;
}

/** After the lockdowns, which need the responder as it is. */
async function replaceReadKeys(run: Run, notices: WorkResult[]): Promise<WorkResult[]> {
  const reads = notices.filter(({ result }) => 'check' in result && result.check === 'responder-read');
  const { incident } = reads[0] ?? {};
  const names = reads.map(({ result }) => result.account);
  return incident ? endLeaks(run, names, { action: 'secret-read', incident }) : [];
}

export const handleLockdown: Handle = async (event, { services, stack, delivery, remainingMs }) => {
  const describe = readDescribe(event);
  if (describe)
    return {
      ...describePage(services.policy, stack, describe.offset),
      now: services.clock.now(),
      ledgerFormat: LEDGER_FORMAT,
      hasMembers: true,
    } satisfies Description;

  const run = startRun({ ...services, ledger: withTimeouts(services) }, remainingMs);
  const wanted = readMembersRequest(event);
  if (wanted) {
    const { failure } = await loadMembersToLock(run, { accounts: wanted.accounts, all: !wanted.accounts });
    return {
      ...membersPage(run.policy, wanted.after),
      failure: failure && errorDetails(failure),
    } satisfies MembersPage;
  }

  const tried = readTriedKeys(event);
  if (tried) {
    await loadMembersToLock(run, { accounts: tried.flatMap(({ account }) => account ?? []) });
    // A throw would raise the function's alarm, for what only its caller needs to hear.
    const failures = await noteTriedKeys(run.accountLedger, tried, run.clock.now()).then(
      () => [],
      (error: unknown) => [untold({ id: delivery.id, source: 'A scan' }, failed(NO_ACCOUNT, error))],
    );
    return finish(run, failures, { id: delivery.id, neverRetry: true });
  }
  const { parts, afterwards } = await withMembersToLock(run, readEvent(event, run.policy, delivery));
  const known = { home: delivery.home, knowsOwnRoles: Boolean(delivery.ownRoles?.length) };
  const decisions = await Promise.all(
    ofKind(parts, 'secret-read').map(({ read }) => handleSecretRead(run, read, known)),
  );
  const acted = decisions.filter((decision) => typeof decision !== 'string');
  const orders = [
    ...ordersIn(parts, 'lockdown', 'observe', 'preview'),
    ...acted.filter((decision) => 'task' in decision),
  ];
  const notices = acted.filter((decision) => 'result' in decision);
  const hop = hopOf(parts);
  const isHeartbeat = ofKind(parts, 'heartbeat').length > 0;
  const isDirect = typeof event === 'object' && event !== null && 'action' in event;
  const workResults = [
    ...(await (isDirect ? lockdownWithResponders(run, orders) : lockdown(run, orders, hop))),
    ...(await afterwards()),
    ...notices,
    ...(await replaceReadKeys(run, notices)),
    ...(isHeartbeat ? await heartbeat(run, { id: delivery.id, source: 'The heartbeat' }) : []),
    ...forward(run, ordersIn(parts, 'reissue', 'renew')),
    ...ofKind(parts, 'rejected').map(({ problem }) => rejection(run, 'lockdown', delivery, problem)),
  ];
  return finish(run, workResults.map(withLookAtWebhooks), {
    id: orders[0]?.incident.id ?? workResults[0]?.incident.id ?? delivery.id,
    hop,
    ignored: [
      ...ofKind(parts, 'ignored').map(({ why }) => why),
      ...decisions.filter((decision) => typeof decision === 'string'),
    ],
    neverRetry: isHeartbeat && parts.length === 1,
  });
};
