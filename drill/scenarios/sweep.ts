import { DAY, isoTime } from '../../lib/util/time.ts';
import { integrator } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const sweep: Scenario = {
  summary: "a key is renewed with an overlap, and another account's access runs out",
  async play(world, timeline, clock) {
    const { shop, outlet, policy } = integrator(world, { rotateAfterDays: 30 });
    outlet.entry.revokeAfter = isoTime(clock.now() + 35 * DAY).slice(0, 10);
    await world.deploy(policy);
    const sweepAfter = async (days: number): Promise<void> => {
      clock.skip(days * DAY);
      await world.invoke('sweep', { 'detail-type': 'Scheduled Event' });
    };

    await sweepAfter(0);
    timeline.claim(
      "Day 0: no key changes, and people hear that the shop's has no IP lock",
      shop.account.keys.size === 1 &&
        world.notifications.some(({ message }) => message.includes('no IP lock')),
    );
    await sweepAfter(31);
    const renewed = world.keyInSecret('noon/shops/shop');
    timeline.claim(
      "Day 31: the shop's secret holds a new, working key",
      renewed.key_id !== shop.key.key_id && (await world.logsIn(renewed, ADDRESS.shop)),
    );
    timeline.claim('The old key still works during the overlap', await world.logsIn(shop.key, ADDRESS.shop));
    timeline.show(world.notifications.at(-1), 'Access ends');
    await sweepAfter(1);
    timeline.claim(
      'Day 32: the old key is removed, and the new one works on',
      !(await world.logsIn(shop.key, ADDRESS.shop)) && (await world.logsIn(renewed, ADDRESS.shop)),
    );
    await sweepAfter(4);
    await world.deliver();
    timeline.claim(
      "Day 36: the outlet's access has ended, and it gets no new key",
      outlet.account.keys.size === 0,
    );
  },
};
