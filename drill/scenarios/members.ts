import type { Report } from '../../lib/ledger/report.ts';
import { HOUR } from '../../lib/util/time.ts';
import { alarmEvent } from '../alarm-events.ts';
import { integrator, openSellers, SELLERS, SELLERS_ALARM } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const members: Scenario = {
  summary: 'sellers join an open group through OAuth, are locked with the ledger down, and leave',

  async play(world, timeline, clock) {
    const business = integrator(world);
    openSellers(business);
    await world.deploy(business.policy);
    const { directory } = world.noon;
    const join = (name: string, key: object): Promise<Report> =>
      world.invoke('accounts', { action: 'add', group: SELLERS, name, key });
    const works = (name: string, address = ADDRESS.shop): Promise<boolean> =>
      world.logsIn(world.keyInSecret(`noon/sellers/${name}`), address);

    timeline.say(
      'Two sellers approve the application, and the backend hands each exchange to the accounts function',
    );
    await join('riyadh', directory.exchange('riyadh', 'PRJ7001'));
    await join('jeddah', directory.exchange('jeddah', 'PRJ7002'));
    timeline.claim(
      "With no deploy, each has a new key that works from the backend's address alone, and keeps its own project",
      (await works('riyadh')) &&
        !(await works('riyadh', ADDRESS.intruder)) &&
        world.keyInSecret('noon/sellers/jeddah').project_code === 'PRJ7002',
    );

    timeline.say(
      "Someone in the backend hands in a seller's key, and writes the owner's identifier into the file",
    );
    const { result } = directory.exchange('dammam', 'PRJ7003');
    await join('dammam', { ...result, channel_identifier: business.owner.channelIdentifier });
    timeline.claim(
      "Noon says whose key it is, so the owner's account gets no new key",
      business.owner.keys.size === 1 &&
        world.keyInSecret('noon/sellers/dammam').channel_identifier.startsWith('dammam@'),
    );

    timeline.say('jeddah ends its contract');
    const leaving = world.keyInSecret('noon/sellers/jeddah');
    await world.invoke('accounts', { action: 'remove', accounts: ['jeddah'], keys: 'revoke' });
    timeline.claim('Its keys are revoked', !(await world.logsIn(leaving, ADDRESS.shop)));
    timeline.show(world.notifications.at(-1), 'scheduled for deletion');
    await world.deliver();

    clock.skip(HOUR);
    timeline.say('An hour later DynamoDB is down, and the alarm for the whole group fires');
    world.aws.fault = ({ service }) => (service === 'dynamodb' ? 'denied' : undefined);
    await world.invoke('lockdown', alarmEvent('direct', SELLERS_ALARM, clock.now()));
    timeline.claim(
      'Every member is found by its secret, and locked. The listed shop is not',
      !(await works('riyadh')) &&
        !(await works('dammam')) &&
        (await world.logsIn(business.shop.key, ADDRESS.shop)),
    );
    timeline.show(world.notifications.at(-1), 'ledger DOWN');
  },
};
