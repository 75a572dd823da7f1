// A row moves when its account changes its identifier, and once in the upgrade to ledger format 2.
import { describe, expect, test } from 'vitest';
import { MINUTE } from '../../lib/util/time.ts';
import { openReleased } from '../support/released.ts';
import { HEARTBEAT, SCHEDULED } from '../support/scene.ts';
import { atEveryCall, CRASHES } from './crash-points.ts';

describe('after a change to the other identifier', () => {
  const options = { shop: { reissue: 'auto' } };

  async function recoverAndChange(referee) {
    const { scene } = referee;
    await referee.deliver('sweep', SCHEDULED);
    const incident = referee.incident('alarm');
    await referee.lock(incident);
    await referee.followUps();
    await scene.change({ channelIdentifier: undefined, userCode: scene.shop.account.userCode });
    scene.clock.skip(MINUTE);
    return incident;
  }

  test('a replay spares the replacement key, wherever the heartbeat that moves the row crashes or meets it', async () => {
    const replay = (referee) => referee.lock([...referee.incidents.values()][0]);
    await atEveryCall(options, [...CRASHES, replay], async (referee, fate) => {
      const incident = await recoverAndChange(referee);
      const keys = referee.scene.keyIds();
      await referee.attempt('lockdown', HEARTBEAT, { fate });
      await referee.lock(incident);
      await referee.settle();
      await referee.judge();
      expect([keys.length, referee.scene.keyIds()]).toEqual([1, keys]);
    });
  });

  test('a new incident is contained, wherever its lockdown crashes or meets that heartbeat', async () => {
    const beat = (referee) => referee.deliver('lockdown', HEARTBEAT);
    await atEveryCall(options, [...CRASHES, beat], async (referee, fate) => {
      await recoverAndChange(referee);
      const [leaked] = referee.scene.keyIds();
      await referee.lock(referee.incident('alarm'), fate);
      await referee.settle();
      await referee.judge();
      expect(referee.truth.exists(leaked)).toBe(false);
    });
  });
});

test('a swap of two identifiers that is mended after any call of a lockdown ends with the right account locked', async () => {
  async function swap({ scene, mischief }) {
    const [a, b] = [scene.shop.entry, scene.outlet.entry];
    [a.channelIdentifier, b.channelIdentifier] = [b.channelIdentifier, a.channelIdentifier];
    mischief.add('redeploy');
    await scene.redeploy();
  }

  await atEveryCall({}, [swap, ...CRASHES], async (referee, fate) => {
    const { scene } = referee;
    await referee.deliver('sweep', SCHEDULED);
    await swap(referee);
    await referee.lock(referee.incident('alarm'), fate);
    if (scene.shop.entry.channelIdentifier !== scene.shop.account.channelIdentifier) await swap(referee);
    await referee.settle();
    expect([scene.keyIds(), (await scene.row('outlet')).status]).toEqual([[], 'active']);

    // As the manual says to do for a neighbour whose account was emptied.
    await referee.request(referee.incident('request', scene.outlet));
    await referee.judge();
  });
});

// Judged by Noon's keys and by the recorded history. test/rigs/released/story.js tells what each account went through.
describe('in the upgrade from 1.5.0', () => {
  const lockRenewed = { action: 'lockdown', accounts: ['renewed'], id: 'INC-new' };
  const FIRST_EVENTS = {
    'a replay': ({ events }) => events.reissued,
    'a new incident': () => lockRenewed,
    'a heartbeat': () => HEARTBEAT,
  };

  /** Gives whether the first instance got as far as that call to the ledger. */
  async function play(first, fate, index) {
    const scene = await openReleased('33e7cd1');
    try {
      const { record } = scene;
      const spared = scene.liveKeys('reissued');
      const secondInstance = async () => {
        for (const event of [record.events.reissued, lockRenewed]) await scene.cold('lockdown', event);
      };

      let calls = 0;
      const before = ({ port }) => {
        if (port !== 'ledger' || calls++ !== index) return undefined;
        return fate === 'meet' ? secondInstance() : fate;
      };
      await new Promise((onCrash, reject) =>
        scene.cold('lockdown', FIRST_EVENTS[first](record), { before, onCrash }).then(onCrash, reject),
      );

      // One heartbeat finishes a move that was cut short, and the next finds the lockdown in that row.
      for (let beats = 0; beats < 2; beats++) {
        scene.clock.skip(5 * MINUTE);
        await secondInstance();
        await scene.heartbeats();
      }
      const keys = Object.fromEntries(
        ['reissued', 'renewed', 'failed', 'shop'].map((name) => [name, scene.liveKeys(name)]),
      );
      expect(keys, `${fate} at call ${index}`).toEqual({
        reissued: spared,
        renewed: [],
        failed: [],
        shop: [],
      });
      for (const name of ['reissued', 'renewed', 'new-name'])
        expect((await scene.history(name)).slice(-record.histories[name].length)).toEqual(
          record.histories[name],
        );
      const [{ outcome }] = await scene.run('reissue', { action: 'reissue', accounts: ['shop'] });
      expect(outcome, `${fate} at call ${index}`).toBe('reissued');
      return calls > index;
    } finally {
      await scene.close();
    }
  }

  test.each(Object.keys(FIRST_EVENTS))(
    'nothing is lost, wherever %s crashes or meets another function',
    async (first) => {
      // A heartbeat moves every row in the same way, so a sample of its calls will do.
      const stride = first === 'a heartbeat' && !process.env.PROOF_RUNS ? 5 : 1;
      let index = 0;
      for (let isReached = true; isReached; index += stride)
        for (const fate of ['crash-before', 'crash-after', 'meet'])
          isReached = await play(first, fate, index);
      expect(index).toBeGreaterThan(3);
    },
  );
});
