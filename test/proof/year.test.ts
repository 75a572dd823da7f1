import { expect, test } from 'vitest';
import { addShop, RESPONDER_SECRET, seller } from '../../drill/businesses.ts';
import { DAY, HOUR } from '../../lib/util/time.ts';
import { HEARTBEAT, SCHEDULED, startScene } from '../support/scene.ts';
import { SEED } from '../support/seeded-keys.ts';
import { seededRandom, START } from '../support/virtual-clock.ts';

const EVERY_HOURS = process.env.PROOF_RUNS ? 1 : 6;
const FAULTY_SWEEPS = 0.15;
const BAD_ROLLOUTS = 0.25;
const CONTAINER = 'noon/shops/container';
const ENDS_AT = Date.parse('2027-08-01T00:00:00Z');

function arrange({ world, policy }) {
  Object.assign(policy.responder, { rotateAfterDays: 60, expiresAfterDays: 90 });
  const accounts = {
    expiring: { rotateAfterDays: 30, expiresAfterDays: 45 },
    container: { rotateAfterDays: 10, restart: [{ ecsService: 'prod/web' }] },
    untried: { rotateAfterDays: 14, allowedIps: ['203.0.113.10'] },
    weekly: { rotateAfterDays: 7, expiresAfterDays: 12, reissue: 'auto' },
    agency: { rotateAfterDays: 30, revokeAfter: '2027-07-31' },
    idle: {},
  };
  for (const [name, settings] of Object.entries(accounts))
    policy.accounts[name] = addShop(world, name, settings).entry;
}

test('through a year of sweeps and faults, every unlocked account always has a working key, and nobody is woken', async () => {
  const random = seededRandom(SEED);
  const scene = await startScene({
    business: seller,
    shop: { rotateAfterDays: 30 },
    switches: { sessionOutlivesKey: false },
    policy: { sweep: { everyHours: EVERY_HOURS } },
    arrange,
    random,
  });
  const { clock, world, noon } = scene;
  const secrets = [RESPONDER_SECRET, ...Object.values(scene.policy.accounts).map(({ secret }) => secret)];
  const held = new Map(secrets.map((secret) => [secret, scene.storedKeyId(secret)]));
  const replaced = new Map();
  const broken = [];
  let renewals = 0;
  let faults = 0;
  // It reads its key only as it starts.
  const web = scene.aws.ecs.add('prod/web', () => scene.storedKeyId(CONTAINER));
  const containersKeys = new Set();
  let badRollouts = 0;

  // Runs after every outside call, so it sees every state that Noon and the secrets are ever in.
  const look = (call) => {
    // Nothing here is an emergency, unless the agency's access has ended and its lockdown is in doubt.
    const { subject, attributes } = call?.name === 'topics.notify' ? call.args[0] : {};
    const isEnding = clock.now() >= ENDS_AT && clock.now() < ENDS_AT + DAY;
    if (attributes?.severity === 'critical' && !isEnding) broken.push(`a page for "${subject}"`);
    containersKeys.add(scene.storedKeyId(CONTAINER));
    if (web.serving().some(({ holds }) => !noon.directory.isLive(holds)))
      broken.push(`prod/web at ${clock.now()}`);
    for (const [secret, before] of held) {
      const keyId = scene.storedKeyId(secret);
      if (keyId !== before) replaced.set(before, { at: clock.now(), cleanSweepsPastOverlap: 0 });
      renewals += Number(keyId !== before);
      held.set(secret, keyId);
      const hasEnded = secret.endsWith('agency') && clock.now() >= ENDS_AT;
      if (!hasEnded && !noon.directory.isLive(keyId))
        broken.push(`${secret} at ${new Date(clock.now()).toISOString()}`);
    }
  };

  for (let hour = 0; hour < 365 * 24; hour += EVERY_HOURS) {
    clock.time = Math.max(clock.time, START + hour * HOUR);
    look();
    const isFaulty = random() < FAULTY_SWEEPS;
    const [index, fate] = [
      Math.floor(random() * 16),
      ['crash-before', 'crash-after', 'fail', 'lose-answer'][Math.floor(random() * 4)],
    ];
    const invoke = (name, event) =>
      new Promise((onCrash) => {
        const before = (call) => (isFaulty && call.index === index ? (faults++, fate) : undefined);
        scene.cold(name, event, { before, after: look, onCrash }).then(onCrash, onCrash);
      });
    await invoke('sweep', SCHEDULED);

    // Its developers mend a bad rollout after three days, long after the overlap.
    const last = web.deployments.at(-1);
    web.fate = 'completes';
    if (last.fate !== 'completes' && clock.now() - last.at > 3 * DAY) {
      web.deploy();
      badRollouts++;
    }
    if (random() < BAD_ROLLOUTS) web.fate = ['fails', 'rolled-back', 'hangs'][badRollouts % 3];
    for (const { event } of world.undelivered.splice(0)) await invoke('restart', event);
    if (hour % 24 === 0) await invoke('restart', { action: 'sweep' });
    await invoke('restart', HEARTBEAT);

    for (const [keyId, state] of replaced) {
      if (!noon.directory.keys.has(keyId)) {
        if (clock.now() < ENDS_AT || clock.now() > ENDS_AT + DAY)
          expect(clock.now() - state.at).toBeGreaterThanOrEqual(DAY);
        replaced.delete(keyId);
      } else if (!isFaulty && clock.now() > state.at + (containersKeys.has(keyId) ? 6 : 1) * DAY) {
        // A crash before the commit starts the overlap anew at the next sweep that works.
        state.cleanSweepsPastOverlap++;
        expect(state.cleanSweepsPastOverlap, 'sweeps that left a replaced key alive').toBeLessThanOrEqual(2);
      }
    }

    if (hour % (90 * 24) === 45 * 24) {
      await scene.lock({ action: 'lockdown', accounts: ['weekly'] });
      await world.deliver();
      held.set('noon/shops/weekly', scene.storedKeyId('noon/shops/weekly'));
      for (const keyId of replaced.keys()) if (!noon.directory.keys.has(keyId)) replaced.delete(keyId);
    }
  }

  expect(broken).toEqual([]);
  expect(noon.directory.find('channel', scene.policy.accounts.agency.channelIdentifier).keys.size).toBe(0);
  expect(renewals).toBeGreaterThan(90);
  expect([badRollouts > 2, web.deployments.length > 35]).toEqual([true, true]);
  expect(faults).toBeGreaterThan(20);
});
