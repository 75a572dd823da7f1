// The cases for the members of an open group.
import type { Shop } from '../drill/businesses.ts';
import type { Report } from '../lib/ledger/report.ts';
import { SECOND } from '../lib/util/time.ts';
import type { FunctionProcess } from '../test/rigs/packaged/function-process.ts';
import { againstLimit, median, spread, type Figure } from './figures.ts';
import { ROUND_TRIP_MS, type Rig } from './rig.ts';
import { inTurn, REPEATS, revoked, WARM_UPS, warmLockdown, withRig } from './timing.ts';

const JOIN_MS = 2 * SECOND;

async function idleTimes(rig: Rig, target: object, shops: Shop[]): Promise<number[]> {
  const child = await warmLockdown(rig);
  const [timings = []] = await inTurn(WARM_UPS + REPEATS, async () => {
    await rig.closeConnections();
    return rig.time(child, rig.request(target), shops);
  });
  child.stop();
  return revoked(timings.slice(WARM_UPS));
}

function againstTrips(name: string, times: number[], trips: number, bound: number): Figure {
  const limitMs = trips * ROUND_TRIP_MS;
  return {
    name,
    measured: spread(times),
    limit: againstLimit(times, limitMs, `${trips} round trips`),
    target: `${bound}x the limit`,
    isMet: median(times) <= bound * limitMs,
  };
}

/** Until the answer, which comes after the new key is in the secret. */
async function joinTimes(rig: Rig, prefix: string, warm?: FunctionProcess): Promise<number[]> {
  const times: number[] = [];
  for (let index = 0; index < REPEATS; index++) {
    const key = rig.world.noon.directory.exchange(`${prefix}-${index}`, 'PRJ7001');
    await rig.closeConnections();

    const startedAt = performance.now();
    const child = warm ?? rig.spawn('accounts');
    const { report } = await child.invoke({ action: 'add', group: 'fleet', key });
    times.push(performance.now() - startedAt);
    if (!warm) child.stop();

    const outcomes = (report as Report).results.map(({ outcome }) => outcome).join();
    if (outcomes !== 'added,renewed') throw new Error(`A seller did not join: ${JSON.stringify(report)}`);
  }
  return times;
}

function amongTenThousand(): Promise<Figure[]> {
  return withRig({ fleetSize: 10_000, areMembers: true }, async (rig) => {
    const warm = rig.spawn('accounts');
    await warm.invoke({ action: 'heartbeat' });
    const joins = { Idle: await joinTimes(rig, 'idle', warm), Cold: await joinTimes(rig, 'cold') };
    warm.stop();

    const one = await idleTimes(rig, { accounts: ['shop-05000'] }, rig.fleet.slice(5000, 5001));
    return [
      ...Object.entries(joins).map(([state, times]) => ({
        name: `${state}, a seller joins 10,000 members`,
        measured: `${spread(times)}, until it has its new key`,
        target: '2 s',
        isMet: median(times) <= JOIN_MS,
      })),
      againstTrips('Idle, one member of 10,000', one, 3, 1.1),
    ];
  });
}

function idleThousand(areMembers: boolean): Promise<Figure[]> {
  return withRig({ fleetSize: 1000, areMembers }, async (rig) => {
    const times = await idleTimes(rig, { groups: ['fleet'] }, rig.fleet);
    const trips = 2 + Math.ceil(rig.fleet.length / rig.world.deployed.policy.lockdown.concurrency);
    return [againstTrips(`Idle, 1,000 ${areMembers ? 'members' : 'listed accounts'}`, times, trips, 1.25)];
  });
}

export const MEMBER_CASES: Record<string, () => Promise<Figure[]>> = {
  members: amongTenThousand,
  'thousand-members': async () => [...(await idleThousand(true)), ...(await idleThousand(false))],
};
