import type { Result } from '../../lib/ledger/report.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { alarmEvent } from '../alarm-events.ts';
import { ALARM, integrator } from '../businesses.ts';
import { BAD_GATEWAY } from '../noon/simulator.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const outage: Scenario = {
  summary: 'Noon is down for an hour when the alarm fires, and the heartbeat finishes the job',
  async play(world, timeline, clock) {
    const { shop, policy } = integrator(world);
    await world.deploy(policy);
    await world.invoke('lockdown', { action: 'heartbeat' });
    world.noon.fault = () => BAD_GATEWAY;
    const event = alarmEvent('sns', ALARM, clock.now());
    timeline.say('Noon answers 502 to everything. The alarm fires');
    const threw = await world.invoke('lockdown', event).then(
      () => false,
      () => true,
    );
    timeline.claim(
      'After its own retries the function throws, so that Lambda will retry',
      threw && shop.account.keys.size === 1,
    );
    timeline.show(world.notifications.at(-1), 'Treat its keys as still working');

    const messages = world.notifications.length;
    const beatAfter = async (minutes: number): Promise<Result | undefined> => {
      clock.skip(minutes * MINUTE);
      const { results } = await world.invoke('lockdown', { action: 'heartbeat' });
      return results.find(({ account }) => account === 'shop');
    };
    timeline.claim(
      "The outage outlasts Lambda's retries. The heartbeat tries again, and wakes nobody",
      (await beatAfter(5))?.outcome === 'failed' && world.notifications.length === messages,
    );

    world.noon.fault = () => undefined;
    timeline.say('An hour later Noon is back. No event comes, only the next heartbeat');
    const result = await beatAfter(60);
    timeline.claim(
      'The account is contained, and the leaked key is refused',
      result?.outcome === 'contained' && !(await world.logsIn(shop.key, ADDRESS.intruder)),
    );
    timeline.show(world.notifications.at(-1), 'shop is locked');
  },
};
