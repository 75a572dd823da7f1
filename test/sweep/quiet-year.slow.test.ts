import { expect, test } from 'vitest';
import { addFleet } from '../../drill/businesses.ts';
import { DAY, HOUR, isoTime, MINUTE } from '../../lib/util/time.ts';
import { LOOK_AT_ALL, WEB } from '../support/restarts.ts';
import { HEARTBEAT, SCHEDULED, startScene } from '../support/scene.ts';

const ROTATE_DAYS = 30;
/** Each sweep reads every account, so a year of 300 is left to the long run. */
const SIZES = process.env.PROOF_RUNS
  ? [[300, 365, 8, { renewals: 3613, messages: 265, restarts: 265 }]]
  : [
      [20, 365, 8, { renewals: 240, messages: 240, restarts: 240 }],
      [300, 4, 1, { renewals: 44, messages: 4, restarts: 4 }],
    ];

test.each(SIZES)(
  '%i staggered accounts take one message and one restart a day at most, through %i quiet days',
  async (size, days, everyHours, counts) => {
    const shops = [];
    const scene = await startScene({
      policy: { sweep: { everyHours } },
      arrange({ world, policy, aws, clock }) {
        shops.push(...addFleet(world, { policy }, size, { rotateAfterDays: ROTATE_DAYS, restart: WEB }));
        for (const [index, shop] of shops.entries()) {
          shop.keyMadeAt = clock.now() - (index / size) * ROTATE_DAYS * DAY;
          aws.secrets.set(
            shop.entry.secret,
            JSON.stringify({
              ...shop.key,
              issued_at: isoTime(shop.keyMadeAt),
              whitelisted_ips: shop.entry.allowedIps,
            }),
          );
          shop.keyId = shop.key.key_id;
        }
      },
    });
    const { world, clock, noon } = scene;
    const web = scene.aws.ecs.add('prod/web', () =>
      shops.map(({ entry }) => scene.storedKeyId(entry.secret)),
    );
    const [startedAt, messageTimes, ages] = [clock.now(), [], []];
    for (let hour = 0; hour < days * 24; hour += everyHours) {
      clock.time = startedAt + hour * HOUR;
      const sweptAt = clock.now();
      await scene.sweep(SCHEDULED);
      await world.deliver();
      if (hour % 24 === 0) await world.invoke('restart', LOOK_AT_ALL);
      clock.skip(5 * MINUTE);
      await world.invoke('restart', HEARTBEAT);
      while (messageTimes.length < world.notifications.length) messageTimes.push(sweptAt);
      for (const shop of shops) {
        const keyId = scene.storedKeyId(shop.entry.secret);
        if (keyId !== shop.keyId) {
          ages.push(sweptAt - shop.keyMadeAt);
          Object.assign(shop, { keyId, keyMadeAt: sweptAt });
        }
      }
      expect(shops.filter(({ keyMadeAt }) => sweptAt - keyMadeAt > ROTATE_DAYS * DAY)).toEqual([]);
      expect(
        web.serving().flatMap(({ holds }) => holds.filter((keyId) => !noon.directory.isLive(keyId))),
      ).toEqual([]);
    }

    const shortestGap = (times) => Math.min(...times.slice(1).map((time, index) => time - times[index]));
    expect(shortestGap(messageTimes)).toBeGreaterThanOrEqual(DAY);
    expect(shortestGap(web.deployments.slice(1).map(({ at }) => at))).toBeGreaterThan(DAY - MINUTE);
    expect(new Set(world.notifications.map(({ attributes }) => attributes.severity))).toEqual(
      new Set(['info']),
    );
    expect(Math.min(...ages)).toBeGreaterThanOrEqual((ROTATE_DAYS - 1) * DAY);
    expect(ages.length).toBeGreaterThan(((size * days) / ROTATE_DAYS) * 0.85);
    expect({
      renewals: ages.length,
      messages: messageTimes.length,
      restarts: web.deployments.length - 1,
    }).toEqual(counts);

    // Nothing is dropped: a person's sweep tells what waits for the next message.
    await scene.sweep({ requestedBy: 'a person' });
    const renewedNow = shops.filter(({ entry, keyId }) => scene.storedKeyId(entry.secret) !== keyId);
    const overlapping = shops.filter(({ account }) => account.keys.size > 1);
    const told = world.notifications.flatMap(({ message }) => message.match(/old key removed/g) ?? []);
    expect(told).toHaveLength(ages.length + renewedNow.length - overlapping.length);
  },
);
