// The work that removes single keys outside the sweep, cut short at every outside call.
import { expect, test } from 'vitest';
import { HEARTBEAT, SCHEDULED } from '../support/scene.ts';
import { watch } from '../support/secret-reads.ts';
import { endResponder, enroll } from './commands.ts';
import { atEveryCall, BUSINESSES, CRASHES, OUTAGE } from './crash-points.ts';
import { readResponder } from './mischief.ts';

const NO_FAULT = () => undefined;

async function failLockdown(referee) {
  const { noon, clock } = referee.scene;
  await referee.deliver('sweep', SCHEDULED);
  noon.fault = ({ name }) => (name === 'remove' ? { status: 403, body: 'PERMISSION_DENIED' } : undefined);
  await referee.lock(referee.incident('alarm'));
  noon.fault = NO_FAULT;
  clock.skip(60_000);
}

async function judgeTakenOver(referee) {
  const { truth, scene } = referee;
  await referee.settle(2);
  await referee.judge();
  expect([scene.shop.key.key_id, truth.applicationKey].map((id) => truth.exists(id))).toEqual([false, true]);
}

test.each(BUSINESSES)(
  'an enrolment that takes over for %s can be run again after any crash',
  async (_name, options) => {
    await atEveryCall(options, CRASHES, async (referee, fate, hit) => {
      await failLockdown(referee);
      await enroll(referee, referee.scene.shop, fate);
      // The lease of a laptop that has crashed must run out.
      referee.scene.clock.skip(10 * 60_000);
      if (hit()) await enroll(referee, referee.scene.shop, NO_FAULT);
      await judgeTakenOver(referee);
    });
  },
);

test.each(BUSINESSES)(
  'the leaked key of %s goes, wherever the heartbeat is cut short',
  async (_name, options) => {
    await atEveryCall({ ...options, hasPager: true }, [...CRASHES, OUTAGE], async (referee, fate) => {
      await failLockdown(referee);
      await enroll(referee, referee.scene.shop, NO_FAULT);
      await referee.deliver('lockdown', HEARTBEAT, { fate });
      await judgeTakenOver(referee);
    });
  },
);

test.each(BUSINESSES)(
  "a stranger's read ends the responder's key of %s, and no other",
  async (_name, options) => {
    const arrange = ({ policy }) => policy.triggers.push(watch('enforce', { accounts: ['shop'] }));
    await atEveryCall(
      { ...options, arrange, isResponderOurs: true },
      [...CRASHES, OUTAGE],
      async (referee, fate) => {
        const { truth } = referee;
        const read = truth.responderKey;
        await readResponder(referee, fate);
        await referee.settle(2);
        await referee.judge();
        expect([read, truth.responderKey, truth.applicationKey].map((id) => truth.exists(id))).toEqual([
          false,
          true,
          true,
        ]);
      },
    );
  },
);

test('the test of the owner role leaves every real key, and no key of its own that nobody knows of', async () => {
  const options = { ...BUSINESSES[1][1], switches: { unknownKeyId: 'error' } };
  await atEveryCall(options, [...CRASHES, OUTAGE], async (referee, fate) => {
    const keys = referee.scene.keyIds();
    await referee.deliver('lockdown', HEARTBEAT, { fate });
    await referee.settle(2);
    await referee.judge();
    expect(referee.scene.keyIds()).toEqual(expect.arrayContaining(keys));
  });
});

test.each(BUSINESSES)(
  "destroy takes only the responder's key of %s, and can be run again",
  async (_name, options) => {
    const play = async (referee, fate) => {
      const { truth, scene } = referee;
      const isDone = await endResponder(referee, fate);
      expect([isDone && truth.exists(truth.responderKey), truth.exists(truth.applicationKey)]).toEqual([
        false,
        true,
      ]);
      scene.clock.skip(10 * 60_000);
      await endResponder(referee, NO_FAULT);
      expect([
        truth.exists(truth.responderKey),
        truth.exists(truth.applicationKey),
        referee.violations,
      ]).toEqual([false, true, []]);
    };
    await atEveryCall({ ...options, isResponderOurs: true }, CRASHES, play);
  },
);
