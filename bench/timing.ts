// What the cases have in common.
import type { FunctionProcess } from '../test/rigs/packaged/function-process.ts';
import { Rig, type Timing } from './rig.ts';
import type { Figure } from './figures.ts';
export const REPEATS = Number(process.env.BENCH_REPEATS ?? 31);
export const WARM_UPS = 3;

/** Takes turns, so that a slow minute on the machine hits both sides alike. */
export async function inTurn(repeats: number, ...sides: (() => Promise<Timing>)[]): Promise<Timing[][]> {
  const timings = sides.map((): Timing[] => []);
  for (let round = 0; round < repeats; round++) {
    for (const [index, side] of sides.entries()) timings[index]?.push(await side());
  }
  return timings;
}

export const revoked = (timings: Timing[] = []): number[] => timings.map(({ revokedMs }) => revokedMs);

export async function withRig(
  options: Parameters<typeof Rig.start>[0],
  measure: (rig: Rig) => Promise<Figure[]>,
): Promise<Figure[]> {
  const rig = await Rig.start(options);
  return measure(rig).finally(() => rig.close());
}

export async function warmLockdown(rig: Rig): Promise<FunctionProcess> {
  const child = rig.spawn('lockdown');
  await child.invoke({ action: 'heartbeat' });
  return child;
}
