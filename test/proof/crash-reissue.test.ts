import { expect, test } from 'vitest';
import { atEveryCall, BUSINESSES, CRASHES, MEMBER, OUTAGE } from './crash-points.ts';

const canReissue = [...BUSINESSES.slice(0, 2), MEMBER];

test.each(canReissue)(
  'a re-issue for %s survives a crash before and after every outside call',
  async (_name, options) => {
    await atEveryCall({ ...options, shop: { reissue: 'auto' } }, CRASHES, async (referee, fate) => {
      await referee.lock(referee.incident('request'));
      await referee.followUps(fate);
      await referee.settle();
      expect((await referee.judge()).status).toBe('active');
    });
  },
);

test.each(canReissue)(
  "a lockdown that overtakes a person's re-issue for %s at any call wins",
  async (_name, options) => {
    const overtake = (referee) => referee.lock(referee.incident('request'));
    await atEveryCall(options, [overtake], async (referee, fate, hit) => {
      await referee.lock(referee.incident('request'));
      let hadBegun = false;
      const watched = (call) => {
        hadBegun ||= !hit() && call.name === 'ledger.write';
        return fate(call);
      };
      await referee.ask({ action: 'reissue', accounts: ['shop'] }, watched);
      await referee.settle();
      const row = await referee.judge();
      if (hit() && hadBegun) expect(row.status).toBe('locked');
    });
  },
);

test.each(canReissue)(
  'a re-issue for %s outlasts an outage that begins at any call',
  async (_name, options) => {
    await atEveryCall({ ...options, shop: { reissue: 'auto' } }, [OUTAGE], async (referee, fate) => {
      await referee.lock(referee.incident('request'));
      await referee.followUps(fate);
      await referee.settle();
      expect((await referee.judge()).status).toBe('active');
    });
  },
);
