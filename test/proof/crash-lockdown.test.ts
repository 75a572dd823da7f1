import { expect, test } from 'vitest';
import { SCHEDULED } from '../support/scene.ts';
import { atEveryCall, BUSINESSES, CRASHES, MEMBER } from './crash-points.ts';
import { deleteInPortal, setActive } from './mischief.ts';

const auto = { shop: { reissue: 'auto' } };

test.each([...BUSINESSES, MEMBER])(
  'a lockdown for %s survives a crash before and after every outside call',
  async (_name, options) => {
    await atEveryCall({ ...options, ...auto }, CRASHES, async (referee, fate) => {
      const incident = referee.incident('alarm');
      await referee.lock(incident, fate);
      await referee.settle();
      await referee.lock(incident, undefined, 'direct');
      const row = await referee.judge();
      expect(incident.doomed.filter((id) => referee.truth.exists(id))).toEqual([]);
      if (!referee.mischief.has('ledger')) expect(row.status).toBe(options.switches ? 'locked' : 'active');
    });
  },
);

test('a direct call that crashes once it has claimed is finished by the heartbeat, with no redelivery', async () => {
  await atEveryCall(
    {},
    ['crash-after'],
    async (referee, fate) => {
      await referee.deliver('sweep', SCHEDULED);
      const incident = referee.incident('request');
      let isClaimed = false;
      const watched = (call) => ((isClaimed ||= call.name === 'ledger.claim'), fate(call));
      await referee.attempt('lockdown', incident.event(), { incident, fate: watched });
      await referee.settle();
      expect([isClaimed, (await referee.judge()).status]).toEqual([true, 'locked']);
    },
    6,
  );
});

test('a twin that is slow at any call kills no replacement key, since none is made under its hold', async () => {
  await atEveryCall(auto, ['slow'], async (referee, fate) => {
    const incident = referee.incident('alarm');
    const slow = referee.lock(incident, async (call) =>
      call.port === 'ledger' ? void (await fate(call)) : fate(call),
    );
    await referee.scene.clock.sleep(1);
    await referee.lock(incident, undefined, 'eventbridge');
    await Promise.all([slow, referee.followUps()]);
    await referee.settle();
    expect((await referee.judge()).status).toBe('active');
  });
});

test.each([
  ["the responder's key is deleted", (referee) => deleteInPortal(referee, 0)],
  ['the account is deactivated', (referee) => setActive(referee, false)],
])(
  'where the session dies with its key, a lockdown claims nothing false if %s at any call',
  async (_name, act) => {
    const switches = { sessionOutlivesKey: false, deactivationEndsSessions: true };
    await atEveryCall({ ...BUSINESSES[2][1], switches }, [act], async (referee, fate) => {
      await referee.deliver('sweep', SCHEDULED);
      const incident = referee.incident('alarm');
      await referee.lock(incident, fate);
      await setActive(referee, true);
      await referee.settle(2);
      expect([(await referee.judge()).status, referee.truth.exists(incident.applicationKey)]).toEqual([
        'locked',
        false,
      ]);
    });
  },
);
