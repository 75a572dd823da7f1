import { alarmEvent } from '../alarm-events.ts';
import { ALARM, integrator } from '../businesses.ts';
import { BAD_GATEWAY } from '../noon/simulator.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const outage: Scenario = {
  summary: "Noon is down when the alarm fires, and Lambda's retry finishes the job",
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

    world.noon.fault = () => undefined;
    clock.skip(60_000);
    timeline.say('A minute later Noon is back, and Lambda delivers the event again');
    const [result] = (await world.invoke('lockdown', event)).results;
    timeline.claim(
      'The account is contained, and the leaked key is refused',
      result?.outcome === 'contained' && !(await world.logsIn(shop.key, ADDRESS.intruder)),
    );
  },
};
