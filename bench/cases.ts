import { execFileSync } from 'node:child_process';
import { ADDRESS } from '../drill/world.ts';
import type { FunctionName } from '../lib/aws/stack-names.ts';
import { count } from '../lib/util/text.ts';
import { againstBaseline, againstLimit, median, spread, type Figure } from './figures.ts';
import { HEAP_CAP_MB, ROUND_TRIP_MS, type Timing } from './rig.ts';
import { addListed } from './add.ts';
import { MEMBER_CASES } from './members.ts';
import { inTurn, REPEATS, revoked, WARM_UPS, warmLockdown, withRig } from './timing.ts';

const RATE_LIMIT = 1500;
const WINDOW_MS = Number(process.env.BENCH_WINDOW_SECONDS ?? 60) * 1000;

/** From the start of a Node process that does nothing, to its end. */
function bareStartMs(): number {
  const startedAt = performance.now();
  execFileSync(process.env.LAMBDA_NODE ?? process.execPath, ['-e', '0'], { env: {} });
  return performance.now() - startedAt;
}

const mostConnections = (timings: Timing[] = []): number =>
  Math.max(...timings.map(({ connections }) => connections));

function idle(name: string, isSeller: boolean): Promise<Figure[]> {
  return withRig({ isSeller }, async (rig) => {
    const shops = [rig.business.shop];
    // The baseline cannot give a responder its key back, so it revokes a neighbour of the seller.
    const baselineShops = isSeller
      ? [{ ...rig.business.shop, account: rig.world.noon.directory.addAccount('neighbour') }]
      : shops;
    const [ours, baseline] = [await warmLockdown(rig), rig.spawn('baseline')];
    const timings = await inTurn(
      WARM_UPS + REPEATS,
      async () => {
        await ours.invoke({ action: 'heartbeat' });
        await rig.closeConnections();
        return rig.time(ours, rig.request(), shops);
      },
      () =>
        rig
          .closeConnections()
          .then(() => rig.time(baseline, rig.baselineEvent(baselineShops), baselineShops)),
    );
    for (const child of [ours, baseline]) child.stop();
    const [mine = [], theirs = []] = timings.map((side) => revoked(side.slice(WARM_UPS)));
    const limitMs = 3 * ROUND_TRIP_MS;
    return [
      {
        name,
        measured: spread(mine),
        baseline: againstBaseline(mine, theirs),
        limit: againstLimit(mine, limitMs, '3 round trips'),
        target: '1.05x the limit',
        isMet: median(mine) <= 1.05 * limitMs,
      },
    ];
  });
}

function cold(name: string, options: { fleetSize?: number; isSeller?: boolean }): Promise<Figure[]> {
  return withRig(options, async (rig) => {
    const shops = [rig.business.shop];
    const neighbours = [{ ...rig.business.shop, account: rig.world.noon.directory.addAccount('neighbour') }];
    const bareStarts: number[] = [];
    const [ours, baseline] = await inTurn(
      REPEATS,
      () => rig.time('lockdown', rig.request(), shops),
      () =>
        rig
          .time('baseline', rig.baselineEvent(neighbours), neighbours)
          .finally(() => bareStarts.push(bareStartMs())),
    );
    const [mine, limitMs] = [revoked(ours), median(bareStarts) + 4 * ROUND_TRIP_MS];
    return [
      {
        name,
        measured: `${spread(mine)}, on ${count(mostConnections(ours), 'connection')}`,
        baseline: againstBaseline(mine, revoked(baseline)),
        limit: againstLimit(mine, limitMs, 'a bare start and 4 round trips'),
        target: '1.2x the limit, 1 connection',
        isMet: median(mine) <= 1.2 * limitMs && mostConnections(ours) === 1,
      },
    ];
  });
}

function thousand(): Promise<Figure[]> {
  return withRig({ fleetSize: 1000 }, async (rig) => {
    const { fleet } = rig;
    const lock = (): Promise<Timing> => rig.time('lockdown', rig.request({ groups: ['fleet'] }), fleet);
    const before = [await lock(), await lock(), await lock()];
    const baseline = revoked([await rig.time('baseline', rig.baselineEvent(fleet), fleet)]);
    const mine = revoked([...before, await lock(), await lock()]);
    const trips = 3 + Math.ceil(fleet.length / rig.world.deployed.policy.lockdown.concurrency);
    return [
      {
        name: '1,000 accounts, cold, no rate limit',
        measured: spread(mine),
        baseline: againstBaseline(mine, baseline),
        limit: againstLimit(
          mine,
          bareStartMs() + trips * ROUND_TRIP_MS,
          `a bare start and ${trips} round trips`,
        ),
        target: '30x as fast as the baseline',
        isMet: median(baseline) >= 30 * median(mine),
      },
    ];
  });
}

