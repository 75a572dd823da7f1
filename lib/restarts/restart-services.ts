import pMap from 'p-map';
import { failed, NO_ACCOUNT, type Result } from '../ledger/report.ts';
import type { Row } from '../ledger/row-schema.ts';
import type { BatchRowStore } from '../ledger/store.ts';
import {
  holdsLease,
  isLeased,
  withLease,
  withLeaseExpired,
  withoutLease,
} from '../ledger/transitions/lease.ts';
import { updateRow } from '../ledger/update.ts';
import { servicesOf, type Policy } from '../policy/policy.ts';
import type { Run } from '../run/run.ts';
import { groupBy } from '../util/lists.ts';
import { Problem } from '../util/problem.ts';
import { listNames } from '../util/text.ts';
import { MINUTE, readableTime, SECOND } from '../util/time.ts';
import type { Ecs } from './ecs.ts';
import {
  isRoutineKey,
  keyToRollOut,
  rolloutStateOf,
  stakesOf,
  type RolloutState,
  type Stakes,
} from './rollout.rules.ts';
import {
  restartNoteId,
  serviceRowName,
  serviceRowSchema,
  unfinished,
  withRollout,
  withRolloutCompleted,
  withRolloutTrouble,
  type Rollout,
  type ServiceRow,
} from './service-row.ts';
import {
  hasToldTrouble,
  isPassing,
  tellCompleted,
  tellTrouble,
  withEcsAnswering,
  withEcsFailing,
  withStakes,
} from './tell.ts';

/** The least time between restarts, so that keys from separate alarms close together share one. */
const GATHER_MS = 20 * SECOND;
const LEASE_MS = MINUTE;
/** ECS takes five UpdateService calls a second. */
const AT_ONCE = 4;
/** Longer than a sweep, whose own follow-up comes once its whole batch is done. */
const BATCH_MS = 20 * MINUTE;

const serviceRows = ({ ledger }: Run): BatchRowStore<ServiceRow> => ledger.rowsOf(serviceRowSchema);

/** The accounts of each service. */
function servicesIn({ accounts }: Policy): Map<string, string[]> {
  const pairs = accounts.flatMap((account) => servicesOf(account).map((service) => ({ service, account })));
  return new Map(
    [...groupBy(pairs, ({ service }) => service)].map(([service, some]) => [
      service,
      some.map(({ account }) => account.name),
    ]),
  );
}

/** The accounts whose current keys have no rollout up to this serial, by note id. */
async function keysAfter(
  run: Run,
  serial: number,
  service: string,
  names: string[],
): Promise<Map<string, Row>> {
  const due = [...(await run.ledger.readMany(names)).values()].flatMap((account): [string, Row][] => {
    const key = keyToRollOut(account, service);
    return key ? [[restartNoteId(service, key), account]] : [];
  });
  const notes = await run.ledger.readNotes(
    'restart',
    due.map(([id]) => id),
  );
  return new Map(due.filter(([id]) => (notes.get(id)?.serial ?? Infinity) > serial));
}

function stakesFor(run: Run, row: ServiceRow, due: Map<string, Row>): Stakes {
  const stakes = stakesOf([...due.values()], run.clock.now());
  return { ...stakes, isShopDown: stakes.isShopDown || unfinished(row)?.isShopDown === true };
}

/** Notes the keys under the next serial first. They count as not begun until the service's row has that serial too. */
async function force(
  run: Run,
  ecs: Ecs,
  row: ServiceRow,
  service: string,
  due: Map<string, Row>,
): Promise<Result> {
  const serial = (row.rollout?.serial ?? 0) + 1;
  const names = [...due.values()].map(({ name }) => name);
  const [accounts, account] = [listNames(names), names.length === 1 ? names[0] : undefined];
  const stakes = stakesFor(run, row, due);
  try {
    await run.ledger.writeNotes('restart', new Map([...due.keys()].map((id) => [id, { serial }])));
    const deployment = await ecs.force(service);
    const isRoutine =
      [...due.values()].every(isRoutineKey) && !hasToldTrouble(row) && (unfinished(row)?.isRoutine ?? true);
    const rollout = {
      serial,
      startedAt: run.clock.now(),
      deployment,
      accounts,
      account,
      isRoutine,
      isShopDown: stakes.isShopDown,
    };
    // If we lost the lease, its new holder has used this serial for other keys.
    await updateRow(serviceRows(run), row, (current) =>
      holdsLease(current, run.id) ? withRollout(current, rollout) : current,
    );
    const reason = `${service} is restarting, for the new key of ${accounts}.`;
    return { account: account ?? NO_ACCOUNT, outcome: 'continued', reason };
  } catch (error) {
    const [failure, now] = [failed(account ?? NO_ACCOUNT, error), run.clock.now()];
    const missing = `${service} may not have the new key of ${accounts}. The restart is tried again.`;
    const result = withStakes(failure, missing, stakes);
    const noteTold = isPassing(row, failure, stakes, now)
      ? undefined
      : await tellTrouble(run, row, service, serial, result);
    // The expired lease makes the next heartbeat try again.
    await updateRow(serviceRows(run), row, (current) =>
      withEcsFailing(withLeaseExpired(noteTold?.(current) ?? current, run.id), now),
    );
    return result;
  }
}

