import { integrator } from '../businesses.ts';
import type { Scenario } from '../timeline.ts';
import { roleArn, secretReadEvent, sessionOf } from '../trail-events.ts';
import { ADDRESS } from '../world.ts';

export const reader: Scenario = {
  summary: "a stranger reads the shop's secret, and the shop alone is locked",
  async play(world, timeline, clock) {
    const { shop, outlet, policy } = integrator(world, { reissue: 'auto' });
    policy.triggers = [
      { secretRead: { allow: [roleArn('shop-*')] }, accounts: ['shop', 'outlet'], mode: 'enforce' },
    ];
    await world.deploy(policy);
    await world.invoke('sweep', {});
    const readBy = (role: string, sessionName?: string): Promise<unknown> =>
      world.invoke('lockdown', secretReadEvent('noon/shops/shop', sessionOf(role, sessionName), clock.now()));

    for (const role of [roleArn('shop-web'), ...(world.aws.stack.roleArns ?? [])]) await readBy(role);
    timeline.claim(
      'The application and our own functions read the secret, and nothing happens',
      await world.logsIn(shop.key, ADDRESS.shop),
    );

    timeline.say("A build server's role reads it, in a session that is named after the application");
    await readBy(roleArn('build'), 'shop-web');
    timeline.claim('The key that it read is refused', !(await world.logsIn(shop.key, ADDRESS.intruder)));
    timeline.claim("Another account's key still works", await world.logsIn(outlet.key, ADDRESS.shop));
    timeline.show(world.notifications.at(-1), roleArn('build'));
    await world.deliver();
    timeline.claim('No new key follows, since the reader could read that too', shop.account.keys.size === 0);
  },
};
