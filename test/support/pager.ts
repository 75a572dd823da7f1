import { BAD_GATEWAY } from '../../drill/noon/simulator.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { startWithChannels } from './channels.ts';
import { HEARTBEAT, SCHEDULED } from './scene.ts';

/** Slack at its default and PagerDuty at critical, as the docs advise. */
export async function startWithPager({ arrange, ...options } = {}) {
  const scene = await startWithChannels({
    pagerSeverity: 'critical',
    ...options,
    arrange(scene) {
      scene.policy.notifications.channels.splice(1, 2);
      arrange?.(scene);
    },
  });
  const { channels, world, clock } = scene;
  return Object.assign(scene, {
    /** How often someone was woken, and how many pages are open. */
    pager: () => [channels.pages.length, channels.open.size],
    severities: () => world.notifications.map(({ attributes }) => attributes.severity),
    async sweepAfter(milliseconds) {
      clock.skip(milliseconds - MINUTE);
      await scene.run('sweep', SCHEDULED);
    },
    async beatChannels() {
      await scene.run('channels', HEARTBEAT);
    },
    setNoon: (isUp) => (scene.noon.fault = () => (isUp ? undefined : BAD_GATEWAY)),
  });
}
