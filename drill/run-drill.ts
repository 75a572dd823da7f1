import { application } from './scenarios/application.ts';
import { intruder } from './scenarios/intruder.ts';
import { members } from './scenarios/members.ts';
import { leak } from './scenarios/leak.ts';
import { outage } from './scenarios/outage.ts';
import { reader } from './scenarios/reader.ts';
import { scan } from './scenarios/scan.ts';
import { selfRevokingSeller } from './scenarios/seller.ts';
import { sweep } from './scenarios/sweep.ts';
import { DrillClock, Timeline, type Moment, type Scenario } from './timeline.ts';
import { World } from './world.ts';

export const SCENARIOS = new Map<string, Scenario>(
  Object.entries({
    leak,
    seller: selfRevokingSeller,
    intruder,
    outage,
    sweep,
    scan,
    reader,
    application,
    members,
  }),
);

/** Throws at the first claim that is not true. */
export async function runDrill(scenario: Scenario, listener: (moment: Moment) => void): Promise<void> {
  const clock = new DrillClock();
  const world = await World.start({}, clock);
  try {
    await scenario.play(world, new Timeline(listener), clock);
  } finally {
    await world.close();
  }
}
