import { MINUTE } from '../../lib/util/time.ts';
import { HEARTBEAT, RENEW, startSwept } from './scene.ts';

export const WEB = [{ ecsService: 'prod/web' }];
export const LOOK_AT_ALL = { action: 'sweep' };

export async function startWithService({ shop = { restart: WEB }, ...options } = {}) {
  const scene = await startSwept({ shop, ...options });
  const { world, clock } = scene;
  const web = scene.aws.ecs.add('prod/web', scene.storedKeyId);
  const firstKey = scene.storedKeyId();
  return Object.assign(scene, {
    web,
    forced: () => web.deployments.length - 1,
    hasFirstKey: () => scene.keyIds().includes(firstKey),
    /** By the simulator's own state. */
    isUp: () => web.serving().every(({ holds }) => scene.noon.directory.isLive(holds)),
    renew: async (event = RENEW) => (await world.invoke('reissue', event), world.deliver()),
    async tick(milliseconds = 5 * MINUTE) {
      clock.skip(milliseconds);
      return (await world.invoke('restart', HEARTBEAT)).results.map(({ code, outcome }) => code ?? outcome);
    },
  });
}