async function start(
  run: Run,
  ecs: Ecs,
  service: string,
  names: string[],
  isUnasked = false,
): Promise<Result[]> {
  while (run.clock.now() < run.deadline) {
    const row = await serviceRows(run).read(serviceRowName(service));
    const due = await keysAfter(run, row.rollout?.serial ?? 0, service, names);
    const now = run.clock.now();
    const isOfBatch = (account: Row): boolean =>
      isRoutineKey(account) && now - (account.key?.madeAt ?? 0) < BATCH_MS;
    if (isUnasked && due.size > 0 && [...due.values()].every(isOfBatch)) break;
    const isTaken = isLeased(row, now);
    if (due.size === 0) {
      if (row.lease && !isTaken) await serviceRows(run).write(withoutLease(row, row.lease.holder));
      break;
    }
    const waitMs = isTaken ? GATHER_MS / 4 : (row.rollout?.startedAt ?? 0) + GATHER_MS - now;
    const leased =
      waitMs > 0 ? undefined : await serviceRows(run).write(withLease(row, run.id, now, LEASE_MS));
    if (leased) return [await force(run, ecs, leased, service, due)];
    await run.clock.sleep(Math.max(waitMs, 0));
  }
  return [];
}

function rolloutProblem(
  service: string,
  { state, reason }: { state: 'failed' | 'stuck'; reason?: string },
  startedAt: number,
): Problem {
  const what = state === 'failed' ? 'failed' : `began at ${readableTime(startedAt)}, and is not done`;
  const [cluster, name] = service.split('/');
  return new Problem(
    `rollout-${state}`,
    `The rollout of ${service} ${what}${reason ? ` (${reason})` : ''}`,
    `Mend what its events in ECS show, then deploy it, or run \`aws ecs update-service --cluster ${cluster} --service ${name} --force-new-deployment\`.`,
  );
}

async function watch(
  run: Run,
  ecs: Ecs,
  row: ServiceRow,
  service: string,
  names: string[],
  rollout: Rollout,
): Promise<Result[]> {
  const { serial, accounts, account = NO_ACCOUNT, startedAt } = rollout;
  const found = await ecs.deployments(service).catch((error: unknown) => failed(account, error));
  const now = run.clock.now();
  const save = (change: (current: ServiceRow) => ServiceRow): Promise<ServiceRow> =>
    updateRow(serviceRows(run), row, (current) =>
      change(Array.isArray(found) ? withEcsAnswering(current) : withEcsFailing(current, now)),
    );
  const stateIf = (isShopDown: boolean): RolloutState =>
    Array.isArray(found)
      ? rolloutStateOf(rollout, found, now, isShopDown)
      : { state: 'stuck', reason: found.error };
  const atWorst = stateIf(true);
  if (atWorst.state === 'completed') {
    const reason = `Every task of ${service} has started anew since the new key of ${accounts} was stored.`;
    const result: Result = { account, outcome: 'restarted', reason };
    await tellCompleted(run, row, service, rollout, result);
    await save((current) => withRolloutCompleted(current, serial));
    return [result];
  }
  // The accounts' rows are read only when something may be wrong.
  const due =
    'reason' in atWorst ? await keysAfter(run, rollout.completed, service, names) : new Map<string, Row>();
  const stakes = stakesFor(run, row, due);
  const progress = stateIf(stakes.isShopDown);
  if (!('reason' in progress) || (!Array.isArray(found) && isPassing(row, found, stakes, now))) {
    await save((current) => current);
    return Array.isArray(found) ? [] : [found];
  }
  const missing = `Some of its tasks may not have the new key of ${accounts}.`;
  const result = withStakes(failed(account, rolloutProblem(service, progress, startedAt)), missing, stakes);
  const noteTold = await tellTrouble(run, row, service, serial, result);
  const isTold = noteTold(row) !== row;
  const trouble = { trouble: progress.state, isShopDown: stakes.isShopDown };
  await save((current) => (isTold ? noteTold(withRolloutTrouble(current, serial, trouble)) : current));
  return isTold ? [result] : [];
}

async function forEachService(
  services: [string, string[]][],
  work: (service: string, names: string[]) => Promise<Result[]>,
): Promise<Result[]> {
  const alone = ([service, names]: [string, string[]]): Promise<Result[]> =>
    work(service, names).catch((error: unknown) => [failed(NO_ACCOUNT, error)]);
  return (await pMap(services, alone, { concurrency: AT_ONCE })).flat();
}

/**
 * Restarts the services of these accounts (default: all) that have a new key to load.
 * The ledger tracks which do, so a repeat does nothing.
 */
export function restartServices(run: Run, ecs: Ecs, accounts?: Set<string>): Promise<Result[]> {
  const services = [...servicesIn(run.policy)].filter(([, names]) =>
    names.some((name) => accounts?.has(name) ?? true),
  );
  return forEachService(services, (service, names) => start(run, ecs, service, names, !accounts));
}

/** Checks each rollout that is under way, and retries those that could not be started. */
export async function watchRollouts(run: Run, ecs: Ecs): Promise<Result[]> {
  const services = servicesIn(run.policy);
  const rows = await serviceRows(run).readMany([...services.keys()].map(serviceRowName));
  return forEachService([...services], async (service, names) => {
    const row = rows.get(serviceRowName(service));
    if (row?.lease) return start(run, ecs, service, names);
    const rollout = row && unfinished(row);
    return rollout ? watch(run, ecs, row, service, names, rollout) : [];
  });
}

export function checkServices(run: Run, ecs: Ecs): Promise<Result[]> {
  return forEachService([...servicesIn(run.policy)], async (service) => {
    await ecs.deployments(service);
    const { rollout } = await serviceRows(run).read(serviceRowName(service));
    if (!rollout?.trouble || rollout.completed === rollout.serial)
      return [{ account: NO_ACCOUNT, outcome: 'healthy', reason: `ECS has the service ${service}.` }];
    const message = `The last rollout of ${service} ${rollout.trouble === 'stuck' ? 'is stuck' : 'failed'}`;
    throw new Problem(`rollout-${rollout.trouble}`, message, 'Mend the service, and deploy it.');
  });
}
