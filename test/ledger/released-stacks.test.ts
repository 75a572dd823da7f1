// An upgrade, seen from outside. Nothing here reads a row, so these tests hold for any stored format.
// test/rigs/released/story.js tells what happened to each account.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { alarmEvent } from '../../drill/alarm-events.ts';
import { DAY, HOUR, MINUTE } from '../../lib/util/time.ts';
import { openReleased, recordOf, RELEASED, startReleased } from '../support/released.ts';

const ask = (action, name, more) => ({ action, accounts: [name], ...more });
const alarm = ({ clock }, name) => alarmEvent('sns', `misuse-${name}`, clock.now());
const lineAbout = (name) => new RegExp(`^(- )?(Sweep FAILED for )?${name}([:.]| is| has|$)`, 'm');
const outcomesFor = (name, results) =>
  results.filter(({ account }) => account === name).map(({ outcome }) => outcome);

/** The ids of the live keys at Noon, by the name that each account was made with. */
const keysAtNoon = ({ record, noon, keyIds }) =>
  Object.fromEntries(
    record.accounts.map(({ channelIdentifier }) => [
      channelIdentifier.split('@')[0],
      keyIds(noon.directory.find('channel', channelIdentifier)),
    ]),
  );
const without = (map, names) =>
  Object.fromEntries(Object.entries(map).filter(([name]) => !names.includes(name)));

async function doctorsFailures(scene, name) {
  const { results } = await scene.world.invoke('reissue', { action: 'diagnose' });
  return results.flatMap(({ account, outcome, code }) =>
    account === name && outcome === 'failed' ? code : [],
  );
}