const withinCap = (name: string, finishedMs: number, peakMegabytes: number): Figure => ({
  name,
  measured: `all done in ${spread([finishedMs])}; the process peaks at ${peakMegabytes.toFixed(0)} MB`,
  // Past the cap Node ends the process, and the run with it.
  limit: `completed with the heap capped at ${HEAP_CAP_MB} MB`,
});

function rateLimited(): Promise<Figure[]> {
  return withRig(
    { fleetSize: 10_000, switches: { requestsPerWindow: RATE_LIMIT, windowMs: WINDOW_MS } },
    async (rig) => {
      const { fleet } = rig;
      const { revokedMs, finishedMs, peakMegabytes } = await rig.time(
        'lockdown',
        rig.request({ groups: ['fleet'] }),
        fleet,
      );
      const limitMs = (Math.ceil(fleet.length / RATE_LIMIT) - 1) * WINDOW_MS + ROUND_TRIP_MS;
      return [
        {
          name: `10,000 accounts at 1,500 calls per ${WINDOW_MS / 1000} s`,
          measured: `${spread([revokedMs])}, none lost`,
          baseline: `not run: its round trips alone take ${spread([fleet.length * ROUND_TRIP_MS])}`,
          limit: againstLimit([revokedMs], limitMs, 'the rate limit'),
          target: '1.05x the limit',
          isMet: revokedMs <= 1.05 * limitMs,
        },
        withinCap('The same, checked and told', finishedMs, peakMegabytes),
      ];
    },
  );
}

function hungLedger(): Promise<Figure[]> {
  return withRig({}, async (rig) => {
    const child = await warmLockdown(rig);
    const lock = (hangs: boolean): Promise<Timing> => {
      rig.world.aws.fault = ({ service }) => (hangs && service === 'dynamodb' ? 'hang' : undefined);
      return rig.time(child, rig.request(), [rig.business.shop]);
    };
    const [hung, healthy] = await inTurn(
      5,
      () => lock(true),
      () => lock(false),
    );
    child.stop();
    const delayMs = Math.max(...revoked(hung)) - median(revoked(healthy));
    return [
      {
        name: 'Idle, with a ledger that hangs',
        measured: `${spread(revoked(hung))}, +${delayMs.toFixed(0)} ms at worst`,
        baseline: `${spread(revoked(healthy))}, when it answers`,
        target: '+1 s',
        isMet: delayMs <= 1000,
      },
    ];
  });
}

function routine(): Promise<Figure[]> {
  const options = {
    fleetSize: 10_000,
    shop: { reissue: 'auto', allowedIps: [ADDRESS.shop] },
    policy: { noon: { requestsPerMinute: 1_000_000 } },
  };
  return withRig(options, async (rig) => {
    const measure = async (name: FunctionName, event: unknown): Promise<Figure> => {
      const [child, startedAt] = [rig.spawn(name), performance.now()];
      const { error, peakMegabytes } = await child.invoke(event).finally(() => child.stop());
      if (error) throw new Error(error.slice(0, 500));
      return withinCap(
        `10,000 accounts, no rate limit: ${name}`,
        performance.now() - startedAt,
        peakMegabytes,
      );
    };
    const lockdown = await measure('lockdown', rig.request({ groups: ['fleet'] }));
    const reissue = await measure('reissue', rig.world.undelivered.shift()?.event);
    if (rig.fleet.some(({ account }) => account.keys.size !== 1))
      throw new Error('An account got no new key');
    return [lockdown, reissue, await measure('sweep', {})];
  });
}

export const CASES: Record<string, () => Promise<Figure[]>> = {
  idle: () => idle('Idle, one account', false),
  'idle-seller': () => idle("Idle, the responder's own account", true),
  cold: () => cold('Cold, one account', {}),
  'cold-seller': () => cold("Cold, the responder's own account", { isSeller: true }),
  'cold-policy': () => cold('Cold, one account of 1,000 in the policy', { fleetSize: 1000 }),
  ledger: hungLedger,
  thousand,
  routine,
  'rate-limit': rateLimited,
  ...MEMBER_CASES,
  add: addListed,
};
