import pMap from 'p-map';
import { fingerprint } from '../core/incident.ts';
import { groupBy } from '../core/lists.ts';
import { failed, Problem } from '../core/problem.ts';
import { NO_ACCOUNT, type Result } from '../core/report.ts';
import type { BatchRowStore } from '../core/stores.ts';
import { listNames } from '../core/text.ts';
import { DAY, MINUTE, SECOND } from '../core/time.ts';
import { servicesOf, type Policy } from '../policy/policy.ts';
import { holdsLease, isLeased, withLease, withLeaseExpired, withoutLease } from '../rules/state/lease.ts';
import { isReminderDue, withReminded } from '../rules/state/reminders.ts';
import { updateRow } from '../workflows/ledger/update-row.ts';
import { announce, tellOnceADay } from '../workflows/run/announce.ts';
import { makeEntry, told, type Run } from '../workflows/run/run.ts';
import type { Ecs } from './ecs.ts';
import { rolloutStateOf, keyToRollOut, STUCK_AFTER_MS } from './rules.ts';
import {
  restartNoteId,
  serviceRowName,
  serviceRowSchema,
  withRollout,
  withRolloutCompleted,
  withRolloutTrouble,
  type Rollout,
  type ServiceRow,
} from './service-row.ts';

/** The least time between restarts, so that keys from separate alarms close together share one. */
const GATHER_MS = 20 * SECOND;
const LEASE_MS = MINUTE;
/** ECS takes five UpdateService calls a second. */
const AT_ONCE = 4;
const KEPT = 'Any key that the new one replaces is kept meanwhile, unless it expires';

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

/** Call before recording the result, so that a crash repeats the message instead of losing it. */
async function tell(run: Run, service: string, serial: number, result: Result): Promise<true> {
  // One incident id per service, so that a later rollout resolves the page for an earlier one.
  const incident = { id: `restart:${service}`, source: `The restart of ${service}` };
  // Use the same id for each attempt, so that a retry for the topic does not repeat the message in a channel.
  const what = [
    service,
    serial,
    'code' in result ? result.code : result.outcome,
    Math.floor(run.clock.now() / DAY),
  ];
  const entry = { ...makeEntry(run, { action: 'restart', incident }, result), id: fingerprint(what.join()) };
  const [unsent] = await announce(run, [told(entry)]);
  if (unsent) throw new Problem(unsent.code, unsent.error, unsent.cure, { retryable: true });
  return true;
}

/** The current keys that no rollout has begun for, as a map from note id to account name. */
async function uncovered(
  run: Run,
  row: ServiceRow,
  service: string,
  names: string[],
): Promise<Map<string, string>> {
  const due = [...(await run.ledger.readMany(names)).values()].flatMap((account): [string, string][] => {
    const key = keyToRollOut(account, service);
    return key ? [[restartNoteId(service, key), account.name]] : [];
  });
  const notes = await run.ledger.readNotes(
    'restart',
    due.map(([id]) => id),
  );
  return new Map(due.filter(([id]) => (notes.get(id)?.serial ?? Infinity) > (row.rollout?.serial ?? 0)));
}

/** Notes the keys under the next serial first. They count as not begun until the service's row has that serial too. */
async function force(
  run: Run,
  ecs: Ecs,
  row: ServiceRow,
  service: string,
  due: Map<string, string>,
): Promise<Result> {
  const serial = (row.rollout?.serial ?? 0) + 1;
  const names = [...due.values()];
  const [accounts, account] = [listNames(names), names.length === 1 ? names[0] : undefined];
  try {
    await run.ledger.writeNotes('restart', new Map([...due.keys()].map((id) => [id, { serial }])));
    const deployment = await ecs.force(service);
    const rollout = { serial, startedAt: run.clock.now(), deployment, accounts, account };
    // If we lost the lease, its new holder has used this serial for other keys.
    await updateRow(serviceRows(run), row, (current) =>
      holdsLease(current, run.id) ? withRollout(current, rollout) : current,
    );
    const reason = `${service} is restarting, for the new key of ${accounts}.`;
    return { account: account ?? NO_ACCOUNT, outcome: 'continued', reason };
  } catch (error) {
    const notes = [
      `${service} may not have the new key of ${accounts}. The restart is tried again. ${KEPT}.`,
    ];
    const result = { ...failed(account ?? NO_ACCOUNT, error), retryable: false, notes };
    const noteTold = await tellOnceADay(run, row, result.code, () => tell(run, service, serial, result));
    // The expired lease makes the next heartbeat try again.
    await updateRow(serviceRows(run), row, (current) => noteTold(withLeaseExpired(current, run.id)));
    return result;
  }
}

async function start(run: Run, ecs: Ecs, service: string, names: string[]): Promise<Result[]> {
  while (run.clock.now() < run.deadline) {
    const row = await serviceRows(run).read(serviceRowName(service));
    const due = await uncovered(run, row, service, names);
    const now = run.clock.now();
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

async function watch(
  run: Run,
  ecs: Ecs,
  row: ServiceRow,
  service: string,
  rollout: Rollout,
): Promise<Result[]> {
  const { serial, accounts, account = NO_ACCOUNT, startedAt } = rollout;
  const progress = await ecs.deployments(service).then(
    (found) => rolloutStateOf(rollout, found, run.clock.now()),
    (error: unknown) => {
      if (run.clock.now() - startedAt < STUCK_AFTER_MS) throw error;
      return { state: 'stuck', reason: failed(account, error).error } as const;
    },
  );
  if (progress.state === 'completed') {
    const reason = `Every task of ${service} has started anew since the new key of ${accounts} was stored.`;
    const result: Result = { account, outcome: 'restarted', reason };
    await tell(run, service, serial, result);
    await updateRow(serviceRows(run), row, (current) => withRolloutCompleted(current, serial));
    return [result];
  }
  if (!('reason' in progress)) return [];
  const isKnown = [progress.state, 'failed'].includes(rollout.trouble ?? '');
  if (isKnown && !isReminderDue(row, 'rollout', run.clock.now())) return [];
  const what =
    progress.state === 'failed' ? 'failed' : `is not done after ${STUCK_AFTER_MS / MINUTE} minutes`;
  const [cluster, name] = service.split('/');
  const problem = new Problem(
    `rollout-${progress.state}`,
    `The rollout of ${service} ${what}${progress.reason ? ` (${progress.reason})` : ''}`,
    `Mend what its events in ECS show, then deploy it, or run \`aws ecs update-service --cluster ${cluster} --service ${name} --force-new-deployment\`.`,
  );
  const notes = [`Some of its tasks may not have the new key of ${accounts}. ${KEPT}.`];
  const result = { ...failed(account, problem), notes };
  await tell(run, service, serial, result);
  await updateRow(serviceRows(run), row, (current) =>
    withReminded(withRolloutTrouble(current, serial, progress.state), 'rollout', run.clock.now()),
  );
  return [result];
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
  return forEachService(services, (service, names) => start(run, ecs, service, names));
}

/** Checks each rollout that is under way, and retries those that could not be started. */
export async function watchRollouts(run: Run, ecs: Ecs): Promise<Result[]> {
  const services = servicesIn(run.policy);
  const rows = await serviceRows(run).readMany([...services.keys()].map(serviceRowName));
  return forEachService([...services], async (service, names) => {
    const row = rows.get(serviceRowName(service));
    if (row?.lease) return start(run, ecs, service, names);
    const { rollout } = row ?? {};
    return row && rollout && rollout.completed < rollout.serial ? watch(run, ecs, row, service, rollout) : [];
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
