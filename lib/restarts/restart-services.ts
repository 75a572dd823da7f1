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
import { announce, tellOnce } from '../workflows/run/announce.ts';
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

/** Keys that come one by one, each from its own alarm, then share a restart. */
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

/** Told before it is noted, so that a crash repeats a message and loses none. */
async function tell(run: Run, service: string, serial: number, result: Result): Promise<true> {
  // One incident for the service, so that a later rollout ends the page of an earlier one.
  const incident = { id: `restart:${service}`, source: `The restart of ${service}` };
  // The same id for each try, so that a channel does not hear again what only the topic has missed.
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

/** The current keys that no rollout has begun for, by the ids of their notes. */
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

/** The keys are noted under the next number first. Until the row has that number too, they count as not begun. */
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
    // Whoever took the lease over has used this number for other keys.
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
    const noteTold = await tellOnce(run, row, result.code, () => tell(run, service, serial, result));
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

/** Restarts the services of these accounts, or of all, that have a key to take up. The ledger says which, so a repeat does nothing. */
export function restartServices(run: Run, ecs: Ecs, accounts?: Set<string>): Promise<Result[]> {
  const services = [...servicesIn(run.policy)].filter(([, names]) =>
    names.some((name) => accounts?.has(name) ?? true),
  );
  return forEachService(services, (service, names) => start(run, ecs, service, names));
}

/** Looks at each rollout that is under way, and tries again those that could not be begun. */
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
