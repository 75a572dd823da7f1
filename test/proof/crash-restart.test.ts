import { expect, test } from 'vitest';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { LOOK_AT_ALL, startWithService } from '../support/restarts.ts';
import { HEARTBEAT, RENEW } from '../support/scene.ts';

test.each(['crash-before', 'crash-after', 'fail', 'lose-answer'])(
  'with a %s at any call, the application is never down, and the old key goes in the end',
  async (fate) => {
    const scene = await startWithService();
    for (let index = 0, isHit = true; isHit; index++) {
      await scene.result('reissue', RENEW);
      const [{ event }] = scene.world.undelivered.splice(0);
      let calls = 0;
      isHit = false;
      const before = () => (calls++ === index ? ((isHit = true), fate) : undefined);
      for (const each of [event, HEARTBEAT]) {
        await new Promise((onCrash) =>
          scene.cold('restart', each, { before, onCrash }).then(onCrash, onCrash),
        );
        scene.clock.skip(5 * MINUTE);
      }
      await scene.after(2 * DAY);
      expect(scene.isUp()).toBe(true);
      await scene.world.invoke('restart', LOOK_AT_ALL);
      await scene.tick();
      await scene.after(HOUR);
      expect([scene.isUp(), scene.keyIds()]).toEqual([true, [scene.storedKeyId()]]);
    }
    expect(scene.forced()).toBeGreaterThan(10);
  },
);
