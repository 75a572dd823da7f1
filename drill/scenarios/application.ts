import { integrator } from '../businesses.ts';
import { ReadOnceShop } from '../read-once-shop.ts';
import type { Scenario } from '../timeline.ts';
import { ADDRESS } from '../world.ts';

const SECRET = 'noon/shops/shop';

export const application: Scenario = {
  summary: 'a program that reads its key only at start comes through a renewal and a lockdown',
  async play(world, timeline) {
    const { shop, policy } = integrator(world, { allowedIps: [ADDRESS.shop] });
    await world.deploy(policy);
    const thisCommand = [process.execPath, ...process.execArgv, process.argv[1] ?? ''];
    const program = await ReadOnceShop.start(world, SECRET, thisCommand, ['--every', '1']);
    const comesBackAfter = async (action: string, what: string): Promise<void> => {
      const before = world.keyInSecret(SECRET).key_id;
      await world.invoke('reissue', { action, accounts: ['shop'] });
      const ms = world.keyInSecret(SECRET).key_id === before ? undefined : await program.msUntilLogin(200);
      timeline.claim(
        `${what} stores a new key, and the program logs in with it ${ms ?? 'no'} ms later`,
        ms !== undefined,
      );
    };
    try {
      timeline.say(`The program starts under: noon-lockdown run --secret ${SECRET} --every 1`);
      timeline.claim(
        'It logs in with the key from its environment',
        (await program.msUntilLogin(200)) !== undefined,
      );
      await comesBackAfter('renew', 'A renewal');
      await world.invoke('lockdown', { action: 'lockdown', accounts: ['shop'] });
      timeline.claim(
        'A lockdown revokes both keys. The program runs on, and Noon refuses it',
        shop.account.keys.size === 0 && (await program.msUntilLogin(400)) !== undefined,
      );
      await comesBackAfter('reissue', 'The re-issue');
      timeline.show(world.notifications.at(-1), `pull --secret ${SECRET}`);
      timeline.say('Without --every, run looks every 30 seconds, which adds up to that much');
    } finally {
      await program.stop();
    }
  },
};
