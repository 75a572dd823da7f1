import { gatewayFor } from '../../lib/noon/connect.ts';
import { searchContent } from '../../lib/scan/content.ts';
import type { IdentifiedKey } from '../../lib/scan/findings.ts';
import { KeyIdentifier } from '../../lib/scan/identify-keys.ts';
import { ScanResults } from '../../lib/scan/results.ts';
import { placeOf } from '../../lib/scan/sighting.ts';
import { integrator } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

export const scan: Scenario = {
  summary: 'a scan finds a key in an old commit, and leads to the right lockdown',
  async play(world, timeline, clock) {
    const { shop, outlet, owner, policy } = integrator(world);
    await world.deploy(policy);
    await world.invoke('sweep', {});
    const gateway = gatewayFor(await world.noon.urlFrom(ADDRESS.intruder), clock);
    const identifier = new KeyIdentifier(
      world.deployed.ports.ledger,
      { warn: (message) => timeline.say(message) },
      world.deployed.policy,
      gateway,
    );
    const find = async (text: string): Promise<IdentifiedKey | undefined> => {
      const results = new ScanResults();
      await searchContent(
        { place: placeOf('.env'), source: [Buffer.from(text)] },
        { sink: (place, sighting) => results.add(place, sighting), count: () => undefined },
      );
      return (await identifier.identify([...results.keys.values()]))[0];
    };

    const someOtherKey = world.noon.directory.addKey(owner).private_key;
    const forged = await find(JSON.stringify({ ...outlet.key, private_key: someOtherKey }));
    timeline.claim(
      "A pull request has the outlet's key id beside some other private key: that is not its key",
      forged?.state === 'foreign',
    );

    const history = `NOON_PEM=${Buffer.from(shop.key.private_key).toString('base64')}\n`;
    const leaked = await find(history);
    timeline.claim(
      "The history of .env holds a bare key in base64. Its hash says that it is the shop's, and it is live",
      leaked?.account === 'shop' && leaked.state === 'live',
    );

    await world.invoke('lockdown', {
      action: 'lockdown',
      accounts: [leaked?.account],
      reason: `A scan found a live key in ${[...(leaked?.key.places.keys() ?? [])].join()}`,
    });
    timeline.claim('The leaked key is refused', !(await world.logsIn(shop.key, ADDRESS.intruder)));
    timeline.claim("The outlet's key still works", await world.logsIn(outlet.key, ADDRESS.shop));
    timeline.show(world.notifications.at(-1), '.env');

    await world.invoke('reissue', { action: 'reissue', accounts: ['shop'] });
    timeline.claim(
      'The shop has a new key. The next scan finds the old commit again, and its key is dead',
      (await find(history))?.state === 'dead',
    );
  },
};