describe.each(RELEASED)('a stack that %s left', (commit) => {
  const record = recordOf(commit);
  const isAtLeast = (first) => RELEASED.indexOf(commit) >= RELEASED.indexOf(first);
  const hasRetries = isAtLeast('e2717fa');
  const hasRenames = isAtLeast('e2717fa');
  const hasSecretReads = isAtLeast('e2717fa');
  const hasSigns = isAtLeast('33e7cd1');
  const only = (has, ...values) => (has ? values : []);

  const locked = [
    'requested',
    'shop',
    'breaker',
    ...only(hasSecretReads, 'exposed'),
    ...only(hasRenames, 'new-locked'),
  ];
  const replayed = ['reissued', 'by-code', 'flapping', ...only(hasRenames, 'new-name')];
  const pageOf = (cause) => record.pages.find((page) => page.cause === cause)?.key;

  /** One scene for a group of tests, since a fresh one for each would take minutes. */
  function shared(play) {
    const seen = {};
    beforeAll(async () => play((seen.scene = await openReleased(commit)), seen));
    afterAll(() => seen.scene.close());
    return seen;
  }

  describe('whose first events are replays', () => {
    const seen = shared(async (scene, seen) => {
      seen.before = keysAtNoon(scene);
      for (const name of replayed) seen[name] = await scene.run('lockdown', record.events[name]);
      seen.requested = await scene.run('lockdown', record.events.requested);
    });

    test.each([...replayed, 'requested'])('knows the incident of %s as a duplicate', (name) => {
      expect(outcomesFor(name, seen[name])).toEqual(['duplicate']);
    });

    test('spares every replacement key', () => {
      expect(keysAtNoon(seen.scene)).toEqual(seen.before);
    });
  });

  describe('whose first event is a replay that two cold instances get at once', () => {
    const seen = shared(async (scene, seen) => {
      seen.before = keysAtNoon(scene);
      seen.reports = await Promise.all([1, 2].map(() => scene.cold('lockdown', record.events.reissued)));
    });

    test('has both find a duplicate', () => {
      const results = seen.reports.flatMap((report) => report.results);
      expect(outcomesFor('reissued', results)).toEqual(['duplicate', 'duplicate']);
    });

    test('spares the replacement key', () => {
      expect(keysAtNoon(seen.scene)).toEqual(seen.before);
    });
  });

  describe('whose first events are new incidents', () => {
    const KNOWN = { renewed: 2, reissued: 1, 'by-code': 1, 'new-name': 1, outlet: 1, requested: 0 };
    const seen = shared(async (scene, seen) => {
      seen.before = keysAtNoon(scene);
      for (const name of [...Object.keys(KNOWN), 'reused'])
        [seen[name]] = await scene.run('lockdown', ask('lockdown', name, { id: 'INC-new' }));
      seen.flapping = await scene.run('lockdown', alarm(scene, 'flapping'));
    });

    test.each(Object.entries(KNOWN))('contains %s, with keysKnown at %i', (name, keys) => {
      expect(seen[name]).toMatchObject({ outcome: 'contained', keysRemoved: keys, keysKnown: keys });
    });

    // 20e6f4e kept no key's owner, so its row also counts the key of the name's first account.
    test.runIf(isAtLeast('e2717fa'))('knows only of the present key under a reused name', () => {
      expect(seen.reused).toMatchObject({ keysKnown: 1 });
    });

    test('empties the account that has a reused name now', () => {
      expect(keysAtNoon(seen.scene).newcomer).toEqual([]);
    });

    test('spares the account that had that name before', () => {
      expect(keysAtNoon(seen.scene).reused).toEqual(seen.before.reused);
    });

    test("counts the day's automatic re-issues towards the breaker", () => {
      expect(outcomesFor('flapping', seen.flapping)).toEqual(['contained', 'held']);
    });
  });

  test('gives the due key when its follow-up is the first event', async () => {
    const scene = await startReleased(commit);
    await scene.run('reissue', record.events['due follow-up']);
    expect(scene.liveKeys('due')).toEqual([scene.keyInSecret('due')]);
  });

  test.runIf(hasRetries)('finishes a failed lockdown when a heartbeat is the first event', async () => {
    const scene = await startReleased(commit);
    await scene.heartbeats();
    expect(scene.liveKeys('failed')).toEqual([]);
  });

  test.runIf(hasSigns)('fails doctor for a sign of an intruder when that is the first event', async () => {
    expect(await doctorsFailures(await startReleased(commit), 'signed')).toEqual(['intruder-sign']);
  });

  describe('whose first events are requests for a key', () => {
    const seen = shared(async (scene, seen) => {
      for (const name of locked) seen[name] = await scene.run('reissue', ask('reissue', name));
    });

    test.each(locked)('re-issues %s', (name) => {
      expect(outcomesFor(name, seen[name])).toEqual(['reissued']);
    });
  });

  describe('whose history is read first', () => {
    const seen = shared(() => {});

    test.each(Object.keys(record.histories))('has all of it for %s, in order', async (name) => {
      expect(await seen.scene.history(name)).toEqual(record.histories[name]);
    });
  });

  describe('that runs by itself for a day, and is then put right by people', () => {
    const renewedAt = record.steps.find(({ results }) => results.includes('renewed renewed')).at;
    /** Their keys are meant to change. */
    const UNFINISHED = ['due', 'renewed', ...only(hasRetries, 'failed', 'contested')];
    // 20e6f4e noted a faulty secret under a topic that no later build reads.
    const TOLD_TODAY = [
      ...locked,
      'stuck',
      'refused',
      ...only(isAtLeast('e2717fa'), 'faulty'),
      ...only(hasSigns, 'signed'),
    ];
    const CURES = {
      shop: (scene) => scene.run('reissue', ask('reissue', 'shop')),
      breaker: (scene) => scene.run('reissue', ask('reissue', 'breaker')),
      exposed: (scene) => scene.run('reissue', ask('reissue', 'exposed')),
      signed: (scene) => scene.dismiss('signed'),
      failed: (scene) => scene.run('reissue', ask('reissue', 'failed')),
      contested: async (scene) => (
        await scene.dismiss('contested'),
        scene.run('reissue', ask('reissue', 'contested'))
      ),
      async sweep(scene) {
        scene.accountOf('stuck').quota = 5;
        await scene.run('reissue', ask('renew', 'stuck'));
        await scene.enroll(scene.noon.directory.addKey(scene.accountOf('refused')), 'refused');
        scene.clock.skip(HOUR);
        await scene.schedules();
      },
    };
    const causes = record.pages.map(({ cause }) => cause);
    // e2717fa did not note what a sweep's page waits for, so nothing ends that one.
    const ending = causes.filter((cause) => cause !== 'sweep' || isAtLeast('33e7cd1'));

    const seen = shared(async (scene, seen) => {
      const { clock, channels, world, policy } = scene;
      const resolved = () =>
        channels.heard.pagerDuty.flatMap((call) => (call.event_action === 'resolve' ? call.dedup_key : []));
      const takeMessages = () => {
        const text = world.notifications.map(({ message }) => message).join('\n');
        scene.aws.sns.published.length = 0;
        return text;
      };
      seen.before = keysAtNoon(scene);
      seen.secretsBefore = Object.keys(policy.accounts).map((name) => [name, scene.keyInSecret(name)]);

      if (causes.length > 0) await scene.run('channels', { action: 'heartbeat' });
      await scene.schedules();
      seen.firstMessages = takeMessages();

      const overlapEnd = renewedAt + DAY;
      for (const at of [record.now + 10 * MINUTE, record.now + 12 * HOUR, overlapEnd - MINUTE]) {
        clock.time = at;
        await scene.schedules();
      }
      seen.inOverlap = keysAtNoon(scene);
      clock.time = record.now + DAY;
      await scene.schedules();
      seen.afterDay = keysAtNoon(scene);
      seen.secretsAfterDay = Object.keys(policy.accounts).map((name) => [name, scene.keyInSecret(name)]);
      seen.laterMessages = takeMessages();
      seen.resolvedInDay = resolved();
      seen.histories = {};
      for (const name of Object.keys(record.histories)) seen.histories[name] = await scene.history(name);

      seen.replays = {};
      for (const name of replayed) seen.replays[name] = await scene.run('lockdown', record.events[name]);
      clock.skip(MINUTE);
      seen.alarms = {};
      for (const name of ['breaker', ...only(hasSecretReads, 'exposed')]) {
        await scene.run('lockdown', alarm(scene, name));
        seen.alarms[name] = scene.liveKeys(name);
      }
      if (hasSigns)
        seen.doctorBefore = await Promise.all(
          ['signed', 'dismissed'].map((name) => doctorsFailures(scene, name)),
        );

      [seen.resolvedBeforeCure, seen.resolvedAfterCure] = [{}, {}];
      for (const cause of causes) {
        clock.skip(MINUTE);
        seen.resolvedBeforeCure[cause] = resolved();
        await CURES[cause](scene);
        await scene.heartbeats();
        seen.resolvedAfterCure[cause] = resolved();
      }
      if (hasSigns) seen.doctorAfter = await doctorsFailures(scene, 'signed');
      seen.reissue = await scene.run('reissue', ask('reissue', 'requested'));
    });
    const secretOf = (name) => Object.fromEntries(seen.secretsAfterDay)[name];

    test('neither revokes nor makes a key where no work was due', () => {
      expect(without(seen.afterDay, UNFINISHED)).toEqual(without(seen.before, UNFINISHED));
    });

    test("leaves each application's key in its secret, but for the one that was due", () => {
      const others = (secrets) => without(Object.fromEntries(secrets), ['due']);
      expect(others(seen.secretsAfterDay)).toEqual(others(seen.secretsBefore));
    });

    test.runIf(hasRetries).each(['failed', 'contested'])('finishes the lockdown of %s', (name) => {
      expect(seen.afterDay[name]).toEqual([]);
    });

    test('gives the due key, though its follow-up is lost', () => {
      expect(seen.afterDay.due).toEqual([secretOf('due')]);
    });

    test('keeps a replaced key until its overlap ends', () => {
      expect(seen.inOverlap.renewed).toEqual(seen.before.renewed);
    });

    test('retires a replaced key after its overlap', () => {
      expect(seen.afterDay.renewed).toEqual([secretOf('renewed')]);
    });

    test.each(TOLD_TODAY)('does not tell people again at once about %s', (name) => {
      expect(seen.firstMessages).not.toMatch(lineAbout(name));
    });

    test.each(TOLD_TODAY)('reminds people of %s within a day', (name) => {
      expect(seen.laterMessages).toMatch(lineAbout(name));
    });

    test.each(replayed)('still knows the incident of %s as a duplicate', (name) => {
      expect(outcomesFor(name, seen.replays[name])).toEqual(['duplicate']);
    });

    test.each(['breaker', ...only(hasSecretReads, 'exposed')])(
      'gives %s no automatic key after a new alarm',
      (name) => {
        expect(seen.alarms[name]).toEqual([]);
      },
    );

    test('still has a lock that a person can end with a new key', () => {
      expect(outcomesFor('requested', seen.reissue)).toEqual(['reissued']);
    });

    test.each(Object.keys(record.histories))('keeps the history of %s below what is new', (name) => {
      const [now, then] = [seen.histories[name], record.histories[name]];
      expect(now.slice(now.length - then.length)).toEqual(then);
    });

    describe.runIf(hasSigns)('doctor', () => {
      test('fails for a sign of an intruder', () => {
        expect(seen.doctorBefore[0]).toEqual(['intruder-sign']);
      });

      test('passes a sign that was dismissed before the upgrade', () => {
        expect(seen.doctorBefore[1]).toEqual([]);
      });

      test('passes a sign once it is dismissed', () => {
        expect(seen.doctorAfter).toEqual([]);
      });
    });

    describe.runIf(causes.length > 0)('the pager', () => {
      test('hears of no resolve while nobody acts', () => {
        expect(seen.resolvedInDay).toEqual([]);
      });

      test.each(causes)('has the page for %s open while others are resolved', (cause) => {
        expect(seen.resolvedBeforeCure[cause]).not.toContain(pageOf(cause));
      });

      test.each(ending)('has the page for %s resolved under its own key once its cause is over', (cause) => {
        expect(seen.resolvedAfterCure[cause]).toContain(pageOf(cause));
      });
    });
  });
});
