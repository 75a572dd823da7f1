import { ADDRESS } from '../drill/world.ts';
import type { FunctionName } from '../lib/core/stack-names.ts';
import type { FunctionProcess } from '../scripts/packaged/function-process.ts';
import { median, speedUp, spread, type Figure } from './figures.ts';
import { LATENCY_MS, Rig, type Timing } from './rig.ts';

const REPEATS = 101;
const WARM_UPS = 3;
const RATE_LIMIT = 1500;
const WINDOW_MS = Number(process.env.BENCH_WINDOW_SECONDS ?? 60) * 1000;

/** Takes turns, so that a slow minute on the machine hits both sides alike. */
async function inTurn(repeats: number, ...sides: (() => Promise<Timing>)[]): Promise<Timing[][]> {
  const timings = sides.map((): Timing[] => []);
  for (let round = 0; round < repeats; round++) {
    for (const [index, side] of sides.entries()) timings[index]?.push(await side());
  }
  return timings;
}

const revoked = (timings: Timing[] = []): number[] => timings.map(({ revokedMs }) => revokedMs);

async function withRig(
  options: Parameters<typeof Rig.start>[0],
  measure: (rig: Rig) => Promise<Figure[]>,
): Promise<Figure[]> {
  const rig = await Rig.start(options);
  return measure(rig).finally(() => rig.close());
}

async function warmLockdown(rig: Rig): Promise<FunctionProcess> {
  const child = rig.spawn('lockdown');
  await child.invoke({ action: 'heartbeat' });
  return child;
}

function warm(name: string, isSeller: boolean): Promise<Figure[]> {
  return withRig({ isSeller }, async (rig) => {
    const shops = [rig.business.shop];
    // The baseline cannot give a responder its key back, so it revokes a neighbour of the seller.
    const baselineShops = isSeller
      ? [{ ...rig.business.shop, account: rig.world.noon.directory.addAccount('neighbour') }]
      : shops;
    const [ours, baseline] = [await warmLockdown(rig), rig.spawn('baseline')];
    const timings = await inTurn(
      WARM_UPS + REPEATS,
      async () => ours.invoke({ action: 'heartbeat' }).then(() => rig.time(ours, rig.request(), shops)),
      () => rig.time(baseline, rig.baselineEvent(baselineShops), baselineShops),
    );
    for (const child of [ours, baseline]) child.stop();
    const [mine, theirs] = timings.map((side) => side.slice(WARM_UPS));
    const { aws, noon } = mine?.at(-1)?.callsBefore ?? {};
    return [speedUp(`${name} (${aws} AWS and ${noon} Noon call first)`, revoked(mine), revoked(theirs), 1.7)];
  });
}

function cold(name: string, fleetSize: number): Promise<Figure[]> {
  return withRig({ fleetSize }, async (rig) => {
    const shops = [rig.business.shop];
    const [ours, baseline] = await inTurn(
      REPEATS,
      () => rig.time('lockdown', rig.request(), shops),
      () => rig.time('baseline', rig.baselineEvent(shops), shops),
    );
    return [speedUp(name, revoked(ours), revoked(baseline), 1.2)];
  });
}

function thousand(): Promise<Figure[]> {
  return withRig({ fleetSize: 1000 }, async (rig) => {
    const { fleet } = rig;
    const lock = (): Promise<Timing> => rig.time('lockdown', rig.request({ groups: ['fleet'] }), fleet);
    const baseline = (logInOnce: boolean): Promise<Timing> =>
      rig.time('baseline', rig.baselineEvent(fleet, logInOnce), fleet);
    const ours = [await lock(), await lock()];
    const plain = await baseline(false);
    ours.push(await lock(), await lock());
    const thrifty = await baseline(true);
    ours.push(await lock());
    return [
      speedUp('1,000 accounts, cold', revoked(ours), revoked([plain]), 30),
      speedUp('The same, against a baseline that logs in only once', revoked(ours), revoked([thrifty])),
    ];
  });
}

