import { expect, test } from 'vitest';
import { DAY } from '../../lib/util/time.ts';
import { RENEW, SCHEDULED, SHOP_SECRET } from '../support/scene.ts';
import { atEveryCall, BUSINESSES, CRASHES, MEMBER, OUTAGE } from './crash-points.ts';
import { letIntruderIn, rollBack, unlock } from './mischief.ts';

const shop = { rotateAfterDays: 30 };

async function ageKeys(referee) {
  await referee.deliver('sweep', SCHEDULED);
  referee.scene.clock.skip(31 * DAY);
}

test.each([BUSINESSES[0], BUSINESSES[2], MEMBER])(
  'a renewal for %s survives a crash before and after every outside call',
  async (_name, options) => {
    await atEveryCall({ ...options, shop }, CRASHES, async (referee, fate) => {
      await ageKeys(referee);
      await referee.deliver('sweep', SCHEDULED, { fate });
      await referee.settle();
      await referee.judge();
      referee.scene.clock.skip(DAY);
      await referee.deliver('sweep', SCHEDULED);
      await referee.judge();
      expect(referee.scene.storedKeyId()).not.toBe(referee.scene.shop.key.key_id);
    });
  },
);

test('a retirement survives a crash before and after every outside call', async () => {
  await atEveryCall({ shop, switches: { unknownKeyId: 'error' } }, CRASHES, async (referee, fate) => {
    await ageKeys(referee);
    await referee.deliver('sweep', SCHEDULED);
    referee.scene.clock.skip(DAY);
    await referee.deliver('sweep', SCHEDULED, { fate });
    await referee.settle();
    expect((await referee.judge()).formerKeys).toEqual([]);
    expect(referee.scene.keyIds()).toEqual([referee.scene.storedKeyId()]);
  });
});

test('a revoked key has a label that says so, wherever the sweep after an unlock crashes', async () => {
  const play = async (referee, fate) => {
    const labels = async () =>
      (await referee.scene.world.deployed.ports.secrets.read(SHOP_SECRET)).stages.join();
    await referee.deliver('sweep', SCHEDULED);
    await referee.lock(referee.incident('alarm'));
    await unlock(referee);
    await referee.attempt('sweep', SCHEDULED, { fate });
    expect(await labels()).toMatch(/LOCKDOWN_(REVOKED|DEAD)/);
    await referee.settle();
    await referee.judge();
    expect(await labels()).toMatch(/^AWSCURRENT,LOCKDOWN_DEAD$/);
  };
  await atEveryCall({}, CRASHES, play, 4);
});

test('a lockdown in the middle of a renewal wins, at whichever call it comes', async () => {
  const overtake = (referee) => referee.lock(referee.incident('alarm'));
  await atEveryCall({ shop }, [overtake], async (referee, fate, hit) => {
    await ageKeys(referee);
    await referee.deliver('sweep', SCHEDULED, { fate });
    await referee.settle();
    const row = await referee.judge();
    if (hit()) expect([row.status, referee.scene.keyIds()]).toEqual(['locked', []]);
  });
});

test("emptying a seller's locked account again survives a crash before and after every outside call", async () => {
  const options = { ...BUSINESSES[1][1], policy: { lockdown: { keepEmpty: true } } };
  await atEveryCall(options, CRASHES, async (referee, fate) => {
    const intrude = await letIntruderIn(referee);
    await referee.lock(referee.incident('alarm'));
    await intrude();
    await referee.deliver('sweep', SCHEDULED, { fate });
    await referee.settle();
    await referee.judge();
    expect(referee.truth.madeBy('intruder').map(({ id }) => referee.truth.exists(id))).toEqual([false]);
  });
});

test('a retirement outlasts an outage that begins at any call', async () => {
  await atEveryCall({ shop }, [OUTAGE], async (referee, fate) => {
    await ageKeys(referee);
    await referee.deliver('sweep', SCHEDULED);
    referee.scene.clock.skip(DAY);
    await referee.deliver('sweep', SCHEDULED, { fate });
    await referee.settle();
    await referee.judge();
    expect(referee.scene.keyIds()).toEqual([referee.scene.storedKeyId()]);
  });
});

test('a secret that is rolled back to a revoked key at any call of a renewal costs no working key', async () => {
  await atEveryCall({ shop: { ...shop, reissue: 'auto' } }, [rollBack], async (referee, fate) => {
    await referee.lock(referee.incident('alarm'));
    await referee.followUps();
    await ageKeys(referee);
    await referee.deliver('sweep', SCHEDULED, { fate });
    await referee.settle();
    await referee.ask(RENEW);
    await referee.judge();
    expect(referee.truth.exists(referee.truth.applicationKey)).toBe(true);
  });
});
