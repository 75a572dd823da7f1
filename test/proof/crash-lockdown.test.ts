import { expect, test } from 'vitest';
import { atEveryCall, BUSINESSES, CRASHES } from './crash-points.ts';

test.each(BUSINESSES)(
  'a lockdown for %s survives a crash before and after every outside call',
  async (_name, options) => {
    await atEveryCall({ ...options, shop: { reissue: 'auto' } }, CRASHES, async (referee, fate) => {
      const incident = referee.incident('alarm');
      await referee.lock(incident, fate);
      await referee.settle();
      await referee.lock(incident, undefined, 'direct');
      const row = await referee.judge();
      expect(incident.doomed.filter((id) => referee.isLive(id))).toEqual([]);
      if (!referee.wasLedgerEverDown) expect(row.status).toBe(options.switches ? 'locked' : 'active');
    });
  },
);