function rateLimited(): Promise<Figure[]> {
  return withRig(
    { fleetSize: 10_000, switches: { requestsPerWindow: RATE_LIMIT, windowMs: WINDOW_MS } },
    async (rig) => {
      const { revokedMs, finishedMs, peakMegabytes } = await rig.time(
        'lockdown',
        rig.request({ groups: ['fleet'] }),
        rig.fleet,
      );
      const leastMs = (Math.ceil(rig.fleet.length / RATE_LIMIT) - 1) * WINDOW_MS + LATENCY_MS;
      const excess = (revokedMs / leastMs - 1) * 100;
      const name = `10,000 accounts at 1,500 calls per ${WINDOW_MS / 1000} s`;
      return [
        {
          name,
          measured: spread([revokedMs]),
          against: `${spread([leastMs])}, the least possible`,
          result: `+${excess.toFixed(1)}%, none lost`,
          target: '5%',
          isMet: excess <= 5,
        },
        {
          name: 'The same, until all are checked and told',
          measured: spread([finishedMs]),
          against: '',
          result: '',
        },
        {
          name: 'The same, peak memory',
          measured: `${peakMegabytes.toFixed(0)} MB`,
          against: '',
          result: '',
          target: '256 MB',
          isMet: peakMegabytes < 256,
        },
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
    const against = `${spread(revoked(healthy))}, when it answers`;
    return [
      {
        name: 'A ledger that hangs',
        measured: spread(revoked(hung)),
        against,
        result: `+${delayMs.toFixed(0)} ms at worst`,
        target: '1 s',
        isMet: delayMs <= 1000,
      },
    ];
  });
}

async function growth(): Promise<Figure[]> {
  const figures: Figure[] = [];
  let first: { ms: number; megabytes: number } | undefined;
  for (const fleetSize of [2500, 5000, 10_000]) {
    const measured = await withRig({ fleetSize }, async (rig) => {
      const { revokedMs, finishedMs, peakMegabytes } = await rig.time(
        'lockdown',
        rig.request({ groups: ['fleet'] }),
        rig.fleet,
      );
      const each = { ms: finishedMs / fleetSize, megabytes: peakMegabytes / fleetSize };
      first ??= each;
      const isMet = peakMegabytes < 256 && each.ms <= first.ms && each.megabytes <= first.megabytes;
      const result = `${each.ms.toFixed(2)} ms an account, ${peakMegabytes.toFixed(0)} MB`;
      const target = first === each ? {} : { target: 'linear, 256 MB', isMet };
      return [
        {
          name: `${fleetSize.toLocaleString('en')} accounts, no rate limit`,
          measured: `${spread([revokedMs])}; all told in ${spread([finishedMs])}`,
          against: '',
          result,
          ...target,
        },
      ];
    });
    figures.push(...measured);
  }
  return figures;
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
      const measured = `all done in ${spread([performance.now() - startedAt])}`;
      return {
        name: `10,000 accounts, no rate limit: ${name}`,
        measured,
        against: '',
        result: `${peakMegabytes.toFixed(0)} MB`,
        target: '256 MB',
        isMet: peakMegabytes < 256,
      };
    };
    await measure('lockdown', rig.request({ groups: ['fleet'] }));
    const reissue = await measure('reissue', rig.world.undelivered.shift()?.event);
    if (rig.fleet.some(({ account }) => account.keys.size !== 1))
      throw new Error('An account got no new key');
    return [reissue, await measure('sweep', {})];
  });
}

export const CASES: Record<string, () => Promise<Figure[]>> = {
  warm: () => warm('Warm, one account', false),
  seller: () => warm("Warm, the responder's own account", true),
  cold: () => cold('Cold, one account', 0),
  'cold-policy': () => cold('Cold, one account of 1,000 in the policy', 1000),
  ledger: hungLedger,
  thousand,
  growth,
  routine,
  'rate-limit': rateLimited,
};
