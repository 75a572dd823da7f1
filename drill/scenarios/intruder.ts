import { HOUR } from '../../lib/util/time.ts';
import { alarmEvent } from '../alarm-events.ts';
import { ALARM, integrator } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';

export const intruder: Scenario = {
  summary: "someone with an owner's session makes keys as fast as they are removed",
  async play(world, timeline, clock) {
    const { shop, policy } = integrator(world, { reissue: 'auto' });
    await world.deploy({ ...policy, lockdown: { keepEmpty: true } });
    world.noon.afterCall = ({ name }) =>
      void (name === 'remove' && world.noon.directory.addKey(shop.account));
    timeline.say('An intruder makes a new key after every removal. The alarm fires');
    const [result] = (await world.invoke('lockdown', alarmEvent('sns', ALARM, clock.now()))).results;
    timeline.claim(
      'The lockdown gives up after its checks and says contested',
      result?.outcome === 'contested',
    );
    await world.deliver();
    timeline.claim(
      'No new key is issued into that account',
      world.noon.calls.every(({ name }) => name !== 'create'),
    );
    timeline.show(world.notifications.at(-1), 'CONTESTED');

    world.noon.afterCall = () => undefined;
    timeline.say('A person locks again while the intruder pauses');
    const [again] = (await world.invoke('lockdown', { action: 'lockdown', accounts: ['shop'] })).results;
    timeline.claim(
      'The account is contained',
      again?.outcome === 'contained' && shop.account.keys.size === 0,
    );

    world.noon.directory.addKey(shop.account);
    timeline.say("A moment later the intruder's session makes one more key");
    const [report] = await world.deliver();
    timeline.claim(
      'The re-issue empties the account first, finds that key, and issues none',
      report?.results[0]?.outcome === 'contested' && shop.account.keys.size === 0,
    );
    world.noon.directory.addKey(shop.account);
    clock.skip(HOUR);
    await world.invoke('sweep', { 'detail-type': 'Scheduled Event' });
    timeline.claim('With keepEmpty, the sweep removes the next one too', shop.account.keys.size === 0);
  },
};
