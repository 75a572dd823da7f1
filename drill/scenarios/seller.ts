import { alarmEvent } from '../alarm-events.ts';
import { ALARM, RESPONDER_SECRET, seller } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const selfRevokingSeller: Scenario = {
  summary: 'the responder revokes its own account: once with sessions that outlive keys, once without',
  async play(world, timeline, clock) {
    const { shop, responderKey, policy } = seller(world, { reissue: 'auto' });
    await world.deploy(policy);
    timeline.say("The seller's one account holds the shop's key and the responder's. The alarm fires");
    const [first] = (await world.invoke('lockdown', alarmEvent('direct', ALARM, clock.now()))).results;
    timeline.claim(
      "Every key goes, the responder's too",
      first?.outcome === 'contained' && !(await world.logsIn(responderKey, ADDRESS.functions)),
    );
    timeline.claim(
      'The open session makes a new responder key',
      await world.logsIn(world.keyInSecret(RESPONDER_SECRET), ADDRESS.functions),
    );
    await world.deliver();
    timeline.claim(
      'The shop gets a key of its own',
      shop.account.keys.size === 2 &&
        (await world.logsIn(world.keyInSecret('noon/shops/shop'), ADDRESS.shop)),
    );

    world.noon.switches.sessionOutlivesKey = false;
    clock.skip(60_000);
    timeline.say('Now suppose that Noon ends a session with its key. The alarm fires again');
    const [second] = (await world.invoke('lockdown', alarmEvent('direct', ALARM, clock.now()))).results;
    timeline.claim(
      'The account is still contained, and the responder is locked out',
      second?.outcome === 'contained' && second.responder === 'locked-out' && shop.account.keys.size === 0,
    );
    timeline.show(world.notifications.at(-1), 'enroll --responder');
  },
};
