// Rows are filed by identifier. No command takes part here, as when the template alone is deployed.
import { describe, expect, test } from 'vitest';
import { addShop } from '../../drill/businesses.ts';
import { DAY, MINUTE } from '../../lib/util/time.ts';
import { LOCK, startScene, startSwept } from '../support/scene.ts';

const ids = (history) => history.map(({ id }) => id);

describe('the first lockdown of an account', () => {
  async function ledgerCallsBeforeRemoval(scene) {
    const calls = [];
    await scene.cold('lockdown', LOCK, { sending: ({ name }) => calls.push(name) });
    expect(scene.keyIds()).toEqual([]);
    return calls.slice(0, calls.indexOf('noon.remove')).filter((name) => name.startsWith('ledger.'));
  }

  test('asks the ledger once, after any heartbeat', async () => {
    const scene = await startScene();
    await scene.beat();
    expect(await ledgerCallsBeforeRemoval(scene)).toEqual(['ledger.claim']);
  });

  test('asks it once after a rename', async () => {
    const scene = await startSwept({ policy: { triggers: [] } });
    const { shop, outlet } = scene.policy.accounts;
    scene.policy.accounts = { store: shop, outlet };
    await scene.redeploy();
    await scene.beat();
    scene.policy.accounts = { shop, outlet };
    await scene.redeploy();
    expect(await ledgerCallsBeforeRemoval(scene)).toEqual(['ledger.claim']);
  });

  test('also looks for an earlier row, if nothing has run before it', async () => {
    expect(await ledgerCallsBeforeRemoval(await startScene())).toEqual(['ledger.claim', 'ledger.lookUp']);
  });
});

describe.each([
  ['a stranger', (scene) => scene.change({ channelIdentifier: scene.stranger.account.channelIdentifier })],
  [
    'a neighbour',
    (scene) => {
      scene.outlet.entry.channelIdentifier = scene.shop.account.channelIdentifier;
      return scene.change({ channelIdentifier: scene.outlet.account.channelIdentifier });
    },
  ],
])("an identifier that slips to %s's", (_name, slip) => {
  async function slipped() {
    const scene = await startSwept({ policy: { triggers: [] } });
    scene.stranger = addShop(scene.world, 'stranger');
    await slip(scene);
    scene.clock.skip(MINUTE);
    return scene;
  }

  function mend(scene) {
    scene.outlet.entry.channelIdentifier = scene.outlet.account.channelIdentifier;
    scene.clock.skip(MINUTE);
    return scene.change({ channelIdentifier: scene.shop.account.channelIdentifier });
  }

  test.each([0, 1])('is never `contained`, with no sweep and %i heartbeats since', async (beats) => {
    const scene = await slipped();
    if (beats) await scene.beat();
    expect([await scene.lock(), scene.lastSeverity(), scene.keyIds().length]).toMatchObject([
      { outcome: 'failed', code: 'wrong-account' },
      'critical',
      1,
    ]);
  });

  test('has its lockdown finished by the heartbeat, once it is mended', async () => {
    const scene = await slipped();
    await scene.lock();
    await mend(scene);
    for (let beats = 0; beats < 3; beats++) {
      scene.clock.skip(5 * MINUTE);
      await scene.beat();
      await scene.world.deliver();
    }
    expect([scene.keyIds(), (await scene.row()).status]).toEqual([[], 'locked']);
  });

  test('does not make the same request a repeat, once it is mended', async () => {
    const scene = await slipped();
    await scene.lock({ ...LOCK, id: 'INC-1' });
    await mend(scene);
    expect([(await scene.lock({ ...LOCK, id: 'INC-1' })).outcome, scene.keyIds()]).toEqual(['contained', []]);
  });
});

describe("a change to the account's other identifier", () => {
  const byCode = ({ shop }) => ({ channelIdentifier: undefined, userCode: shop.account.userCode });
  const byChannel = ({ shop }) => ({
    channelIdentifier: shop.account.channelIdentifier,
    userCode: undefined,
  });

  test('keeps its incidents and its history, there and back', async () => {
    const scene = await startSwept({ shop: { reissue: 'auto' } });
    const alarm = scene.alarm();
    await scene.lock(alarm);
    await scene.world.deliver();
    const [keys, history] = [scene.keyIds(), ids(await scene.history())];
    expect([keys.length, history.length]).toEqual([1, 2]);

    for (const identifier of [byCode, byChannel, byCode]) {
      await scene.change(identifier(scene));
      scene.clock.skip(MINUTE);
      expect([(await scene.lock(alarm)).outcome, scene.keyIds()]).toEqual(['duplicate', keys]);
      expect([await scene.beat(), await scene.after(DAY)]).toEqual([[], []]);
      expect(ids(await scene.history()).slice(-history.length)).toEqual(history);
    }
  });

  test('keeps a lock, but asks for another if no login has shown that both are one account', async () => {
    const scene = await startSwept();
    await scene.lock();
    await scene.change(byCode(scene));
    expect([(await scene.row()).status, (await scene.reissue()).code]).toEqual([
      'locked',
      'identifier-changed',
    ]);
    await scene.lock();
    expect((await scene.reissue()).outcome).toBe('reissued');
  });

  test('keeps a lock, and is no news if a login has shown that', async () => {
    const scene = await startSwept();
    await scene.enroll(scene.noon.directory.addKey(scene.shop.account));
    await scene.lock();
    await scene.change(byCode(scene));
    expect((await scene.row()).status).toBe('locked');
    expect(await scene.after(DAY)).toContain('shop reminded');
    expect([(await scene.reissue()).outcome, scene.keyIds()]).toEqual(['reissued', [scene.storedKeyId()]]);
  });
});
