import { alarmEvent } from '../alarm-events.ts';
import { ALARM, integrator } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const leak: Scenario = {
  summary: 'a key leaks, an alarm fires, the shop comes back with an IP-locked key',
  async play(world, timeline, clock) {
    const { shop, outlet, policy } = integrator(world, { reissue: 'auto' });
    world.noon.directory.addKey(shop.account);
    await world.deploy(policy);
    await world.invoke('sweep', { 'detail-type': 'Scheduled Event' });
    timeline.claim(
      "The shop's leaked key logs in from a stranger's address",
      await world.logsIn(shop.key, ADDRESS.intruder),
    );

    const firedAt = clock.now();
    timeline.say(`The alarm ${ALARM} fires, through SNS`);
    const [result] = (await world.invoke('lockdown', alarmEvent('sns', ALARM, firedAt))).results;
    timeline.claim(
      'Both of its keys go, and a check finds none left',
      result?.outcome === 'contained' && result.keysRemoved === 2 && shop.account.keys.size === 0,
    );
    timeline.claim('The leaked key is refused', !(await world.logsIn(shop.key, ADDRESS.intruder)));
    timeline.claim("Another account's key still works", await world.logsIn(outlet.key, ADDRESS.shop));
    timeline.show(world.notifications.at(-1), 'shop is locked');

    await world.deliver();
    const fresh = world.keyInSecret('noon/shops/shop');
    timeline.claim(
      `The follow-up stores a new key, which works from ${ADDRESS.shop}`,
      await world.logsIn(fresh, ADDRESS.shop),
    );
    timeline.claim(
      `The new key is refused from ${ADDRESS.intruder}`,
      !(await world.logsIn(fresh, ADDRESS.intruder)),
    );

    const [replay] = (await world.invoke('lockdown', alarmEvent('eventbridge', ALARM, firedAt))).results;
    timeline.claim(
      'The same alarm comes again by EventBridge, and leaves the new key alone',
      replay?.outcome === 'duplicate' && (await world.logsIn(fresh, ADDRESS.shop)),
    );
  },
};
