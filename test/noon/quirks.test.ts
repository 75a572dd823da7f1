import { expect, test } from 'vitest';
import { addFleet, seller } from '../../drill/businesses.ts';
import { json } from '../../drill/http.ts';
import { MINUTE } from '../../lib/util/time.ts';
import { LOCK, startScene } from '../support/scene.ts';

const DEAD_KEY = { message: 'No service account found or key is deactivated', status_id: 3 };

test.each([
  [-20, 'wrong-clock', "20 minutes ahead of Noon's"],
  [6, 'wrong-clock', "6 minutes behind Noon's"],
  [2, 'key-refused', 'key is deactivated'],
])("a login that is refused while Noon's clock differs by %d minutes is %s", async (minutes, code, words) => {
  const scene = await startScene();
  const date = new Date(scene.clock.now() + minutes * MINUTE).toUTCString();
  scene.failNoon('login', json(400, DEAD_KEY, { date }), Infinity);
  const result = await scene.lock().catch((error) => JSON.parse(error.message).results[0]);
  expect(result).toMatchObject({ outcome: 'failed', code, error: expect.stringContaining(words) });
});

test('a fleet is locked though every answer renews the cookies that all workers share', async () => {
  let fleet;
  const scene = await startScene({
    switches: { renewsCookies: true },
    arrange: (built) => (fleet = addFleet(built.world, built, 80)),
  });
  const { results } = await scene.world.invoke('lockdown', { action: 'lockdown', groups: ['fleet'] });
  expect(new Set(results.map(({ outcome }) => outcome))).toEqual(new Set(['contained']));
  expect(fleet.filter(({ account }) => account.keys.size > 0)).toEqual([]);
  expect(scene.noon.calls.length).toBeLessThan(fleet.length * 4);
});

test("a seller's responder comes back from a crash with the cookies that Noon renewed last", async () => {
  const scene = await startScene({ business: seller, switches: { renewsCookies: true } });
  await new Promise((onCrash) => {
    const before = ({ name }) => (name === 'noon.whoami' ? 'crash-before' : undefined);
    void scene.cold('lockdown', LOCK, { before, onCrash });
  });
  scene.clock.skip(5 * MINUTE);
  await scene.beat();
  expect(scene.keyIds()).toEqual([scene.storedKeyId('noon/responder')]);
});

test('a dead session is replaced, though the CDN sets a new cookie on each refusal', async () => {
  const scene = await startScene();
  let refusals = 0;
  scene.noon.fault = ({ name }) =>
    name === 'remove' && scene.noonCalls('login').length < 2 && refusals < 20
      ? { status: 307, body: '', headers: { 'set-cookie': `bm_sv=${++refusals}` } }
      : undefined;
  expect([(await scene.lock()).outcome, refusals]).toEqual(['contained', 1]);
});
